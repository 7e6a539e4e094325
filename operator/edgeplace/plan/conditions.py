"""Conditions, from what a controller has found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from edgeplace.api.base import Problem
from edgeplace.api.reasons import ConditionType, Reason
from edgeplace.api.status import Condition
from edgeplace.snapshot.resources import Resource

_MOST_LISTED = 5


@dataclass(frozen=True)
class ConditionState:
    """A condition without its type and its times."""

    holds: bool | None
    reason: Reason
    message: str = ""
    """It has no figure that drifts, or every pass would rewrite the status."""


States = dict[ConditionType, ConditionState]


def refusal(problems: Sequence[Problem]) -> ConditionState:
    return ConditionState(False, problems[0].reason, "; ".join(map(str, problems[:_MOST_LISTED])))


def internal_error(step: str) -> ConditionState:
    return ConditionState(False, Reason.INTERNAL_ERROR, f"{step} failed: the operator's log has the cause")


def plausibility(resource: Resource[Any, Any], doubts: Sequence[str]) -> States:
    """Reports measurements that were set aside. A resource that has never had one has no such condition."""
    kind = ConditionType.METRICS_PLAUSIBLE
    if doubts:
        return {kind: ConditionState(False, Reason.IMPLAUSIBLE, "; ".join(doubts[:_MOST_LISTED]))}
    return {kind: ConditionState(True, Reason.PLAUSIBLE)} if resource.status.condition(kind) else {}


def conditions_of(
    resource: Resource[Any, Any], states: Mapping[ConditionType, ConditionState], now: float
) -> tuple[Condition, ...]:
    """The resource's conditions, with these states in place of their earlier ones."""
    conditions = {condition.type: condition for condition in resource.status.conditions}
    for kind, state in states.items():
        status = "Unknown" if state.holds is None else "True" if state.holds else "False"
        before = conditions.get(kind)
        conditions[kind] = Condition(
            type=kind,
            status=status,
            reason=state.reason,
            message=state.message,
            last_transition_time=before.last_transition_time if before and before.status == status else now,
            observed_generation=resource.generation,
        )
    return tuple(conditions.values())
