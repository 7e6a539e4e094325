"""What to do about a move that has failed: go back, and leave its nodes alone for a while."""

from dataclasses import replace

from edgeplace.api.reasons import EventReason, ServiceReason
from edgeplace.api.status import Backoff
from edgeplace.controllers.appgraph.app import App
from edgeplace.controllers.appgraph.resolve.component import Component, Note
from edgeplace.controllers.appgraph.rollout.service_plan import LONGEST_BACKOFF, ServicePlan
from edgeplace.plan.writes import Event, Write
from edgeplace.scheduling.phase import moved_pods
from edgeplace.scheduling.pinning import pin_write, unpin_write
from edgeplace.snapshot.pins import Pin

_FIRST_BACKOFF = 600.0
_LEAST_AGE = 10.0
"""Of a pod that is deleted. A StatefulSet can make the same pod again, and must not be raced."""
_FAILED = Note(ServiceReason.MOVE_FAILED, "its last move did not finish")


def recover(app: App, component: Component, plan: ServicePlan) -> ServicePlan:
    """For a component whose phase is Failed. It takes the first of three ways out that is open."""
    workload, record = component.workload, component.workload.record
    if record is None or _waits_for_others(component):
        return plan
    previous = record.previous
    way_back = _way_back(component, previous)
    unreached = _unreached(component, record.pin, previous if way_back else None)
    failed = replace(plan, backoff=next_backoff(component, unreached), pending=False, note=_FAILED)
    message = f"{component.name} did not become ready on {', '.join(sorted(set(record.pin.nodes)))} in time"
    events = [Event(app.graph.kind, app.graph, EventReason.ROLLED_BACK, message, warning=True)]

    # Restore the pin that it had.
    if previous and (way_back or _old_pods_serve(component)):
        write = pin_write(workload, app.graph.name, previous, app.now, events, reversible=False)
        return replace(failed, nodes=way_back or component.ready_on, pin=previous, write=write)

    # Lift the pin. After a failed rescue other nodes get one try: if they fail too, nodes are not the cause.
    barred = set(component.status.backoff.nodes if component.status.backoff and component.backing_off else ())
    tried_enough = previous is None or bool(barred and unreached - barred)
    if (tried_enough and component.may_roam) or (previous is None and _old_pods_serve(component)):
        return replace(failed, nodes=component.ready_on, pin=None, write=unpin_write(workload, events))

    # Bar the nodes, so that the next pass places it on others.
    return failed if unreached - barred else plan


def next_backoff(component: Component, nodes: set[str] | None = None) -> Backoff:
    before = component.status.backoff
    failures = before.failures + 1 if before else 1
    avoided = {*(nodes or ()), *(before.nodes if before and component.backing_off else ())}
    wait = min(_FIRST_BACKOFF * 2 ** min(failures - 1, 16), LONGEST_BACKOFF)
    return Backoff(nodes=tuple(sorted(avoided)), until=int(component.now + wait), failures=failures)


def _waits_for_others(component: Component) -> bool:
    """Whether the rollout is held up by something that no other pin would mend."""
    workload = component.workload
    if any(not pod.ready for pod in moved_pods(workload, component.pods)):
        return False
    terminating = any(
        pod.deleted for pod in component.cluster.snapshot.pods_by_workload.get(workload.ref, ())
    )
    return workload.unseen or workload.paused or (workload.stops_first and terminating)


def _old_pods_serve(component: Component) -> bool:
    return component.workload.has_old_pods and bool(component.ready_on)


def _way_back(component: Component, previous: Pin | None) -> tuple[int, ...] | None:
    """The nodes of the previous pin, if pods can still run there."""
    nodes = component.spread_over(previous.nodes) if previous else None
    return nodes if nodes and (component.allowed[list(nodes)].all() or _old_pods_serve(component)) else None


def _unreached(component: Component, pin: Pin, restored: Pin | None) -> set[str]:
    """The nodes that are to blame."""
    late = {pod.node for pod in moved_pods(component.workload, component.pods) if pod.node and not pod.ready}
    innocent = {*component.topology.names(component.ready_on), *(restored.nodes if restored else ())}
    return {*pin.nodes, *late} - innocent


def stuck_pod_deletions(app: App, component: Component) -> list[Write]:
    """A StatefulSet replaces no pod while one is not ready, even if its template has been put right."""
    workload = component.workload
    if workload.kind != "StatefulSet" or not workload.replaces_every_pod or workload.unseen:
        return []
    failed = component.status.backoff.nodes if component.status.backoff else ()
    ours = workload.record is not None or component.status.backoff is not None or component.status.nodes
    writes = []
    for pod in component.pods if ours and workload.update_revision else ():
        outdated = pod.labels.get("controller-revision-hash") != workload.update_revision
        misdirected = pod.unschedulable and pod.spec.node_affinity != workload.pod_spec.node_affinity
        stuck = not pod.ready and (misdirected or pod.node in failed)
        if outdated and stuck and app.now - pod.created >= _LEAST_AGE:
            message = f"{pod.name} was deleted, since it is stuck on a placement that has been given up"
            event = Event(app.graph.kind, app.graph, EventReason.POD_REPLACED, message, warning=True)
            body = {"preconditions": {"uid": pod.uid}} if pod.uid else {}
            writes.append(Write("delete", "Pod", pod.key, body, (event,), gate=False))
    return writes
