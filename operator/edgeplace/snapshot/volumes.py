"""PersistentVolumes and their claims, which are only read."""

from edgeplace.snapshot.base import Record, at
from edgeplace.snapshot.selectors import NodeSelector


class Claim(Record):
    volume: str = at("spec.volumeName", "")
    access_modes: tuple[str, ...] = at("spec.accessModes", ())


class Volume(Record):
    labels: dict[str, str] = at("metadata.labels", {})
    node_affinity: NodeSelector | None = at("spec.nodeAffinity.required", None)
