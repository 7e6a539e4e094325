"""From verdicts to the conditions of a status."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from edgeplace.api.base import Problem
from edgeplace.api.status import Condition
from edgeplace.snapshot.resources import Resource

_MOST_PROBLEMS = 5


@dataclass(frozen=True)
class Verdict:
    holds: bool | None
    reason: str
    message: str = ""
    """It has no figure that drifts, or every pass would rewrite the status."""


def refusal(problems: Sequence[Problem]) -> Verdict:
    return Verdict(False, problems[0].reason, "; ".join(map(str, problems[:_MOST_PROBLEMS])))


def conditions_of(
    resource: Resource[Any, Any], verdicts: Mapping[str, Verdict], now: float
) -> tuple[Condition, ...]:
    """The resource's conditions, with these verdicts in place of their earlier ones."""
    conditions = {condition.type: condition for condition in resource.status.conditions}
    for kind, verdict in verdicts.items():
        status = "Unknown" if verdict.holds is None else "True" if verdict.holds else "False"
        before = conditions.get(kind)
        conditions[kind] = Condition(
            type=kind,
            status=status,
            reason=verdict.reason,
            message=verdict.message,
            last_transition_time=before.last_transition_time if before and before.status == status else now,
            observed_generation=resource.generation,
        )
    return tuple(conditions.values())
