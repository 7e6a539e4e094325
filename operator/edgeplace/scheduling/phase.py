"""The life of a move. `phase_of` alone says where a service stands in it; docs/architecture.md draws it.

A move begins when its pin is written, and ends when every replica is ready under that pin. A pod belongs to
the move if it was made with that pin, whenever that was. The only clock is the operator's own, which times
both the write and each step of progress, so the API server's may differ from it by any amount.

The phase follows from what is stored on the workload and in the status, so a restart loses nothing.
"""

from collections.abc import Sequence

from edgeplace.api.reasons import Phase, ServiceReason
from edgeplace.api.status import MoveProgress, ServiceStatus
from edgeplace.snapshot.pods import Pod
from edgeplace.snapshot.workloads import Workload


def phase_of(
    workload: Workload, pods: Sequence[Pod], status: ServiceStatus, timeout: float, now: float
) -> Phase:
    """`pods` are the workload's living pods, and `timeout` is its AppGraph's `moveTimeout`."""
    # Once the user edits the template, the rollout is theirs. A pod that fails later is not the move's.
    if (
        workload.record
        and workload.pinned_last
        and last_ready_pin(workload, pods, status) != workload.pin_digest
    ):
        progress = progress_of(workload, pods, status, now)
        since = max(workload.record.written_at, progress.time if progress else 0)
        return Phase.FAILED if now >= since + timeout + workload.min_ready_seconds else Phase.ROLLING_OUT
    if status.pending:
        return Phase.BLOCKED if status.reason_code == ServiceReason.DISRUPTION_BUDGET else Phase.PENDING
    if is_backing_off(status, now):
        return Phase.BACKING_OFF
    return Phase.SETTLED if workload.pin else Phase.UNPINNED


def is_backing_off(status: ServiceStatus, now: float) -> bool:
    """The wait after a failed move runs on through the rollback, and through any rescue."""
    return status.backoff is not None and now < status.backoff.until


def moved_pods(workload: Workload, pods: Sequence[Pod]) -> list[Pod]:
    """Those that were made with the present pin."""
    return [pod for pod in pods if workload.pin.is_on(pod.spec)] if workload.pin else []


def last_ready_pin(workload: Workload, pods: Sequence[Pod], status: ServiceStatus) -> str | None:
    """A digest of the last pin under which every replica was ready, which ended its move."""
    if workload.pin is None or workload.rolling or status.last_ready_pin == workload.pin_digest:
        return status.last_ready_pin
    return workload.pin_digest if _ready(workload, pods) >= workload.replicas else status.last_ready_pin


def progress_of(
    workload: Workload, pods: Sequence[Pod], status: ServiceStatus, now: float
) -> MoveProgress | None:
    """Only the most that have been ready counts, so a pod that keeps crashing buys no time."""
    before = status.progress if status.progress and status.progress.pin == workload.pin_digest else None
    if (ready := _ready(workload, pods)) > (before.ready if before else 0):
        return MoveProgress(pin=workload.pin_digest, ready=ready, time=int(now))
    return before


def _ready(workload: Workload, pods: Sequence[Pod]) -> int:
    return sum(pod.ready for pod in moved_pods(workload, pods))
