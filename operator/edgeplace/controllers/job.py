"""The Job controller. It packs suspended Jobs that carry the batch label onto nodes, and releases them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from edgeplace.api import BATCH_LABEL, GROUP
from edgeplace.api.quantities import CYCLES
from edgeplace.api.reasons import EventReason
from edgeplace.cluster.view import ClusterView
from edgeplace.plan.packing import Algorithm, Packer, PackRequest, pack_now
from edgeplace.plan.settings import Settings
from edgeplace.plan.writes import Event, Write, guarded
from edgeplace.scheduling.eligibility import allowed_by, exclusions
from edgeplace.scheduling.node_resources import spaces_for
from edgeplace.scheduling.pinning import make_pin, pick_standbys, pin_write
from edgeplace.scheduling.reservations import Reservations
from edgeplace.scheduling.unmodelled import unmodelled
from edgeplace.snapshot.base import Key
from edgeplace.snapshot.workloads import Job
from edgeplace.wording import some
from edgeplace_solvers.arrays import Floats
from edgeplace_solvers.batch import jobs as packing
from edgeplace_solvers.placement.problem import Nodes

CYCLES_ANNOTATION = f"{GROUP}/cycles"
RELEASED_ANNOTATION = f"{GROUP}/released"
DEFAULT_CYCLES = 1e11

_QUIET = 2.0
_LONGEST_GATHERING = 10.0
"""Jobs that arrive together are packed together, but the first waits no longer than this."""
_SOON, _RETRY = 1.0, 10.0
_MOST_PODS = 1000


@dataclass(frozen=True)
class BatchPlan:
    writes: tuple[Write, ...] = ()
    events: tuple[Event, ...] = ()
    recheck: float | None = None


def reconcile(
    cluster: ClusterView, settings: Settings, reservations: Reservations, packer: Packer = pack_now
) -> BatchPlan:
    jobs = [job for job in cluster.snapshot.jobs.values() if _is_unmarked(job, settings)]
    # Kubernetes 1.36 clears a Job's start time when it is suspended, so only a mark tells that it has run.
    writes = [_marking(job) for job in jobs if job.uid and not job.suspended]
    waiting = [job for job in jobs if job.suspended and not job.has_run]
    if not waiting:
        return BatchPlan(tuple(writes))
    waiting.sort(key=lambda job: (job.created, job.key))
    newest, oldest = cluster.now - waiting[-1].created, cluster.now - waiting[0].created
    if settings.paced and 0 <= newest < _QUIET and oldest < _LONGEST_GATHERING:
        return BatchPlan(tuple(writes), recheck=_SOON)

    events, waits = [], []
    groups: dict[Algorithm, list[tuple[Job, float]]] = {}
    for job in waiting:
        try:
            cycles = CYCLES.parse(job.annotations.get(CYCLES_ANNOTATION, DEFAULT_CYCLES))
        except ValueError as error:
            message = f"{CYCLES_ANNOTATION}: {error}"
            events.append(Event(job.kind, job, EventReason.INVALID_CYCLES, message, warning=True))
            waits.append(_RETRY)
            continue
        if what := _beyond_packing(job, cluster):
            event = Event(job.kind, job, EventReason.RELEASED, f"left to the scheduler: it has {what}")
            writes.append(_resuming(replace(_marking(job), events=(event,))))
        else:
            algorithm: Algorithm = "llffd" if job.labels[BATCH_LABEL] == "llffd" else "ffdde"
            groups.setdefault(algorithm, []).append((job, cycles))
    for algorithm, group in groups.items():
        packed = _pack(group, algorithm, cluster, reservations, packer, settings.seed)
        writes += packed.writes
        events += packed.events
        waits += [packed.recheck] if packed.recheck else []
    return BatchPlan(tuple(writes), tuple(events), min(waits, default=None))


def _is_unmarked(job: Job, settings: Settings) -> bool:
    """A Job that has been released is its user's, to suspend and resume."""
    marked = job.record is not None or job.annotations.get(RELEASED_ANNOTATION) == job.uid
    over = job.finished or job.deleted is not None
    return not (marked or over) and BATCH_LABEL in job.labels and settings.manages(job.namespace)


def _marking(job: Job) -> Write:
    """The mark is the Job's uid, so that a copy of its manifest is a new Job."""
    metadata = guarded(job, annotations={RELEASED_ANNOTATION: job.uid})
    return Write("patch", job.kind, job.key, {"metadata": metadata}, gate=False)


def _resuming(write: Write) -> Write:
    return replace(write, body=write.body | {"spec": write.body.get("spec", {}) | {"suspend": False}})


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
    algorithm: Algorithm,
    cluster: ClusterView,
    reservations: Reservations,
    packer: Packer,
    seed: int,
) -> BatchPlan:
    topology, room = cluster.topology, reservations.nodes
    resources = sorted({resource for job, _ in group for resource in job.pod_spec.requests})
    spare_cores = np.maximum(topology.cores - reservations.loads.other_cores(), 0.0)
    nodes = topology.offering(spare_cores, room.free(resources))
    spent = topology.at_sites(site for site, battery in cluster.supplies.batteries.items() if battery.spent)
    pods: dict[Key, packing.Job] = {}
    barred: dict[Key, set[int]] = {}
    for job, cycles in group:
        requests = np.array(
            [job.pod_spec.requests.get(resource, 0) for resource in resources], dtype=np.float64
        )
        allowed = allowed_by(exclusions(job, (), (), cluster.snapshot, topology, room), topology)
        pods[job.key] = packing.Job(cycles, requests, allowed & ~spent)
        barred[job.key] = topology.sites_of(np.flatnonzero(allowed & spent))

    widths = {job.key: _width(job) for job, _ in group}
    hopeful = {key: pod for key, pod in pods.items() if _spaces(pod, nodes).sum() >= widths[key]}
    names = topology.names(range(len(topology.nodes)))
    found = packer(PackRequest(algorithm, hopeful, widths, nodes, names, seed)) if hopeful else {}

    placed, events = [], []
    for job, _ in group:
        answer = (found or {}).get(job.key) if job.key in hopeful else ()
        chosen = list(topology.indices(answer or ()))
        if answer == ():
            message = _why_it_waits([topology.site_names[site] for site in sorted(barred[job.key])])
            events.append(Event(job.kind, job, EventReason.NO_ROOM, message, warning=True))
        elif len(chosen) == widths[job.key] and _fits(pods[job.key], chosen, nodes):
            placed.append((job, chosen))
            room.reserve(job, chosen)
            nodes = replace(nodes, free=room.free(resources))
    writes = tuple(_release(job, chosen, pods[job.key], nodes, cluster) for job, chosen in placed)
    if len(writes) == len(group):
        return BatchPlan(writes)
    # A packer that is still working wakes the loop itself. One whose answer was outdated must be asked again.
    outdated = found is not None and len(writes) + len(events) < len(group)
    return BatchPlan(writes, tuple(events), _SOON if outdated else _RETRY)


def _why_it_waits(spent_sites: Sequence[str]) -> str:
    if not spent_sites:
        return "no node has room for it now; it stays suspended"
    spent = f"the battery at {some(spent_sites)} is down to its reserve"
    return f"{spent}, and no other node has room; it stays suspended"


def _fits(pod: packing.Job, chosen: Sequence[int], nodes: Nodes) -> bool:
    spaces = _spaces(pod, nodes)
    return all(spaces[node] >= count for node, count in Counter(chosen).items())


def _spaces(pod: packing.Job, nodes: Nodes) -> Floats:
    return spaces_for(pod.requests, nodes.free) * pod.allowed


def _release(job: Job, chosen: list[int], pod: packing.Job, nodes: Nodes, cluster: ClusterView) -> Write:
    # A running Job's template cannot change, so its standbys are all that it has if a node is lost.
    topology = cluster.topology
    pin = make_pin(job, chosen, pick_standbys(chosen, _spaces(pod, nodes), topology), topology)
    event = Event(job.kind, job, EventReason.RELEASED, f"packed onto {', '.join(dict.fromkeys(pin.nodes))}")
    return _resuming(pin_write(job, "", pin, cluster.now, [event]))
