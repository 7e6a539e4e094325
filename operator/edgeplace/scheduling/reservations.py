"""What has been given out to plans, and so is not to be given to another.

This is all that changes in the course of a pass. Apps take turns, and each sees what those before it took.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property

from edgeplace.api.reasons import Phase
from edgeplace.cluster.view import ClusterView
from edgeplace.scheduling.loads import Loads
from edgeplace.scheduling.node_resources import NodeResources
from edgeplace.scheduling.phase import phase_of
from edgeplace.snapshot.pods import WorkloadKey
from edgeplace.snapshot.workloads import Templated, Workload


class Reservations:
    """It opens with those of earlier passes, which pins and statuses remember."""

    def __init__(self, cluster: ClusterView) -> None:
        self._snapshot, self._topology = cluster.snapshot, cluster.topology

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
    def moving(self) -> set[WorkloadKey]:
        """The workloads that are rolling out. They count against `maxMoves` and disruption budgets."""
        snapshot, moving = self._snapshot, set()
        for app in (app for app in snapshot.apps.values() if not app.problems):
            for name, ref in app.workload_refs.items():
                workload, status = snapshot.workloads.get(ref), app.status.service(name)
                if workload is None or workload.record is None or workload.record.app != app.name:
                    continue
                if status.last_ready_pin == workload.pin_digest:
                    continue  # As nearly all are, which spares looking at their pods.
                timeout = app.spec.placement.move_timeout
                if (
                    phase_of(workload, snapshot.living_pods(ref), status, timeout, snapshot.now)
                    is Phase.ROLLING_OUT
                ):
                    moving.add(ref)
        return moving

    def start_move(self, workload: Workload, nodes: Iterable[int]) -> None:
        self.nodes.reserve(workload, nodes)
        self.moving.add(workload.ref)

    def _standing(self) -> Iterator[tuple[Templated, Iterable[str]]]:
        snapshot = self._snapshot
        running_jobs = (job for job in snapshot.jobs.values() if not (job.finished or job.suspended))
        for owner in (*(w for w in snapshot.workloads.values() if w.replicas), *running_jobs):
            pods = snapshot.pods_by_workload.get(owner.ref, ())
            if owner.pin and (owner.ref in self.moving or not pods or not all(pod.node for pod in pods)):
                yield owner, owner.pin.nodes
        for app in snapshot.apps.values():
            for status in () if app.problems else app.status.services:
                ref = app.workload_refs.get(status.name)
                if status.pending and ref and (workload := snapshot.workloads.get(ref)):
                    yield workload, status.nodes if app.enforced else status.running_on
