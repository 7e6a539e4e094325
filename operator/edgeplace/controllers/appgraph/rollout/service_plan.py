"""What becomes of one service in a pass."""

from dataclasses import dataclass, replace
from typing import Self

from edgeplace.api.reasons import ServiceReason
from edgeplace.api.status import Backoff, Move, PodPin
from edgeplace.controllers.appgraph.resolve.component import Component, Note
from edgeplace.scheduling.mechanisms.interface import Repin
from edgeplace.scheduling.phase import BLOCKING
from edgeplace.snapshot.pins import Pin

LONGEST_BACKOFF = 86400.0


@dataclass(frozen=True)
class ServicePlan:
    nodes: tuple[int, ...]
    pin: Pin | PodPin | None
    """The pin that it has after this pass."""
    backoff: Backoff | None
    pending: bool = False
    """The move to `nodes` is decided. The status says so before any write is made, in case that fails."""
    cause: str | None = None
    note: Note | None = None
    repin: Repin | None = None
    move: Move | None = None

    @classmethod
    def unchanged(cls, component: Component, target: tuple[int, ...] | None) -> Self:
        """With no `target`, the last decision stands."""
        status, pinning = component.status, component.pinning
        # A backoff outlasts its wait, so that the next failure can double it, and any hold that rests on it.
        remembered = status.backoff and (
            component.now < status.backoff.until + LONGEST_BACKOFF
            or component.is_held(ServiceReason.LEFT_TO_SCHEDULER)
        )
        return cls(
            nodes=(component.desired_nodes or ()) if target is None else target,
            pin=pinning.kept_pin,
            backoff=status.backoff if remembered else None,
            pending=status.pending and target is None,
            cause=status.cause,
        )

    def repinned(self, repin: Repin, note: Note | None) -> Self:
        return replace(self, pin=repin.pin, repin=repin, note=note)

    @property
    def pod_pin(self) -> PodPin | None:
        return self.pin if isinstance(self.pin, PodPin) else None

    @property
    def blocked(self) -> bool:
        return self.note is not None and self.note.reason in BLOCKING
