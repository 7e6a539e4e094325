"""The Job controller. It packs suspended Jobs that carry the batch label onto nodes, and releases them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from edgeplace.api import BATCH_LABEL, GROUP
from edgeplace.api.quantities import CYCLES
from edgeplace.api.reasons import EventReason
from edgeplace.cluster.view import ClusterView
from edgeplace.plan.settings import Settings
from edgeplace.plan.writes import Event, Write, guarded
from edgeplace.scheduling.eligibility import allowed_by, exclusions
from edgeplace.scheduling.node_resources import spaces_for
from edgeplace.scheduling.pinning import make_pin, pick_standbys, pin_write
from edgeplace.scheduling.reservations import Reservations
from edgeplace.scheduling.unmodelled import unmodelled
from edgeplace.snapshot.base import Key
from edgeplace.snapshot.workloads import Job
from edgeplace_solvers.arrays import Floats
from edgeplace_solvers.batch import jobs as packing
from edgeplace_solvers.placement.problem import Nodes

CYCLES_ANNOTATION = f"{GROUP}/cycles"
DEFAULT_CYCLES = 1e11

_Algorithm = Literal["ffdde", "llffd"]

_QUIET = 2.0
_LONGEST_GATHERING = 10.0
"""Jobs that arrive together are packed together, but the first waits no longer than this."""
_RETRY = 10.0
_MOST_PODS = 1000


@dataclass(frozen=True)
class BatchPlan:
    writes: tuple[Write, ...] = ()
    events: tuple[Event, ...] = ()
    recheck: float | None = None


def reconcile(cluster: ClusterView, settings: Settings, reservations: Reservations) -> BatchPlan:
    waiting = [job for job in cluster.snapshot.jobs.values() if _is_waiting(job, settings)]
    if not waiting:
        return BatchPlan()
    waiting.sort(key=lambda job: (job.created, job.key))
    newest, oldest = cluster.now - waiting[-1].created, cluster.now - waiting[0].created
    if settings.paced and 0 <= newest < _QUIET and oldest < _LONGEST_GATHERING:
        return BatchPlan(recheck=1.0)

    writes, events = [], []
    groups: dict[_Algorithm, list[tuple[Job, float]]] = {}
    for job in waiting:
        try:
            cycles = CYCLES.parse(job.annotations.get(CYCLES_ANNOTATION, DEFAULT_CYCLES))
        except ValueError as error:
            events.append(
                Event(
                    job.kind, job, EventReason.INVALID_CYCLES, f"{CYCLES_ANNOTATION}: {error}", warning=True
                )
            )
            continue
        if what := _beyond_packing(job, cluster):
            event = Event(job.kind, job, EventReason.RELEASED, f"left to the scheduler: it has {what}")
            body = {"metadata": guarded(job), "spec": {"suspend": False}}
            writes.append(Write("patch", job.kind, job.key, body, (event,), gate=False))
        else:
            algorithm: _Algorithm = "llffd" if job.labels[BATCH_LABEL] == "llffd" else "ffdde"
            groups.setdefault(algorithm, []).append((job, cycles))
    for algorithm, group in groups.items():
        for outcome in _pack(group, algorithm, cluster, reservations, settings.seed):
            if isinstance(outcome, Write):
                writes.append(outcome)
            else:
                events.append(outcome)
    return BatchPlan(tuple(writes), tuple(events), _RETRY if events else None)


def _is_waiting(job: Job, settings: Settings) -> bool:
    """A Job that has run before was suspended by its user, and its template can no longer change."""
    untouched = job.suspended and job.started is None and job.record is None and job.deleted is None
    return untouched and BATCH_LABEL in job.labels and settings.manages(job.namespace)


def _width(job: Job) -> int:
    return max(min(job.parallelism, job.completions or job.parallelism), 1)


def _beyond_packing(job: Job, cluster: ClusterView) -> str | None:
    if job.pod_spec.host_ports or job.pod_spec.pod_anti_affinity:
        return "a host port or a pod anti-affinity"
    if _width(job) > _MOST_PODS:
        return f"more than {_MOST_PODS} parallel pods"
    return unmodelled(job, (), [job], cluster.snapshot)


def _pack(
    group: Sequence[tuple[Job, float]],
    algorithm: _Algorithm,
    cluster: ClusterView,
    reservations: Reservations,
    seed: int,
) -> list[Write | Event]:
    topology, room = cluster.topology, reservations.nodes
    resources = sorted({resource for job, _ in group for resource in job.pod_spec.requests})
    spare_cores = np.maximum(topology.cores - reservations.loads.other_cores(), 0.0)
    nodes = topology.offering(spare_cores, room.free(resources))
    pods: dict[Key, packing.Job] = {}
    for job, cycles in group:
        requests = np.array(
            [job.pod_spec.requests.get(resource, 0) for resource in resources], dtype=np.float64
        )
        allowed = allowed_by(exclusions(job, (), (), cluster.snapshot, topology, room), topology)
        pods[job.key] = packing.Job(cycles, requests, allowed)

    # A Job runs whole or not at all, and the room that a part of one took goes back to the others.
    jobs = [job for job, _ in group if _spaces(pods[job.key], nodes).sum() >= _width(job)]
    while True:
        units = [job.key for job in jobs for _ in range(_width(job))]
        found = packing.pack([pods[key] for key in units], nodes, algorithm, seed=seed)
        placed: dict[Key, list[int]] = {}
        for key, node in zip(units, found, strict=True):
            if node is not None:
                placed.setdefault(key, []).append(node)
        partial = [job for job in jobs if 0 < len(placed.get(job.key, ())) < _width(job)]
        if not partial:
            break
        jobs.remove(partial[-1])

    for job in jobs:
        room.reserve(job, placed.get(job.key, ()))
    nodes = replace(nodes, free=room.free(resources))
    return [
        _release(job, sorted(placed[job.key]), pods[job.key], nodes, cluster)
        if job.key in placed
        else Event(
            job.kind,
            job,
            EventReason.NO_ROOM,
            "no node has room for it now; it stays suspended",
            warning=True,
        )
        for job, _ in group
    ]


def _spaces(pod: packing.Job, nodes: Nodes) -> Floats:
    return spaces_for(pod.requests, nodes.free) * pod.allowed


def _release(job: Job, chosen: list[int], pod: packing.Job, nodes: Nodes, cluster: ClusterView) -> Write:
    # A running Job's template cannot change, so its standbys are all that it has if a node is lost.
    topology = cluster.topology
    pin = make_pin(job, chosen, pick_standbys(chosen, _spaces(pod, nodes), topology), topology)
    event = Event(job.kind, job, EventReason.RELEASED, f"packed onto {', '.join(dict.fromkeys(pin.nodes))}")
    write = pin_write(job, "", pin, cluster.now, [event])
    return replace(write, body=write.body | {"spec": write.body["spec"] | {"suspend": False}})
