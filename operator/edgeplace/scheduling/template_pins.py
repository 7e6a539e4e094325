"""What a pin in a pod template costs its user. `plan`, `doctor` and events all warn from here."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from edgeplace.api.reasons import EventReason, PinHazard, ServiceReason
from edgeplace.api.status import AppGraphStatus, ServiceStatus
from edgeplace.cluster.view import ClusterView
from edgeplace.plan.writes import Event
from edgeplace.scheduling.mechanisms.selection import uses_pods
from edgeplace.snapshot.pins import PinRecord
from edgeplace.snapshot.pods import WorkloadKey
from edgeplace.snapshot.resources import AppGraph
from edgeplace.snapshot.workloads import Workload
from edgeplace.wording import some

_NEVER_PINNED = (ServiceReason.FIXED, ServiceReason.NOT_MODELLED, ServiceReason.UNSAFE_TO_MOVE)

_TEXTS = {
    PinHazard.ROLLOUT_UNDO: (
        "`kubectl rollout undo` may go to the previous pin, and not the previous release",
        "pass --to-revision",
    ),
    PinHazard.APPLY_CONFLICT: (
        "the pin shares the template's own node affinity, so a server-side apply (Helm 4) conflicts",
        "pass --force-conflicts",
    ),
    PinHazard.NODES_REPLACED: (
        "pins name nodes, so pods stay Pending if all of those are replaced while the operator is down",
        "keep it running meanwhile",
    ),
}


@dataclass(frozen=True)
class PinWarning:
    reason: PinHazard
    workloads: tuple[WorkloadKey, ...]

    @property
    def message(self) -> str:
        names = some((f"{workload.namespace}/{workload.name}" for workload in self.workloads), most=3)
        return f"{names}: {_TEXTS[self.reason][0]}"

    @property
    def remedy(self) -> str:
        return f"{_TEXTS[self.reason][1]}, or use `placement.mechanism: Pods`"


def has_template_pin(
    graph: AppGraph, service: ServiceStatus, workload: Workload, cluster: ClusterView
) -> bool:
    """Whether it has one that stays, or is about to get one."""
    if not graph.enforced or service.pin or uses_pods(graph, cluster):
        return False
    will_get_one = bool(service.nodes) and service.reason_code not in _NEVER_PINNED
    return workload.pin is not None or will_get_one


def pin_warnings(apps: Iterable[tuple[AppGraph, AppGraphStatus]], cluster: ClusterView) -> list[PinWarning]:
    """One for each hazard that applies to some workload. A status may be the stored one, or a plan's."""
    pinned = [workload for graph, status in apps for workload in _pinned(graph, status, cluster)]
    exposed = {
        PinHazard.ROLLOUT_UNDO: pinned,
        PinHazard.APPLY_CONFLICT: list(filter(_shares_a_field, pinned)),
        PinHazard.NODES_REPLACED: pinned,
    }
    return [PinWarning(hazard, tuple(w.ref for w in found)) for hazard, found in exposed.items() if found]


def undone_pin(before: Workload, after: Workload) -> Event | None:
    """A warning if this change looks like a `kubectl rollout undo` that changed nothing but the pin."""
    record = before.record
    if record is None or before.pin is None or before.rules == after.rules:
        return None
    if after.record == record:  # A StatefulSet gets only the earlier revision's template back.
        undone = record.previous is not None and after.rules == record.previous.add_to(before.users_rules)
    else:  # A Deployment gets its annotations too.
        older = after.record is None or _precedes(after.record, record)
        undone = older and after.users_rules == before.users_rules
    if not undone or after.template_digest != before.template_digest:
        return None
    message = (
        "only edgeplace's pin was taken back, and the release is the same: "
        "to undo a release, run `kubectl rollout undo` with --to-revision"
    )
    return Event(after.kind, after, EventReason.PIN_UNDONE, message, warning=True)


def _precedes(one: PinRecord, other: PinRecord) -> bool:
    """Times are in whole seconds, and one second can hold two moves. Each names the pin that it replaced."""
    if one.written_at != other.written_at:
        return one.written_at < other.written_at
    return other.previous == one.pin and one.previous != other.pin


def _pinned(graph: AppGraph, status: AppGraphStatus, cluster: ClusterView) -> Iterator[Workload]:
    for name, ref in () if graph.problems else graph.workload_refs.items():
        workload = cluster.snapshot.workloads.get(ref)
        if workload and has_template_pin(graph, status.service(name), workload, cluster):
            yield workload


def _shares_a_field(workload: Workload) -> bool:
    """The required terms are owned as one field, and so are the preferred ones."""
    own = workload.users_pod_spec
    prefers = workload.pin is None or workload.pin.preferred is not None
    return own.node_affinity is not None or (bool(own.preferred_nodes) and prefers)
