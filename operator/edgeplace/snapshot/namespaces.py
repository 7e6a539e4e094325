"""Namespaces, whose labels say how their pods and Services join the mesh."""

from edgeplace.snapshot.base import Labels, Record, at
from edgeplace.snapshot.services import DistributionNote


class Namespace(Record):
    labels: Labels = at("metadata.labels", {})
    distribution_note: DistributionNote = at("metadata.annotations", "")
