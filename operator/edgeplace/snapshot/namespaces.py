"""Namespaces, whose labels say how their pods and Services join the mesh."""

from edgeplace.snapshot.base import Record, at


class Namespace(Record):
    labels: dict[str, str] = at("metadata.labels", {})
