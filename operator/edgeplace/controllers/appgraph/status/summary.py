"""An AppGraph's status, from what was decided for it."""

import math
from collections.abc import Sequence
from dataclasses import replace

from edgeplace.api.readouts import format_time
from edgeplace.api.reasons import Phase, ServiceReason
from edgeplace.api.status import AppGraphStatus, Move, ServiceStatus
from edgeplace.controllers.appgraph.app import App
from edgeplace.controllers.appgraph.offload.batteries import BatteryPlan
from edgeplace.controllers.appgraph.placement.choice import Choice
from edgeplace.controllers.appgraph.placement.trial import next_trial, undone_after_trial
from edgeplace.controllers.appgraph.resolve.component import Component, Note
from edgeplace.controllers.appgraph.rollout.moves import is_under_way
from edgeplace.controllers.appgraph.rollout.service_plan import ServicePlan
from edgeplace.controllers.appgraph.routing.route import RoutingPlan
from edgeplace.controllers.appgraph.status.capacity import headroom_of, load_status
from edgeplace.controllers.appgraph.status.conditions import condition_states
from edgeplace.controllers.appgraph.status.decision import Decision, reported_latency
from edgeplace.plan.conditions import conditions_of
from edgeplace.plan.reverts import RevertTracker
from edgeplace.scheduling.phase import last_ready_pin, loosened_at, phase_of, progress_of
from edgeplace_solvers.placement.cost import cost_of, rates
from edgeplace_solvers.placement.traffic import Traffic

_MOVES_KEPT = 20
_FINDINGS = (
    ServiceReason.BEST_FOUND,
    ServiceReason.GAIN_TOO_SMALL,
    ServiceReason.WAITING_FOR_COOLDOWN,
    ServiceReason.WAITING_FOR_BATTERY,
    ServiceReason.NO_ROOM_TO_SWAP,
)
"""These hold until the next solve. Any other reason ends with its cause."""


def app_status(
    app: App,
    batteries: BatteryPlan,
    plans: Sequence[ServicePlan],
    routing: RoutingPlan,
    decision: Decision | None,
    running: Traffic | None,
    reverts: RevertTracker,
    refusal: str | None,
) -> AppGraphStatus:
    """`running` is the traffic with the pods as they are, where the plan is only a recommendation."""
    graph, before, choice = app.graph, app.graph.status, batteries.choice
    cost = decision.cost if decision else None
    # Other apps share the cluster with the pods as they are, and not with a recommendation.
    traffic = running or (decision.traffic if decision else None)
    bound = choice.placement.lower_bound if choice.placement else before.lower_bound
    states = condition_states(app, batteries, plans, routing.routed, decision, refusal)
    demand = rates(app.problem).tolist()
    return AppGraphStatus(
        observed_generation=graph.generation,
        conditions=conditions_of(graph, states, int(app.now)),
        services=tuple(_service(app, i, choice, plan, demand[i]) for i, plan in enumerate(plans)),
        sources=tuple(inflow.status for inflow in app.demand.inflows),
        sizes=tuple(app.demand.learnt.values()),
        weights=routing.tables,
        routes=routing.verdicts,
        predicted_latency=decision.latency if decision else None,
        current_latency=reported_latency(cost_of(app.problem_as_capped, running)) if running else None,
        observed_latency=app.demand.observed_latency,
        energy_per_request=cost.energy if cost else None,
        power=cost.power if cost else None,
        lower_bound=bound if cost and bound is not None and math.isfinite(bound) else None,
        headroom=headroom_of(app, decision.traffic.load) if decision else None,
        load=load_status(app, traffic.split, traffic.load) if traffic else None,
        trial=next_trial(app, choice.cause, tuple(plan.nodes for plan in plans)),
        undone=undone_after_trial(app),
        online=batteries.status,
        moves=_moves(before.moves, [plan.move for plan in plans if plan.move]),
        takeovers=tuple(reverts.recorded) if graph.enforced else (),
    )


def _service(app: App, i: int, choice: Choice, plan: ServicePlan, rate: float) -> ServiceStatus:
    component, topology, (cycles, cycles_from) = app.components[i], app.topology, app.demand.cycles[i]
    pinning, before, timeout = component.pinning, component.status, app.graph.spec.placement.move_timeout
    speed = float(topology.frequency[list(plan.nodes)].mean()) if plan.nodes else math.inf
    # With no plan, a service that was never placed must not look as if it had been.
    decided = choice.target is not None or bool(before.nodes)
    unfinished = component.phase in (Phase.ROLLING_OUT, Phase.FAILED)
    code, reason = _note(i, component, plan, choice) or (before.reason_code, before.reason)
    status = ServiceStatus(
        name=component.name,
        nodes=topology.names(plan.nodes) if decided else (),
        running_on=topology.names(component.ready_on),
        standbys=plan.pin.standbys if plan.pin else (),
        reason=reason,
        reason_code=code,
        pending=plan.pending,
        cause=plan.cause if plan.pending else None,
        cycles=cycles,
        cycles_from=cycles_from,
        busy_cores=rate * cycles / speed,
        other_work=app.problem.services[i].other_work or None,
        architectures=component.architectures or None,
        last_ready_pin=last_ready_pin(pinning),
        pin=plan.pod_pin if app.graph.enforced else None,
        progress=progress_of(pinning) if unfinished else None,
        backoff=plan.backoff,
        loosened_at=loosened_at(pinning, plan.repin, timeout),
    )
    phase = phase_of(replace(pinning, status=status), timeout)
    return status.model_copy(update={"phase": phase.value})


def _note(i: int, component: Component, plan: ServicePlan, choice: Choice) -> Note | None:
    """None if what the status says still holds."""
    if note := plan.note or component.hold:
        return note
    pin = plan.pin
    strays = {pod.node for pod in component.pods} - set(pin.nodes) if pin and component.rolled_out else ()
    if strays and component.pinning.admission_only:
        return Note(ServiceReason.PLACED_AT_ADMISSION, "its pod goes there when it is next replaced")
    if strays and not plan.repin:
        return Note(ServiceReason.ON_STANDBY, f"the scheduler used the standby {', '.join(sorted(strays))}")
    if component.backing_off and plan.backoff and not plan.repin:
        message = f"its last move failed, so it stays until {format_time(plan.backoff.until)}"
        return Note(ServiceReason.MOVE_FAILED, message)
    unplanned = choice.target is None or i in choice.abandoned
    if choice.note or unplanned or component.status.reason_code in _FINDINGS:
        return choice.note
    if is_under_way(component, plan):
        return Note(ServiceReason.MOVING, "moving")
    return Note(ServiceReason.UNCHANGED, "its last placement stands")


def _moves(before: Sequence[Move], new: Sequence[Move]) -> tuple[Move, ...]:
    """A move is recorded before it is written, so one that is being retried is already there."""
    last = {move.service: (move.origin, move.to) for move in before}
    fresh = [move for move in new if last.get(move.service) != (move.origin, move.to)]
    return (*before, *fresh)[-_MOVES_KEPT:]
