"""The routing step: weights for the pods that serve now, and the writes that give them to Istio."""

from collections.abc import Sequence
from dataclasses import dataclass

from edgeplace.api.reasons import Reason
from edgeplace.controllers.appgraph.app import App
from edgeplace.controllers.appgraph.rollout.moves import is_under_way
from edgeplace.controllers.appgraph.rollout.service_plan import ServicePlan
from edgeplace.controllers.appgraph.routing.mesh import MeshPlan, plan_mesh
from edgeplace.controllers.appgraph.routing.weights import Weights, compute_weights
from edgeplace.plan.conditions import ConditionState, internal_error
from edgeplace.plan.reverts import RevertTracker
from edgeplace.plan.settings import Settings
from edgeplace.wording import some
from edgeplace_solvers.placement.problem import Assignment


@dataclass(frozen=True, eq=False)
class RoutingPlan:
    weights: Weights
    serving: Assignment
    """The pods that the weights are for."""
    mesh: MeshPlan
    routed: ConditionState


def route(app: App, plans: Sequence[ServicePlan], settings: Settings, reverts: RevertTracker) -> RoutingPlan:
    pairs = list(zip(app.components, plans, strict=True))
    serving = tuple(each.ready_on if app.graph.enforced and each.pods else plan.nodes for each, plan in pairs)
    weights = compute_weights(app, serving, settings)
    moving = {component.name for component, plan in pairs if is_under_way(component, plan)}
    mesh = plan_mesh(app, weights.tables, _landings(app, plans), moving, settings, reverts)
    return RoutingPlan(weights, serving, mesh, _routed(app, weights, mesh))


def without_routing(plans: Sequence[ServicePlan]) -> RoutingPlan:
    """For when this step has failed. The weights are taken out, or they could keep a moved pod idle."""
    return RoutingPlan(Weights(), tuple(plan.nodes for plan in plans), MeshPlan(), internal_error("routing"))


def _landings(app: App, plans: Sequence[ServicePlan]) -> dict[str, set[str]]:
    """For each service, the sites without a ready pod where one may turn up."""
    topology, policy = app.topology, app.graph.spec.routing
    landings = {}
    for component, plan in zip(app.components, plans, strict=True):
        nodes = [*plan.nodes, *component.scheduled_on]
        if plan.pin:
            nodes += topology.indices(
                [*plan.pin.nodes, *(plan.pin.standbys if policy.standby_weight else ())]
            )
        serving = component.ready_on if component.pods else plan.nodes
        landings[component.name] = {
            topology.site_names[s] for s in topology.sites_of(nodes) - topology.sites_of(serving)
        }
    return landings


def _routed(app: App, weights: Weights, mesh: MeshPlan) -> ConditionState:
    if mesh.obstacles:
        messages = dict.fromkeys(obstacle.message for obstacle in mesh.obstacles)
        return ConditionState(False, mesh.obstacles[0].reason, "; ".join(messages))
    if not weights.matrices:
        return ConditionState(True, Reason.NOTHING_TO_ROUTE)
    if mesh.settling and app.graph.enforced:
        return ConditionState(False, Reason.MOVING, "waiting for subsets to reach the proxies")
    if weights.overloaded:
        message = (
            f"demand for {some(weights.overloaded)} is past 95% of capacity, so it is shared by capacity"
        )
        return ConditionState(True, Reason.OVERLOADED, message)
    if weights.fallback:
        return ConditionState(True, Reason.MODEL_FALLBACK, f"lyapunov-hs is in use: {weights.fallback}")
    return ConditionState(True, Reason.ROUTED if app.graph.enforced else Reason.RECOMMENDED)
