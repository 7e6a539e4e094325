"""What becomes of a pod that was set aside, because its node was lost, once that node is back.

A silent node may only be cut off, and its pods may still serve their site. So they are left running while
substitutes start elsewhere. One that is ready again is taken back, and its substitute goes.
"""

from collections.abc import Iterator
from dataclasses import replace

from edgeplace.api.reasons import Cause, EventReason, ServiceReason
from edgeplace.api.status import Move
from edgeplace.controllers.appgraph.app import App
from edgeplace.controllers.appgraph.resolve.component import Component, Note
from edgeplace.controllers.appgraph.rollout.service_plan import ServicePlan
from edgeplace.plan.writes import Event, Write
from edgeplace.scheduling import pod_edits
from edgeplace.scheduling.mechanisms.interface import Destination, Repin
from edgeplace.scheduling.mechanisms.pods import PodPinning
from edgeplace.snapshot.pods import REVISION_LABELS, Pod

_LEAST_PATIENCE = 120.0
"""Seconds. A kubelet can take most of a minute, after its node is ready, to say that its pods are."""
_DROP_FIRST = -(2**30)
"""A deletion cost below that of any replica."""
_TAKEN_BACK = Note(ServiceReason.RETURNED, "its node is back, with a pod that never stopped")


def with_returned_pods(app: App, component: Component, plan: ServicePlan) -> ServicePlan:
    """The pin follows the pods that are taken back. That starts no pod, so it waits for no limit."""
    pinning, returned = component.pinning, _returned(component)
    if not (returned and isinstance(pinning, PodPinning) and pinning.pin) or component.hold:
        return plan
    names = tuple(pod.place for pod in (*returned, *_staying(component, returned)))
    if not (nodes := component.spread_over([name for name in names if name])):
        return plan
    origin, to = pinning.pin.nodes, app.topology.names(nodes)
    move = Move(service=component.name, origin=origin, to=to, reason=Cause.NODE_RETURNED, time=int(app.now))
    message = f"{component.name}: {', '.join(pod.name for pod in returned)} taken back ({move.reason})"
    event = Event(app.graph.kind, app.graph, EventReason.MOVED, message)
    repin = Repin(pinning.restated(Destination(nodes)), events=(event,))
    return replace(plan, nodes=nodes, pending=False, move=move).repinned(repin, _TAKEN_BACK)


def set_aside_writes(app: App, component: Component) -> Iterator[Write]:
    pinning, returned = component.pinning, _returned(component)
    if returned:
        # First, so that it is a substitute that the ReplicaSet drops when it has a pod too many.
        staying = _staying(component, returned)
        for pod in _attached(component):
            if pod not in staying and not pod_edits.has_users_cost(pod):
                yield pod_edits.set_deletion_cost(pod, _DROP_FIRST, pinning.app)
        yield from map(pod_edits.give_back, returned)
        return
    replaced = len(component.topology.serving(_attached(component))) >= component.workload.replicas
    patience = max(app.graph.spec.placement.move_timeout, _LEAST_PATIENCE)
    for pod in _on_ready_nodes(component) if replaced else ():
        if pod.ready:
            yield pod_edits.evict(pod)
        elif app.now - app.cluster.snapshot.nodes[pod.node].ready_since >= patience:
            yield pod_edits.delete(pod)


def _returned(component: Component) -> list[Pod]:
    """Those that are ready again, may stay where they are, and are of the release that runs now."""
    label, index = REVISION_LABELS[component.workload.kind], component.topology.node_index
    revisions = {pod.labels.get(label) for pod in _attached(component)}
    fit = [
        pod
        for pod in _on_ready_nodes(component)
        if pod.ready and component.allowed[index[pod.node]] and revisions <= {pod.labels_before.get(label)}
    ]
    return fit[: component.workload.replicas]


def _staying(component: Component, returned: list[Pod]) -> list[Pod]:
    """The pods to keep beside those: ready ones first, and of these the oldest, which are no substitutes."""
    best_first = sorted(_attached(component), key=lambda pod: not component.topology.serving([pod]))
    return best_first[: component.workload.replicas - len(returned)]


def _attached(component: Component) -> list[Pod]:
    return [pod for pod in component.pods if not pod.detached]


def _on_ready_nodes(component: Component) -> list[Pod]:
    aside = component.cluster.snapshot.pods_set_aside(component.workload.ref)
    return [pod for pod in aside if not component.pinning.is_lost(pod)]
