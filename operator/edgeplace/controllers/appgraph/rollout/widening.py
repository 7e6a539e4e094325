"""Pins that keep pods from running, and how they are made to let go."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from edgeplace.api.reasons import EventReason, ServiceReason
from edgeplace.cluster.topology import Topology
from edgeplace.cluster.view import ClusterView
from edgeplace.controllers.appgraph.resolve.component import Component, Note
from edgeplace.controllers.appgraph.rollout.service_plan import ServicePlan
from edgeplace.plan.writes import Event, Write
from edgeplace.scheduling.eligibility import exclusions, widest_nodes
from edgeplace.scheduling.node_resources import NodeResources
from edgeplace.scheduling.pinning import unpin_write, widen_write
from edgeplace.snapshot.pins import Pin
from edgeplace.snapshot.pods import Pod
from edgeplace.snapshot.resources import AppGraph
from edgeplace.snapshot.workloads import Workload
from edgeplace_solvers.arrays import Bools

_LIFTED = Note(ServiceReason.LEFT_TO_SCHEDULER, "left to the scheduler, since its pin kept it from running")
_WIDENED = Note(ServiceReason.WIDENED, "its pin was widened, since it kept a pod from running")


def is_stranded_by_its_pin(component: Component) -> bool:
    return _strands(component.workload.pin, component.pods, component.widest, component.topology)


def lift(graph: AppGraph, component: Component, plan: ServicePlan) -> ServicePlan:
    """Take the pin out, or widen it if it is all that keeps the pods off a Cloud site."""
    if not component.may_roam:
        return widen(graph, component, plan)
    message = f"{component.name}: {_LIFTED.message}"
    write = unpin_write(component.workload, [Event(graph.kind, graph, EventReason.UNPINNED, message, True)])
    return replace(plan, pin=None, pending=False, note=_LIFTED, write=write)


def widen(graph: AppGraph, component: Component, plan: ServicePlan) -> ServicePlan:
    write = _widening(graph, component.workload, component.widest, component.cluster)
    return replace(plan, pending=False, note=_WIDENED, write=write)


def rescues_without_a_plan(
    graph: AppGraph, marked: Collection[object], cluster: ClusterView, resources: NodeResources
) -> list[Write]:
    """For an app that cannot be planned: its pins stay, but none may keep a service down."""
    snapshot, topology, writes = cluster.snapshot, cluster.topology, []
    for workload in (item for item in marked if isinstance(item, Workload)):
        pods = snapshot.living_pods(workload.ref)
        ruled_out = exclusions(workload, pods, [workload.ref], snapshot, topology, resources)
        nodes = widest_nodes(ruled_out, _allows_cloud(graph, workload), topology)
        if _strands(workload.pin, pods, nodes, topology):
            writes.append(_widening(graph, workload, nodes, cluster))
    return writes


def _strands(pin: Pin | None, pods: Sequence[Pod], widest: Bools, topology: Topology) -> bool:
    if pin is None:
        return False
    permitted = topology.indices(pin.permitted)
    down = not (topology.usable[list(permitted)].any() or topology.serving(pods))
    if not (down or any(pod.unschedulable for pod in pods)):
        return False
    # Unless the scheduler could do more without the pin, an edit would only restart the pods.
    return bool(set(np.flatnonzero(widest)) - set(permitted)) or (
        pin.spread is not None and bool(widest.any())
    )


def _widening(graph: AppGraph, workload: Workload, nodes: Bools, cluster: ClusterView) -> Write:
    message = f"{workload.name}: its pin now admits {nodes.sum()} nodes, since it kept a pod from running"
    event = Event(graph.kind, graph, EventReason.WIDENED, message, warning=True)
    return widen_write(
        workload, graph.name, np.flatnonzero(nodes).tolist(), cluster.topology, cluster.now, [event]
    )


def _allows_cloud(graph: AppGraph, workload: Workload) -> bool:
    """No, unless the graph can still be read as saying so."""
    services = graph.readable_spec.services if graph.readable_spec else ()
    wishes = [
        s.allow_cloud
        for s in services
        if (s.workload.kind, s.workload_name) == (workload.kind, workload.name)
    ]
    return bool(wishes) and all(wishes)
