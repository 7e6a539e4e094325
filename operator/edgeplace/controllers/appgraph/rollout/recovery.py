"""What to do about a move that has failed: go back, and leave its nodes alone for a while."""

from dataclasses import replace

from edgeplace.api.reasons import EventReason, ServiceReason
from edgeplace.api.status import Backoff, ServiceStatus
from edgeplace.controllers.appgraph.app import App
from edgeplace.controllers.appgraph.placement.room import Room
from edgeplace.controllers.appgraph.resolve.component import Component, Note
from edgeplace.controllers.appgraph.rollout.service_plan import LONGEST_BACKOFF, ServicePlan
from edgeplace.controllers.appgraph.rollout.widening import widen
from edgeplace.plan.writes import Event, Write
from edgeplace.scheduling.blame import blamed_nodes
from edgeplace.scheduling.mechanisms.interface import Pinning
from edgeplace.scheduling.phase import is_backing_off
from edgeplace.scheduling.pod_edits import delete
from edgeplace.snapshot.resources import AppGraph

_FIRST_BACKOFF = 600.0
_LEAST_AGE = 10.0
"""Of a pod that is deleted. A StatefulSet can make the same pod again, and must not be raced."""
_FAILED = Note(ServiceReason.MOVE_FAILED, "its last move did not finish")


def recover(app: App, component: Component, plan: ServicePlan) -> ServicePlan:
    """For a component whose phase is Failed. It takes the first way out that is open."""
    pinning = component.pinning
    if pinning.held_up_by_others:
        return plan
    way_back = _way_back(component)
    can_stay = way_back and component.allowed[list(way_back)].all() and _has_room(app, component, way_back)
    blamed = blamed_nodes(pinning, component.allowed, pinning.previous if can_stay else ())
    failed = replace(plan, backoff=next_backoff(component, blamed), pending=False, note=_FAILED)
    event = rollback_event(app.graph, pinning)

    # Go back to the nodes that it had. If it must leave those again, that only helps to try a new node.
    barred = set(component.status.backoff.nodes if component.status.backoff and component.backing_off else ())
    if can_stay or (blamed - barred and app.topology.indices(pinning.previous) and pinning.old_pods_serve):
        return replace(failed, nodes=way_back or component.ready_on).repinned(pinning.go_back(event), _FAILED)

    # Lift the pin. After a failed rescue other nodes get one try: if they fail too, nodes are not the cause.
    tried_enough = not pinning.previous or bool(barred and blamed - barred)
    if (tried_enough and component.may_roam) or (not pinning.previous and _serves_unpinned(component)):
        return replace(failed, nodes=component.ready_on).repinned(pinning.lift(event), _FAILED)
    if not pinning.previous and pinning.old_pods_serve:
        return widen(app.graph, component, failed)

    # Bar the nodes, so that the next pass places it on others. If none is to blame, room may be.
    if blamed - barred:
        return failed
    if pinning.needs_webhook and any(not pod.ready and pod.record for pod in pinning.pods):
        return widen(app.graph, component, failed)  # An older pod runs on the node where this one does not.
    return widen(app.graph, component, plan) if pinning.strands(component.widest) else plan


def rollback_event(graph: AppGraph, pinning: Pinning) -> Event:
    nodes = ", ".join(sorted(set(pinning.wanted)))
    message = f"{pinning.status.name} did not become ready on {nodes} in time"
    return Event(graph.kind, graph, EventReason.ROLLED_BACK, message, warning=True)


def next_backoff(component: Component, nodes: set[str] | None = None) -> Backoff:
    return backoff_after(component.status, component.now, nodes)


def backoff_after(status: ServiceStatus, now: float, nodes: set[str] | None) -> Backoff:
    before = status.backoff
    failures = before.failures + 1 if before else 1
    avoided = {*(nodes or ()), *(before.nodes if before and is_backing_off(status, now) else ())}
    wait = min(_FIRST_BACKOFF * 2 ** min(failures - 1, 16), LONGEST_BACKOFF)
    return Backoff(nodes=tuple(sorted(avoided)), until=int(now + wait), failures=failures)


def _way_back(component: Component) -> tuple[int, ...] | None:
    """The nodes of the previous pin, if pods can still run there."""
    nodes = component.spread_over(component.pinning.previous)
    usable = nodes and (component.allowed[list(nodes)].all() or component.pinning.old_pods_serve)
    return nodes if usable else None


def _serves_unpinned(component: Component) -> bool:
    """If so, to lift a template pin gives the workload back the pods that it has, and starts none."""
    pinning, original = component.pinning, component.workload.users_pod_spec.node_affinity
    unpinned = any(pod.ready and pod.spec.node_affinity == original for pod in component.pods)
    return pinning.restarts_every_pod and pinning.old_pods_serve and unpinned


def _has_room(app: App, component: Component, nodes: tuple[int, ...]) -> bool:
    """It may have outgrown them. The app's other services are left out, since they may move too."""
    return Room.at_rest(app, ()).admits(app.components.index(component), (), nodes, surge=False)


def stuck_pod_deletions(graph: AppGraph, pinning: Pinning) -> list[Write]:
    """A StatefulSet replaces no pod while one is not ready, even if its template has been put right."""
    workload, status = pinning.workload, pinning.status
    if workload.kind != "StatefulSet" or not workload.replaces_every_pod or workload.unseen:
        return []
    failed = status.backoff.nodes if status.backoff else ()
    ours = workload.record is not None or status.backoff is not None or status.nodes
    backing_off, writes = is_backing_off(status, pinning.cluster.now), []
    ready_nodes = {pod.node for pod in pinning.pods if pod.ready}
    for pod in pinning.pods if ours and workload.update_revision else ():
        outdated = pod.labels.get("controller-revision-hash") != workload.update_revision
        # A node is not blamed while an older pod runs there, though new ones may not start.
        hopeless = pod.unschedulable or (backing_off and pod.node in ready_nodes)
        misdirected = hopeless and pod.spec.node_affinity != workload.pod_spec.node_affinity
        stuck = not (pod.ready or pinning.is_lost(pod)) and (misdirected or pod.node in failed)
        if outdated and stuck and pod.is_older_than(_LEAST_AGE, pinning.cluster.now):
            message = f"{pod.name} was deleted, since it is stuck on a placement that has been given up"
            event = Event(graph.kind, graph, EventReason.POD_REPLACED, message, warning=True)
            writes.append(delete(pod, [event]))
    return writes
