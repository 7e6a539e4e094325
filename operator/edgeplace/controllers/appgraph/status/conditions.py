"""An AppGraph's conditions."""

from collections.abc import Sequence

import numpy as np

from edgeplace.api.reasons import ConditionType, Reason, ServiceReason
from edgeplace.controllers.appgraph.app import App
from edgeplace.controllers.appgraph.offload.batteries import BatteryPlan
from edgeplace.controllers.appgraph.placement.choice import Choice
from edgeplace.controllers.appgraph.rollout.moves import is_under_way
from edgeplace.controllers.appgraph.rollout.service_plan import ServicePlan
from edgeplace.controllers.appgraph.status.capacity import overloaded
from edgeplace.controllers.appgraph.status.decision import Decision
from edgeplace.plan.conditions import ConditionState, States, plausibility
from edgeplace.wording import some
from edgeplace_solvers.placement.cost import meets_deadline
from edgeplace_solvers.placement.crowding import crowded_services
from edgeplace_solvers.placement.load import Load
from edgeplace_solvers.placement.problem import Assignment, Cost, NoPlacementError


def condition_states(
    app: App,
    batteries: BatteryPlan,
    plans: Sequence[ServicePlan],
    routed: ConditionState,
    decision: Decision | None,
    refusal: str | None,
) -> States:
    placed = _placed(app, batteries.choice, plans)
    return {
        ConditionType.READY: _ready(placed, routed, refusal),
        ConditionType.PLACED: placed,
        ConditionType.ROUTED: routed,
        ConditionType.DEADLINE_MET: _deadline_met(app, decision.cost if decision else None),
        ConditionType.WITHIN_CAPACITY: _within_capacity(app, decision.traffic.load if decision else None),
        **_replicas_apart(app, tuple(plan.nodes for plan in plans)),
        ConditionType.METRICS_FRESH: _metrics_fresh(app, batteries.unknown),
        **plausibility(app.graph, app.demand.doubts),
        **batteries.conditions,
    }


def _placed(app: App, choice: Choice, plans: Sequence[ServicePlan]) -> ConditionState:
    before = app.graph.status.condition(ConditionType.PLACED)
    if choice.failure:
        return ConditionState(False, Reason.UNPLACEABLE, _why_unplaceable(app, choice.failure))
    if choice.waiting and before and before.reason == Reason.UNPLACEABLE:
        return ConditionState(False, Reason.UNPLACEABLE, before.message)
    if not app.graph.enforced and (choice.target or app.planned_before):
        return ConditionState(True, Reason.RECOMMENDED, "Recommend mode changes nothing")
    if contest := next((c.hold for c in app.components if c.is_held(ServiceReason.CONFLICT)), None):
        return ConditionState(False, Reason.CONFLICT, contest.message)
    if choice.target is None:
        return ConditionState(False, Reason.MOVING, "a placement is being worked out")
    pairs = list(zip(app.components, plans, strict=True))
    if blocked := [(c.name, plan.note) for c, plan in pairs if plan.note and plan.blocked]:
        message = "; ".join(f"{name} is {note.message}" for name, note in blocked)
        return ConditionState(False, Reason(blocked[0][1].reason), message)
    managed = [(c, plan) for c, plan in pairs if not c.hold or c.is_held(ServiceReason.LEFT_TO_SCHEDULER)]
    if moving := [c.name for c, plan in managed if is_under_way(c, plan)]:
        return ConditionState(False, Reason.MOVING, f"moving {some(moving)}")
    if late := [c.name for c, _ in managed if len(c.ready_on) < c.workload.replicas or c.long_unschedulable]:
        reason = Reason.UNSCHEDULABLE if any(c.unschedulable for c, _ in managed) else Reason.MOVING
        return ConditionState(False, reason, f"waiting for the pods of {some(late)}")
    return ConditionState(True, Reason.PLACED)


def _why_unplaceable(app: App, failure: NoPlacementError) -> str:
    if failure.service is None:
        return f"spec.services: {failure}"
    component, problem = app.components[failure.service], app.problem
    counts = {reason: int(nodes.sum()) for reason, nodes in component.exclusions.items()}
    short = (problem.nodes.free < problem.services[failure.service].requests) & component.allowed[:, None]
    counts |= {
        f"not enough {app.resources[r]}": int(short[:, r].sum()) for r in np.flatnonzero(short.any(axis=0))
    }
    tally = ", ".join(f"{reason} ({count})" for reason, count in counts.items())
    nodes = f"; of {len(component.allowed)} nodes: {tally}" if tally else ""
    return f"spec.services[{failure.service}] ({component.name}): {failure}{nodes}"


def _deadline_met(app: App, cost: Cost | None) -> ConditionState:
    if app.graph.spec.deadline is None:
        return ConditionState(True, Reason.NO_DEADLINE)
    if cost is None:
        return ConditionState(None, Reason.NO_PLAN)
    if meets_deadline(app.problem, cost):
        return ConditionState(True, Reason.DEADLINE_MET)
    if cost.overload:
        return ConditionState(False, Reason.DEADLINE_MISSED, "an overloaded plan meets no deadline")
    return ConditionState(
        False,
        Reason.DEADLINE_MISSED,
        "the predicted latency is past the deadline, so the least latency is sought",
    )


def _within_capacity(app: App, load: Load | None) -> ConditionState:
    if load is None:
        return ConditionState(None, Reason.NO_PLAN)
    if full := overloaded(app, load):
        return ConditionState(False, Reason.OVERLOADED, some((shared.shortage for shared in full), 3))
    return ConditionState(True, Reason.WITHIN_CAPACITY)


def _replicas_apart(app: App, assignment: Assignment) -> States:
    """`ReplicasApart`, for an app that has replicas to keep apart, or ever has had."""
    names = [component.name for component in app.components]
    crowded = crowded_services(app.problem, assignment)
    lone = [i for i in crowded if len(set(assignment[i])) == 1 < len(assignment[i])]
    faults = [f"one node holds every replica of {some(names[i] for i in lone)}"] if lone else []
    if close := [names[i] for i in crowded if i not in lone]:
        faults.append(f"the pods of {some(close)} are not as far apart as they should be")
    if faults:
        return {
            ConditionType.REPLICAS_APART: ConditionState(False, Reason.REPLICAS_TOGETHER, "; ".join(faults))
        }
    relevant = any(each.most_per_node for each in app.problem.services) or app.graph.status.condition(
        ConditionType.REPLICAS_APART
    )
    return {ConditionType.REPLICAS_APART: ConditionState(True, Reason.REPLICAS_APART)} if relevant else {}


def _metrics_fresh(app: App, unknown_battery: str | None) -> ConditionState:
    readings = app.readings
    if not readings.enabled:
        return ConditionState(
            False, Reason.NO_PROMETHEUS, "no Prometheus is configured, so declared values are used"
        )
    if app.stale:
        reason = Reason.PROMETHEUS_UNAVAILABLE if readings.failure else Reason.METRICS_MISSING
        meanwhile = "the last decision stands" if app.planned_before else "declared values are used"
        return ConditionState(False, reason, f"{app.stale}; {meanwhile}")
    if unknown_battery:
        return ConditionState(False, Reason.BATTERY_UNKNOWN, unknown_battery)
    if all(inflow.status.rate_from != "Measured" for inflow in app.demand.inflows):
        return ConditionState(
            True, Reason.NO_TRAFFIC, "Prometheus has seen no requests yet, so declared rates are used"
        )
    return ConditionState(True, Reason.MEASURED)


def _ready(placement: ConditionState, routing: ConditionState, refused: str | None) -> ConditionState:
    if refused:
        return ConditionState(False, Reason.WRITE_REFUSED, refused)
    return next(
        (state for state in (placement, routing) if not state.holds), ConditionState(True, Reason.READY)
    )
