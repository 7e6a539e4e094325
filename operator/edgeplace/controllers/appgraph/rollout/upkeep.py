"""Keeps a pin true while its pods stay where they are."""

from collections.abc import Sequence
from dataclasses import replace

from edgeplace.api.reasons import Cause, Phase
from edgeplace.controllers.appgraph.app import App
from edgeplace.controllers.appgraph.placement.choice import cooldown_left
from edgeplace.controllers.appgraph.rollout.destination import destination, standbys
from edgeplace.controllers.appgraph.rollout.recovery import next_backoff
from edgeplace.controllers.appgraph.rollout.service_plan import ServicePlan
from edgeplace.scheduling.mechanisms.pods import PodPinning


def cause_to_repin(app: App, i: int, plans: Sequence[ServicePlan]) -> Cause | None:
    """Why a service that is on its nodes needs a move all the same: it has no pin, or a poor one."""
    component, topology, nodes = app.components[i], app.topology, plans[i].nodes
    if (pin := component.pinning.pin) is None:
        return Cause.MECHANISM_CHANGED if component.workload.pin or component.status.pin else Cause.PLANNED
    if isinstance(component.pinning, PodPinning):
        return None
    permitted = topology.indices(pin.permitted)
    if not component.spec.allow_cloud and topology.cloud[list(permitted)].any():
        return Cause.CLOUD_FORBIDDEN
    if app.graph.spec.placement.enforcement == "Strict":
        return Cause.ENFORCEMENT_CHANGED if pin.standbys else None
    usable = {node for node in permitted if topology.usable[node]}
    if usable <= set(nodes) and component.rolled_out and not cooldown_left(app):
        return Cause.NEW_STANDBYS if standbys(app, i, nodes, plans) else None
    return None


def restated(app: App, i: int, plans: Sequence[ServicePlan]) -> ServicePlan:
    """A pin that is kept in the status costs nothing to rewrite, so it follows pods that are at rest."""
    component, plan = app.components[i], plans[i]
    pinning = component.pinning
    if not isinstance(pinning, PodPinning) or (pin := pinning.pin) is None:
        return plan
    at_rest = component.rolled_out and pinning.arrived and component.phase is not Phase.PENDING
    if not at_rest or (pin.widened and cooldown_left(app)):
        return plan
    if pinning.overruled:
        plan = replace(plan, backoff=next_backoff(component))

    spare = app.topology.indices((*pin.further, *pin.standbys))
    strict = app.graph.spec.placement.enforcement == "Strict"
    current = (
        pinning.same_release
        and pinning.same(pin.nodes, app.topology.names(plan.nodes))
        and not (pin.leaving or pin.previous or pin.widened)
        and len(spare) == len(pin.further) + len(pin.standbys)
        and component.allowed[list(spare)].all()
        and bool(pin.standbys) != strict
    )
    return plan if current else replace(plan, pin=pinning.restated(destination(app, i, plan.nodes, plans)))
