"""What is known of the admission webhook."""

from dataclasses import dataclass

_FRESH = 10.0


@dataclass(frozen=True)
class Webhook:
    excluded: frozenset[str] = frozenset({"kube-system"})
    """The namespaces that it never sees."""
    namespaces: frozenset[str] = frozenset()
    """Those that it is registered for."""
    reached_at: float | None = None
    """When the API server was last seen to call it, by the operator's clock."""
    failure: str | None = None
    """Why it could not be registered, or the last check did not reach it."""

    def answers(self, namespace: str, now: float) -> bool:
        """Whether a pod that is made now can be counted on to get its node."""
        fresh = self.reached_at is not None and now - self.reached_at <= _FRESH
        return fresh and not self.failure and namespace in self.namespaces
