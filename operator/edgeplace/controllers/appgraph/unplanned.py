"""An app that cannot be planned, because its graph is invalid or a step has failed.

Its status says why. What was written before stays, unless it keeps a service down or leaves a move half done.
"""

from collections.abc import Collection, Iterator

from edgeplace.api.appgraph import PlacementPolicy
from edgeplace.api.reasons import ConditionType, Phase
from edgeplace.api.status import AppGraphStatus, ServiceStatus
from edgeplace.cluster.view import ClusterView
from edgeplace.controllers.appgraph.rollout.recovery import backoff_after, rollback_event, stuck_pod_deletions
from edgeplace.controllers.appgraph.rollout.replacement import stuck_pods
from edgeplace.controllers.appgraph.rollout.widening import widening
from edgeplace.plan.conditions import ConditionState, conditions_of
from edgeplace.plan.writes import Event, Write, status_writes
from edgeplace.scheduling import pod_edits
from edgeplace.scheduling.blame import blamed_nodes
from edgeplace.scheduling.eligibility import exclusions, widest_nodes
from edgeplace.scheduling.mechanisms.interface import Pinning, Repin
from edgeplace.scheduling.mechanisms.pods import PodPinning, pinned_workload
from edgeplace.scheduling.mechanisms.template import TemplatePinning
from edgeplace.scheduling.node_resources import NodeResources
from edgeplace.scheduling.phase import last_ready_pin, loosened_at, phase_of, progress_of
from edgeplace.snapshot.pods import Pod
from edgeplace.snapshot.resources import AppGraph
from edgeplace.snapshot.workloads import Workload
from edgeplace_solvers.arrays import Bools


def keep_running(
    graph: AppGraph,
    why: ConditionState,
    marked: Collection[object],
    cluster: ClusterView,
    resources: NodeResources,
) -> tuple[AppGraphStatus, tuple[Write, ...]]:
    writes, news = list[Write](), list[Event]()
    for pod in (item for item in marked if isinstance(item, Pod)):
        if pod.set_aside:
            writes += [pod_edits.give_back(pod)] if cluster.topology.serving([pod]) else []
        elif pod.detached:
            writes.append(pod_edits.abandon_move(pod, cluster.snapshot))
        elif pod.unschedulable and pod.place:
            writes.append(pod_edits.delete(pod))

    services = {status.name: status for status in graph.status.services}
    for pinning in _pinnings(graph, marked, cluster):
        status, repin = _looked_after(graph, pinning, resources)
        if isinstance(pinning, PodPinning):
            status = status.model_copy(update={"pin": repin.pin}) if repin else status
            writes += (
                write for write in stuck_pods(graph, pinning) if write.key not in {w.key for w in writes}
            )
        if status.name in services:
            services[status.name] = status
        news += repin.events if repin else ()
        writes += [repin.write] if repin and repin.write else stuck_pod_deletions(graph, pinning)

    states = dict.fromkeys((ConditionType.READY, ConditionType.PLACED), why)
    update = {
        "conditions": conditions_of(graph, states, cluster.now),
        "observed_generation": graph.generation,
        "services": tuple(services.values()),
    }
    after = graph.status.model_copy(update=update)
    return after, (*status_writes(graph, after, news=news), *writes)


def _pinnings(graph: AppGraph, marked: Collection[object], cluster: ClusterView) -> Iterator[Pinning]:
    """Of the workloads that have a pin, or may have a pod left from one that was given up."""
    snapshot, refs = cluster.snapshot, graph.workload_refs
    names = {ref: name for name, ref in refs.items()}
    for item in (item for item in marked if isinstance(item, Workload)):
        status = graph.status.service(names.get(item.ref, item.name))
        yield TemplatePinning(cluster, graph.name, item, snapshot.living_pods(item.ref), status)
    for status in graph.status.services:
        ref = pinned_workload(status.pin, graph.namespace) if status.pin else refs.get(status.name)
        workload = snapshot.workloads.get(ref) if ref else None
        if workload and (status.pin or ((status.backoff or status.nodes) and not workload.record)):
            yield PodPinning(cluster, graph.name, workload, snapshot.living_pods(workload.ref), status)


def _looked_after(
    graph: AppGraph, pinning: Pinning, resources: NodeResources
) -> tuple[ServiceStatus, Repin | None]:
    """A move that was under way is still timed, and is undone if it fails and leaves the service short."""
    timeout = (graph.readable_spec.placement if graph.readable_spec else PlacementPolicy()).move_timeout
    phase, widest = phase_of(pinning, timeout), _widest(graph, pinning, resources)
    repin, backoff = None, pinning.status.backoff
    if pinning.strands(widest):
        repin = widening(graph, pinning, widest)
    elif phase is Phase.FAILED and pinning.short_of_pods and not pinning.held_up_by_others:
        repin, blamed = _way_out(graph, pinning, widest)
        backoff = backoff_after(pinning.status, pinning.cluster.now, blamed)
    update = {
        "last_ready_pin": last_ready_pin(pinning),
        "progress": progress_of(pinning) if phase in (Phase.ROLLING_OUT, Phase.FAILED) else None,
        "backoff": backoff,
        "loosened_at": loosened_at(pinning, repin, timeout),
    }
    return pinning.status.model_copy(update=update), repin


def _way_out(graph: AppGraph, pinning: Pinning, widest: Bools) -> tuple[Repin, set[str]]:
    """And the nodes to blame. With no plan, no new nodes can be tried: it goes back, or to the scheduler."""
    topology, event = pinning.cluster.topology, rollback_event(graph, pinning)
    if (before := topology.indices(pinning.previous)) and topology.usable[list(before)].all():
        return pinning.go_back(event), blamed_nodes(pinning, widest, pinning.previous)
    may_roam = graph.allows_cloud(pinning.workload.ref) or not topology.cloud.any()
    return pinning.lift(event) if may_roam else pinning.widen(widest, event), blamed_nodes(pinning, widest)


def _widest(graph: AppGraph, pinning: Pinning, resources: NodeResources) -> Bools:
    workload, snapshot, topology = pinning.workload, pinning.cluster.snapshot, pinning.cluster.topology
    ruled_out = exclusions(workload, pinning.pods, [workload.ref], snapshot, topology, resources)
    return widest_nodes(ruled_out, graph.allows_cloud(workload.ref), topology)
