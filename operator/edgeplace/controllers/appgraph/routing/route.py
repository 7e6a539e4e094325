"""The routing step: weights for the pods that serve now, and the writes that give them to Istio."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from edgeplace.api.reasons import Reason
from edgeplace.api.status import RouteStatus
from edgeplace.controllers.appgraph.app import App
from edgeplace.controllers.appgraph.rollout.moves import is_under_way
from edgeplace.controllers.appgraph.rollout.service_plan import ServicePlan
from edgeplace.controllers.appgraph.routing.inspection import Route
from edgeplace.controllers.appgraph.routing.mesh import MeshPlan, plan_mesh
from edgeplace.controllers.appgraph.routing.splits import even_shares, nearest_shares
from edgeplace.controllers.appgraph.routing.verdict import after_reweighting
from edgeplace.controllers.appgraph.routing.weights import Table, Weights, compute_weights
from edgeplace.plan.conditions import ConditionState, internal_error
from edgeplace.plan.reverts import RevertTracker
from edgeplace.plan.settings import Settings
from edgeplace.wording import some
from edgeplace_solvers.placement.problem import Assignment
from edgeplace_solvers.placement.split import Routes


@dataclass(frozen=True, eq=False)
class RoutingPlan:
    weights: Weights
    serving: Assignment
    """The pods that the weights are for."""
    mesh: MeshPlan
    routed: ConditionState
    routes: Sequence[Route] = ()
    tables: dict[str, Table] = field(default_factory=dict)
    """The weights that nothing keeps from being written."""
    verdicts: tuple[RouteStatus, ...] = ()

    def real_shares(self, app: App, assignment: Assignment, planned: Routes) -> Routes:
        """How requests will really divide among pods on `assignment`, if `planned` are their weights."""
        shares, topology = dict(planned), app.topology
        for each in self.routes:
            i, nodes = each.service, assignment[each.service]
            obstacle = self.mesh.obstacles.get(i)
            steered = 0.0 if obstacle and obstacle.reason is Reason.NO_LOCALITY else each.steered
            pods = np.bincount(topology.site_of[list(nodes)], minlength=len(topology.site_names)).astype(
                np.float64
            )
            if each.seen_shares is not None and nodes == app.components[i].ready_on:
                shares[i] = each.seen_shares
            elif each.stays_near:
                shares[i] = nearest_shares(pods, topology.network.latency)
            elif steered < 1 and i in shares:
                shares[i] = steered * shares[i] + (1 - steered) * even_shares(pods)
        return shares


def route(
    app: App,
    routes: Sequence[Route],
    plans: Sequence[ServicePlan],
    settings: Settings,
    reverts: RevertTracker,
) -> RoutingPlan:
    pairs = list(zip(app.components, plans, strict=True))
    serving = tuple(each.ready_on if app.graph.enforced and each.pods else plan.nodes for each, plan in pairs)
    # Weights that are not followed are still written: some callers follow them, and others may begin to.
    blocked = frozenset(each.service for each in routes if each.blocked)
    weights = compute_weights(
        app if blocked == app.unsteered else replace(app, unsteered=blocked), serving, settings
    )
    moving = {component.name for component, plan in pairs if is_under_way(component, plan)}
    mesh = plan_mesh(app, routes, weights.tables, _landings(app, plans), moving, reverts)

    unwritten = {app.components[i].name for i in mesh.obstacles}
    tables = {name: table for name, table in weights.tables.items() if name not in unwritten}
    verdicts = tuple(_verdicts(app, routes, tables))
    return RoutingPlan(
        weights, serving, mesh, _routed(app, weights, mesh, verdicts), routes, tables, verdicts
    )


def without_routing(app: App, plans: Sequence[ServicePlan]) -> RoutingPlan:
    """For when this step has failed. The weights are taken out, or they could keep a moved pod idle."""
    serving = tuple(plan.nodes for plan in plans)
    return RoutingPlan(
        Weights(), serving, MeshPlan(), internal_error("routing"), verdicts=app.graph.status.routes
    )


def _verdicts(app: App, routes: Sequence[Route], tables: Mapping[str, Table]) -> Iterator[RouteStatus]:
    for each in routes:
        if verdict := each.verdict:
            old, new = (table.get(verdict.service, {}) for table in (app.graph.status.weights, tables))
            yield after_reweighting(verdict, old, new) if each.by_loads else verdict


def _landings(app: App, plans: Sequence[ServicePlan]) -> dict[str, set[str]]:
    """For each service, the sites without a ready pod where one may turn up."""
    topology, policy = app.topology, app.graph.spec.routing
    landings = {}
    for component, plan in zip(app.components, plans, strict=True):
        nodes = [*plan.nodes, *component.scheduled_on]
        if plan.pin:
            nodes += topology.indices(plan.pin.permitted if policy.standby_weight else plan.pin.nodes)
        serving = component.ready_on if component.pods else plan.nodes
        landings[component.name] = {
            topology.site_names[s] for s in topology.sites_of(nodes) - topology.sites_of(serving)
        }
    return landings


def _routed(app: App, weights: Weights, mesh: MeshPlan, verdicts: Sequence[RouteStatus]) -> ConditionState:
    def state(holds: bool, reason: Reason, *messages: str) -> ConditionState:
        return ConditionState(
            holds, reason, "; ".join(dict.fromkeys(filter(None, (*messages, *mesh.remarks))))
        )

    if obstacles := list(mesh.obstacles.values()):
        return state(False, obstacles[0].reason, *(obstacle.message for obstacle in obstacles))
    if not weights.matrices:
        return ConditionState(True, Reason.NOTHING_TO_ROUTE)
    if ignored := [verdict.message for verdict in verdicts if verdict.reason == Reason.NOT_FOLLOWED]:
        return state(False, Reason.NOT_FOLLOWED, *ignored)
    if mesh.settling and app.graph.enforced:
        return state(False, Reason.MOVING, "waiting for subsets to reach the proxies")
    if weights.overloaded:
        message = (
            f"demand for {some(weights.overloaded)} is past 95% of capacity, so it is shared by capacity"
        )
        return state(True, Reason.OVERLOADED, message)
    if weights.fallback:
        return state(True, Reason.MODEL_FALLBACK, f"lyapunov-hs is in use: {weights.fallback}")
    if not app.graph.enforced:
        return state(True, Reason.RECOMMENDED)
    if unverified := [verdict.message for verdict in verdicts if verdict.reason == Reason.UNVERIFIED]:
        return state(True, Reason.UNVERIFIED, *unverified)
    return state(True, Reason.ROUTED)
