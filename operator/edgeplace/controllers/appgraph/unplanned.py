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
from edgeplace.controllers.appgraph.rollout.widening import rescue_without_a_plan
from edgeplace.plan.conditions import ConditionState, conditions_of
from edgeplace.plan.writes import Event, Write, status_writes
from edgeplace.scheduling import pod_edits
from edgeplace.scheduling.mechanisms.interface import Pinning, Repin
from edgeplace.scheduling.mechanisms.pods import PodPinning, pinned_workload
from edgeplace.scheduling.mechanisms.template import TemplatePinning
from edgeplace.scheduling.node_resources import NodeResources
from edgeplace.scheduling.phase import last_ready_pin, phase_of, progress_of
from edgeplace.snapshot.pods import Pod, WorkloadKey
from edgeplace.snapshot.resources import AppGraph
from edgeplace.snapshot.workloads import Workload


def keep_running(
    graph: AppGraph,
    why: ConditionState,
    marked: Collection[object],
    cluster: ClusterView,
    resources: NodeResources,
) -> tuple[AppGraphStatus, tuple[Write, ...]]:
    writes, news = list[Write](), list[Event]()
    for pod in (item for item in marked if isinstance(item, Pod)):
        if pod.detached:
            writes.append(pod_edits.abandon_move(pod, bool(cluster.topology.serving([pod]))))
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
    snapshot, spec = cluster.snapshot, graph.readable_spec
    services = spec.services if spec else ()
    refs = {s.name: WorkloadKey(s.workload.kind, graph.namespace, s.workload_name) for s in services}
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
    topology, policy = pinning.cluster.topology, (graph.readable_spec and graph.readable_spec.placement)
    phase = phase_of(pinning, (policy or PlacementPolicy()).move_timeout)
    progress = progress_of(pinning) if phase in (Phase.ROLLING_OUT, Phase.FAILED) else None
    status = pinning.status.model_copy(
        update={"last_ready_pin": last_ready_pin(pinning), "progress": progress}
    )
    serving = topology.names(topology.serving(pinning.pods))
    if repin := rescue_without_a_plan(graph, pinning, resources):
        return status, repin
    if phase is not Phase.FAILED or pinning.held_up_by_others or len(serving) >= pinning.workload.replicas:
        return status, None

    before, event = topology.indices(pinning.previous), rollback_event(graph, pinning)
    if before and topology.usable[list(before)].all():
        repin, innocent = pinning.go_back(event), {*serving, *pinning.previous}
    elif graph.allows_cloud(pinning.workload.ref) or not topology.cloud.any():
        repin, innocent = pinning.lift(event), set(serving)
    else:
        return status, None
    backoff = backoff_after(status, pinning.cluster.now, pinning.suspects - innocent)
    return status.model_copy(update={"backoff": backoff}), repin
