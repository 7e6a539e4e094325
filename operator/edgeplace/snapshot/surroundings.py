"""The objects around a workload that are only read: its Services, volumes and disruption budgets."""

from edgeplace.snapshot.base import Record, at
from edgeplace.snapshot.selectors import LabelSelector, NodeSelector


class Service(Record):
    selector: dict[str, str] = at("spec.selector", {})


class Claim(Record):
    volume: str = at("spec.volumeName", "")
    access_modes: tuple[str, ...] = at("spec.accessModes", ())


class Volume(Record):
    labels: dict[str, str] = at("metadata.labels", {})
    node_affinity: NodeSelector | None = at("spec.nodeAffinity.required", None)


class DisruptionBudget(Record):
    selector: LabelSelector | None = at("spec.selector", None)
    disruptions_allowed: int = at("status.disruptionsAllowed", 0)

    def covers(self, namespace: str, labels: dict[str, str]) -> bool:
        return namespace == self.namespace and self.selector is not None and self.selector.matches(labels)
