"""An app that cannot be planned, because its graph is invalid or a step has failed.

Its status says why. What was written before stays, unless it keeps a service down or leaves a move half done.
"""

from collections.abc import Collection

from edgeplace.api.reasons import ConditionType
from edgeplace.api.status import AppGraphStatus, ServiceStatus
from edgeplace.cluster.view import ClusterView
from edgeplace.controllers.appgraph.rollout.widening import rescue_without_a_plan
from edgeplace.plan.conditions import ConditionState, conditions_of
from edgeplace.plan.writes import Event, Write, status_writes
from edgeplace.scheduling import pod_edits
from edgeplace.scheduling.mechanisms.pods import PodPinning, pinned_workload
from edgeplace.scheduling.mechanisms.template import TemplatePinning
from edgeplace.scheduling.node_resources import NodeResources
from edgeplace.snapshot.pods import Pod
from edgeplace.snapshot.resources import AppGraph
from edgeplace.snapshot.workloads import Workload


def keep_running(
    graph: AppGraph,
    why: ConditionState,
    marked: Collection[object],
    cluster: ClusterView,
    resources: NodeResources,
) -> tuple[AppGraphStatus, tuple[Write, ...]]:
    snapshot, writes, news = cluster.snapshot, list[Write](), list[Event]()
    for item in marked:
        if isinstance(item, Workload):
            pods, status = snapshot.living_pods(item.ref), ServiceStatus(name=item.name)
            repin = rescue_without_a_plan(
                graph, TemplatePinning(cluster, graph.name, item, pods, status), resources
            )
            writes += [repin.write] if repin and repin.write else []
        elif isinstance(item, Pod) and item.detached:
            writes.append(pod_edits.abandon_move(item, bool(cluster.topology.serving([item]))))
        elif isinstance(item, Pod) and item.unschedulable and item.place:
            writes.append(pod_edits.delete(item))

    services = []
    for status in graph.status.services:
        if status.pin and (workload := snapshot.workloads.get(pinned_workload(status.pin, graph.namespace))):
            pinning = PodPinning(cluster, graph.name, workload, snapshot.living_pods(workload.ref), status)
            if repin := rescue_without_a_plan(graph, pinning, resources):
                status = status.model_copy(update={"pin": repin.pin})
                news += repin.events
        services.append(status)

    states = dict.fromkeys((ConditionType.READY, ConditionType.PLACED), why)
    update = {
        "conditions": conditions_of(graph, states, cluster.now),
        "observed_generation": graph.generation,
        "services": tuple(services),
    }
    after = graph.status.model_copy(update=update)
    return after, (*status_writes(graph, after, news=news), *writes)
