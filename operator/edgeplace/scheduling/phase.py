"""The life of a move. `phase_of` alone says where a service stands in it; docs/architecture.md draws it.

A move begins when its pin is written, and ends when every replica is ready under that pin. Its pods are known
by what they were made with, or by their uids, and never by their age. The only clock is the operator's own,
which times both the write and each step of progress, so the API server's may differ from it by any amount.

The phase follows from what is stored on the workload and in the status, so a restart loses nothing.
"""

from edgeplace.api.reasons import Phase, ServiceReason
from edgeplace.api.status import MoveProgress, ServiceStatus
from edgeplace.scheduling.mechanisms.interface import Pinning, Repin

BLOCKING = (ServiceReason.DISRUPTION_BUDGET, ServiceReason.WEBHOOK_UNAVAILABLE)
"""A move may wait for these without end. Any other wait is for something that is under way."""


def phase_of(pinning: Pinning, timeout: float) -> Phase:
    """`timeout` is the AppGraph's `moveTimeout`."""
    status, now = pinning.status, pinning.cluster.now
    # Once the user edits the template, the rollout is theirs. A pod that fails later is not the move's.
    if pinning.owns_rollout and last_ready_pin(pinning) != pinning.digest:
        progress = progress_of(pinning)
        since = max(pinning.written_at or 0, progress.time if progress else 0)
        overdue = now >= since + timeout + pinning.workload.min_ready_seconds
        return Phase.FAILED if overdue else Phase.ROLLING_OUT
    if status.pending:
        return Phase.BLOCKED if status.reason_code in BLOCKING else Phase.PENDING
    if is_backing_off(status, now):
        return Phase.BACKING_OFF
    return Phase.SETTLED if pinning.pin else Phase.UNPINNED


def counts_as_moving(pinning: Pinning, timeout: float) -> bool:
    """Against `maxMoves` and disruption budgets. To loosen a template pin restarts pods as a move does."""
    loosening = loosened_at(pinning, None, timeout) is not None and (pinning.rolling or pinning.short_of_pods)
    return loosening or phase_of(pinning, timeout) is Phase.ROLLING_OUT


def loosened_at(pinning: Pinning, repin: Repin | None, timeout: float) -> float | None:
    """For the status, after this pass's `repin`."""
    before, now = pinning.status.loosened_at, pinning.cluster.now
    if repin:
        return int(now) if repin.loosens else None
    return before if before is not None and now < before + timeout else None


def is_backing_off(status: ServiceStatus, now: float) -> bool:
    """The wait after a failed move runs on through the rollback, and through any rescue."""
    return status.backoff is not None and now < status.backoff.until


def last_ready_pin(pinning: Pinning) -> str | None:
    """A digest of the last pin under which every replica was ready, which ended its move."""
    before = pinning.status.last_ready_pin
    return pinning.digest if before != pinning.digest and pinning.arrived else before


def progress_of(pinning: Pinning) -> MoveProgress | None:
    """Only the most that have been ready counts, so a pod that keeps crashing buys no time."""
    stored = pinning.status.progress
    before = stored if stored and stored.pin == pinning.digest else None
    if pinning.ready > (before.ready if before else 0):
        return MoveProgress(pin=pinning.digest, ready=pinning.ready, time=int(pinning.cluster.now))
    return before
