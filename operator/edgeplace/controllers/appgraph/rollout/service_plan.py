"""What becomes of one service in a pass."""

from dataclasses import dataclass
from typing import Self

from edgeplace.api.reasons import ServiceReason
from edgeplace.api.status import Backoff, Move
from edgeplace.controllers.appgraph.resolve.component import Component, Note
from edgeplace.plan.writes import Write
from edgeplace.snapshot.pins import Pin

LONGEST_BACKOFF = 86400.0


@dataclass(frozen=True)
class ServicePlan:
    nodes: tuple[int, ...]
    pin: Pin | None
    """The pin that it has once `write`, if any, is made."""
    backoff: Backoff | None
    pending: bool = False
    """The move to `nodes` is decided. The status says so before `write` is made, in case that fails."""
    cause: str | None = None
    note: Note | None = None
    write: Write | None = None
    move: Move | None = None

    @classmethod
    def unchanged(cls, component: Component, target: tuple[int, ...] | None) -> Self:
        """With no `target`, the last decision stands."""
        status = component.status
        # A backoff outlasts its wait, so that the next failure can double it.
        remembered = status.backoff and component.now < status.backoff.until + LONGEST_BACKOFF
        return cls(
            nodes=(component.desired_nodes or ()) if target is None else target,
            pin=component.workload.pin,
            backoff=status.backoff if remembered else None,
            pending=status.pending and target is None,
            cause=status.cause,
        )

    @property
    def blocked(self) -> bool:
        return self.note is not None and self.note.reason is ServiceReason.DISRUPTION_BUDGET
