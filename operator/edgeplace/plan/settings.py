"""The operator's flags that bear on decisions."""

from dataclasses import dataclass

from edgeplace_solvers.routing.lyapunov.imitation import RouterModel


@dataclass(frozen=True)
class Settings:
    seed: int = 0
    paced: bool = True
    """False lists every write at once, where the operator would spread them over passes."""
    max_moves: int = 50
    """Across all apps."""
    namespaces: frozenset[str] = frozenset()
    """The shard to manage. Empty means all."""
    cluster_domain: str = "cluster.local"
    istio_namespace: str = "istio-system"
    router_model: RouterModel | None = None

    def manages(self, namespace: str) -> bool:
        return not self.namespaces or namespace in self.namespaces
