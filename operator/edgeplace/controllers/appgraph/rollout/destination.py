"""The nodes that go into a pin beside the chosen ones: standbys, and those for a scale-up."""

from collections.abc import Sequence

from edgeplace.controllers.appgraph.app import App
from edgeplace.controllers.appgraph.placement.room import Room
from edgeplace.controllers.appgraph.resolve.spreading import soft_spreads
from edgeplace.controllers.appgraph.rollout.service_plan import ServicePlan
from edgeplace.scheduling.mechanisms.interface import Destination
from edgeplace.scheduling.pinning import pick_standbys
from edgeplace_solvers.joint.scaling import scaling_order

_FURTHER_REPLICAS = 4
"""A larger scale-up goes round these nodes and the chosen ones again."""


def destination(app: App, i: int, nodes: tuple[int, ...], plans: Sequence[ServicePlan]) -> Destination:
    if not app.components[i].pinning.counts_replicas:
        return Destination(nodes, standbys=standbys(app, i, nodes, plans))
    assignment = tuple(nodes if j == i else plan.nodes for j, plan in enumerate(plans))
    ordered, further = scaling_order(app.problem, assignment, i, _FURTHER_REPLICAS)
    return Destination(ordered, further, standbys(app, i, nodes, plans))


def standbys(app: App, i: int, nodes: tuple[int, ...], plans: Sequence[ServicePlan]) -> tuple[int, ...]:
    component = app.components[i]
    if app.graph.spec.placement.enforcement == "Strict":
        return ()
    # The template's own spread counts old pods too, and would outscore a template pin's preference for their
    # nodes. Those stand by for one another instead.
    if (
        not component.pinning.counts_replicas
        and len(set(nodes)) > 1
        and any(soft_spreads(component.workload))
    ):
        return ()
    spaces = Room.at_rest(app, (plan.nodes for plan in plans)).spaces(i)
    return pick_standbys(nodes, spaces * component.allowed, app.topology)
