"""What has been given out to plans, and so is not to be given to another.

This is all that changes in the course of a pass. Apps take turns, and each sees what those before it took.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

from edgeplace.api.reasons import Phase
from edgeplace.api.status import ServiceStatus
from edgeplace.cluster.view import ClusterView
from edgeplace.scheduling.loads import Loads
from edgeplace.scheduling.mechanisms.interface import Pinning
from edgeplace.scheduling.mechanisms.pods import PodPinning
from edgeplace.scheduling.mechanisms.template import TemplatePinning
from edgeplace.scheduling.node_resources import NodeResources
from edgeplace.scheduling.phase import counts_as_moving
from edgeplace.snapshot.pods import WorkloadKey
from edgeplace.snapshot.resources import AppGraph
from edgeplace.snapshot.workloads import Templated


class Reservations:
    """It opens with those of earlier passes, which pins and statuses remember."""

    def __init__(self, cluster: ClusterView) -> None:
        self._cluster, self._snapshot, self._topology = cluster, cluster.snapshot, cluster.topology

    @cached_property
    def nodes(self) -> NodeResources:
        resources = NodeResources(self._snapshot, self._topology)
        for owner, nodes in self._standing():
            resources.reserve(owner, self._topology.indices(nodes))
        return resources

    @cached_property
    def loads(self) -> Loads:
        return Loads(self._snapshot, self._topology)

    @cached_property
    def moving(self) -> dict[WorkloadKey, Pinning]:
        """The workloads that are rolling out. They count against `maxMoves` and disruption budgets."""
        moving = {}
        for app in (app for app in self._snapshot.apps.values() if app.readable_spec):
            for status in app.status.services:
                pinning = self._unless_settled(app, status)
                if pinning and counts_as_moving(pinning, app.spec.placement.move_timeout):
                    moving[pinning.workload.ref] = pinning
        return moving

    def start_move(self, pinning: Pinning, nodes: Sequence[int]) -> None:
        self.nodes.reserve(pinning.workload, nodes)
        if pinning.restarts_pods(nodes):
            self.moving[pinning.workload.ref] = pinning

    def _unless_settled(self, app: AppGraph, status: ServiceStatus) -> Pinning | None:
        """Nearly all are, and a status that says so spares looking at their pods."""
        ref = app.workload_refs.get(status.name)
        if ref is None or (workload := self._snapshot.workloads.get(ref)) is None:
            return None
        if status.pin:
            unsettled = status.phase in (Phase.PENDING, Phase.ROLLING_OUT, Phase.FAILED)
        else:
            ours = workload.record is not None and workload.record.app == app.name
            unsettled = (ours and status.last_ready_pin != workload.pin_digest) or bool(status.loosened_at)
        mechanism = PodPinning if status.pin else TemplatePinning
        return (
            mechanism(self._cluster, app.name, workload, self._snapshot.living_pods(ref), status)
            if unsettled
            else None
        )

    def _standing(self) -> Iterator[tuple[Templated, Iterable[str]]]:
        snapshot = self._snapshot
        running_jobs = (job for job in snapshot.jobs.values() if not (job.finished or job.suspended))
        for owner in (*(w for w in snapshot.workloads.values() if w.replicas), *running_jobs):
            pods = snapshot.pods_by_workload.get(owner.ref, ())
            if owner.pin and (not pods or not all(pod.node for pod in pods)):
                yield owner, owner.pin.nodes
        for pinning in self.moving.values():
            if pinning.workload.replicas:
                yield pinning.workload, pinning.wanted
        for app in snapshot.apps.values():
            for status in () if app.problems else app.status.services:
                ref = app.workload_refs.get(status.name)
                if status.pending and ref and (workload := snapshot.workloads.get(ref)):
                    yield workload, status.nodes if app.enforced else status.running_on
