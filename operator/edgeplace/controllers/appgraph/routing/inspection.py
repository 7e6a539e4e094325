"""The step before placement: for each routed service, how far the plan can count on its weights."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from edgeplace.api.reasons import Reason, RouteBasis
from edgeplace.api.status import RouteStatus
from edgeplace.controllers.appgraph.app import App
from edgeplace.controllers.appgraph.routing.callers import Callers
from edgeplace.controllers.appgraph.routing.evidence import evidence_of
from edgeplace.controllers.appgraph.routing.hosts import Host
from edgeplace.controllers.appgraph.routing.obstacles import obstacles
from edgeplace.controllers.appgraph.routing.verdict import last_verdict, next_verdict
from edgeplace.plan.conditions import ConditionState
from edgeplace.plan.reverts import RevertTracker
from edgeplace.plan.settings import Settings
from edgeplace.snapshot.base import Key
from edgeplace_solvers.arrays import Floats


@dataclass(frozen=True, eq=False)
class Route:
    """One routed service. It has either an obstacle or a verdict."""

    service: int
    host: Host
    obstacle: ConditionState | None = None
    verdict: RouteStatus | None = None
    seen_shares: Floats | None = None
    """Origin by destination, where the loads have shown that these are not the weights."""
    by_loads: bool = False
    """Whether this reading's evidence comes from comparing loads."""

    @property
    def blocked(self) -> bool:
        """Whether it has requests and can have no weights. A Service that is yet to be made has neither."""
        return self.obstacle is not None and self.obstacle.reason is not Reason.SERVICE_NOT_FOUND

    @property
    def stays_near(self) -> bool:
        return self.blocked and self.host.prefers_near

    @property
    def steered(self) -> float:
        return self.verdict.steered_percent / 100 if self.verdict else float(not self.blocked)


def inspect_routes(app: App, settings: Settings, reverts: RevertTracker) -> tuple[Route, ...]:
    routes = []
    for i, component in enumerate(app.components):
        if not (name := component.spec.routed_service):
            continue
        host = Host(Key(app.graph.namespace, name), app.cluster.snapshot, settings)
        if obstacle := next(obstacles(app, component, host, reverts), None):
            routes.append(Route(i, host, obstacle))
            continue
        before = last_verdict(app, component.name)
        evidence = evidence_of(Callers(app, component, host), before)
        verdict = next_verdict(app, before, evidence)
        shares = evidence.shares if evidence and verdict.basis == RouteBasis.LOAD else None
        by_loads = evidence is not None and evidence.basis is RouteBasis.LOAD
        routes.append(Route(i, host, None, verdict, shares, by_loads))
    return tuple(routes)


def as_steered(app: App, routes: Sequence[Route]) -> App:
    """Placement knows only steered services and evenly spread ones, so most of the requests decide.

    Requests that stay near their origin are more like steered ones.
    """
    unsteered = frozenset(route.service for route in routes if route.steered < 0.5 and not route.stays_near)
    return replace(app, unsteered=unsteered) if unsteered else app
