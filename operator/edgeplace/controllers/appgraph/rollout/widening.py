"""Pins that keep pods from running, and how they are made to let go."""

from dataclasses import replace

from edgeplace.api.reasons import EventReason, ServiceReason
from edgeplace.controllers.appgraph.resolve.component import Component, Note
from edgeplace.controllers.appgraph.rollout.service_plan import ServicePlan
from edgeplace.plan.writes import Event
from edgeplace.scheduling.mechanisms.interface import Pinning, Repin
from edgeplace.snapshot.resources import AppGraph
from edgeplace_solvers.arrays import Bools

_LIFTED = Note(ServiceReason.LEFT_TO_SCHEDULER, "left to the scheduler, since its pin kept it from running")
_WIDENED = Note(ServiceReason.WIDENED, "its pin was widened, since it kept a pod from running")


def lift(graph: AppGraph, component: Component, plan: ServicePlan) -> ServicePlan:
    """Take the pin out, or widen it if it is all that keeps the pods off a Cloud site."""
    if not component.may_roam:
        return widen(graph, component, plan)
    event = Event(
        graph.kind, graph, EventReason.UNPINNED, f"{component.name}: {_LIFTED.message}", warning=True
    )
    return replace(plan, pending=False).repinned(component.pinning.lift(event), _LIFTED)


def widen(graph: AppGraph, component: Component, plan: ServicePlan) -> ServicePlan:
    return replace(plan, pending=False).repinned(
        widening(graph, component.pinning, component.widest), _WIDENED
    )


def widening(graph: AppGraph, pinning: Pinning, nodes: Bools) -> Repin:
    message = (
        f"{pinning.workload.name}: its pin now admits {nodes.sum()} nodes, since it kept a pod from running"
    )
    return pinning.widen(nodes, Event(graph.kind, graph, EventReason.WIDENED, message, warning=True))
