"""The CPU that a service's pods are measured to use."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass

from edgeplace.cluster.topology import Topology
from edgeplace.controllers.appgraph.resolve.component import Component
from edgeplace.snapshot.pods import Pod

IDLE_CORES = 0.02
"""What a pod may use with no requests: for probes, timers, garbage collection and its sidecar."""
_WARM_UP_WINDOWS = 3
"""A start-up burst gets two rate windows to end, and a third to leave the average."""
_UNSTEADY_WINDOWS = 2
"""A new pod gets one rate window to take over from the old one, and a second to fill the average."""


@dataclass(frozen=True)
class Usage:
    pods: int
    cores: float
    cycles_per_second: float

    @property
    def idle(self) -> bool:
        return self.cores <= IDLE_CORES * self.pods


def hertz(topology: Topology, node: int) -> float:
    """The node's speed under any cap."""
    return float(topology.frequency[node]) * float(topology.speed_ratio[node])


def just_moved(component: Component, move_timeout: float) -> bool:
    """Whether its readings still show a move, during which old and new pods' rates overlap or are missing."""
    now, written_at = component.now, component.pinning.written_at
    unsteady = _UNSTEADY_WINDOWS * component.readings.window
    if written_at is None or now - written_at > move_timeout + unsteady:
        return False
    return any(now - pod.started < unsteady for pod in _serving_pods(component))


def total_usage(component: Component) -> Usage | None:
    """None while a pod is starting or stopping. A pod that is not scraped is taken to be like the others."""
    pods = _serving_pods(component)
    return _usage(component, pods) if all(_settled(component, pod) for pod in pods) else None


def usage_by_node(component: Component) -> dict[str, Usage]:
    """For the nodes where none of its pods is starting or stopping."""
    pods_on = defaultdict(list)
    for pod in _serving_pods(component):
        pods_on[pod.node].append(pod)
    return {
        node: usage
        for node, pods in pods_on.items()
        if all(_settled(component, pod) for pod in pods) and (usage := _usage(component, pods))
    }


def _serving_pods(component: Component) -> list[Pod]:
    topology, pods = component.topology, component.cluster.snapshot.pods_by_workload
    return [
        pod
        for pod in pods.get(component.workload.ref, ())
        if pod.ready and pod.node in topology.node_index and topology.ready[topology.node_index[pod.node]]
    ]


def _settled(component: Component, pod: Pod) -> bool:
    warm_up = _WARM_UP_WINDOWS * component.readings.window
    return pod.deleted is None and (not pod.started or component.now - pod.started >= warm_up)


def _usage(component: Component, pods: Collection[Pod]) -> Usage | None:
    topology, used = component.topology, component.readings.pod_cpu
    measured = [(used[pod.key], topology.node_index[pod.node]) for pod in pods if pod.key in used]
    if not measured:
        return None
    scale = len(pods) / len(measured)
    return Usage(
        pods=len(pods),
        cores=scale * sum(cores for cores, _ in measured),
        cycles_per_second=scale * sum(cores * hertz(topology, node) for cores, node in measured),
    )
