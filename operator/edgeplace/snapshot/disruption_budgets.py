"""PodDisruptionBudgets, which are only read."""

from edgeplace.snapshot.base import Record, at
from edgeplace.snapshot.selectors import LabelSelector


class DisruptionBudget(Record):
    selector: LabelSelector | None = at("spec.selector", None)
    disruptions_allowed: int = at("status.disruptionsAllowed", 0)
    current_healthy: int = at("status.currentHealthy", 0)
    desired_healthy: int = at("status.desiredHealthy", 0)

    def covers(self, namespace: str, labels: dict[str, str]) -> bool:
        if any(path.startswith("spec") for path in self.unreadable):
            return namespace == self.namespace
        return namespace == self.namespace and self.selector is not None and self.selector.matches(labels)
