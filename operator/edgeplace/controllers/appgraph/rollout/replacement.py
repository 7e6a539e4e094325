"""Carries a move out under the Pods mechanism, one pod at a time.

A pod that may run beside its replacement is detached from its ReplicaSet, which starts another. Once that one
is ready, the old one is evicted. Any other pod is evicted first. Each pass takes whichever step the pods now
call for, and remembers none, so the operator may be killed between any two.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace

from edgeplace.api.reasons import EventReason, Phase
from edgeplace.api.status import ServiceStatus
from edgeplace.controllers.appgraph.app import App
from edgeplace.controllers.appgraph.resolve.component import Component
from edgeplace.controllers.appgraph.rollout.cut_off import set_aside_writes
from edgeplace.plan.writes import Event, Write
from edgeplace.scheduling import pod_edits
from edgeplace.scheduling.mechanisms.pods import PodPinning
from edgeplace.scheduling.phase import is_backing_off
from edgeplace.scheduling.pinning import unpin_write
from edgeplace.snapshot.pods import Pod
from edgeplace.snapshot.resources import AppGraph

_PIN_PROPAGATION = 2.0
"""Seconds, from a time that is rounded down, for a new pin to reach the webhook of every replica."""


def pod_writes(app: App, component: Component, status: ServiceStatus, paced: bool) -> list[Write]:
    """`status` is the service's as this pass leaves it, with the pin that is now in force."""
    if not isinstance(component.pinning, PodPinning):
        return []
    if settling := list(set_aside_writes(app, component)):
        return settling
    pinning = replace(component.pinning, status=status)
    leaving = pinning.leaving if status.phase == Phase.ROLLING_OUT else []
    if component.hold:
        leaving = [pod for pod in leaving if not pod.ready and pod.record and pod.record.node]

    if strays := [pod for pod in pinning.pods if pod.detached and pod not in leaving]:
        return [pod_edits.abandon_move(pod, app.cluster.snapshot) for pod in strays]
    steered = not paced or _is_steered(app, pinning)
    if pinning.pin and pinning.workload.record:
        return [unpin_write(pinning.workload)] if steered or not component.ready_on else []
    if leaving:
        return list(_next_steps(component, pinning, leaving, steered))
    return [*stuck_pods(app.graph, pinning), *(() if component.hold else _deletion_costs(pinning))]


def _is_steered(app: App, pinning: PodPinning) -> bool:
    """Whether a pod that is made now will get its node from the pin."""
    webhook, spread = app.cluster.snapshot.webhook, app.now >= (pinning.written_at or 0) + _PIN_PROPAGATION
    return spread and webhook is not None and webhook.answers(app.graph.namespace, app.now)


def _next_steps(
    component: Component, pinning: PodPinning, leaving: list[Pod], steered: bool
) -> Iterator[Write]:
    workload = pinning.workload
    attached = [pod for pod in leaving if not pod.detached]
    if sum(not pod.detached for pod in pinning.pods) > workload.replicas and not workload.rolling:
        return  # The ReplicaSet is about to drop one.

    # Pods that serve nothing need not take turns, and anywhere is better than a lost node.
    for pod in attached:
        if pinning.is_lost(pod):
            if workload.kind != "StatefulSet":  # Which would make no other until its node was back.
                yield pod_edits.detach(pod, workload, pinning.app, node_lost=True)
        elif steered and not pod.ready:
            beside = pod.node and not pinning.stops_first
            yield pod_edits.detach(pod, workload, pinning.app) if beside else pod_edits.delete(pod)

    if detached := [pod for pod in leaving if pod.detached]:
        for pod in detached:
            if pinning.is_lost(pod):
                yield pod_edits.set_aside(pod)
            elif _is_replaced(component, pinning, pod, attached):
                yield pod_edits.evict(pod) if pod.ready else pod_edits.delete(pod)
    elif steered and not workload.rolling and all(_serves(pinning, pod) for pod in attached):
        pod = attached[0]
        if not _is_replaced(component, pinning, pod, attached):
            return
        if not pinning.stops_first:
            yield pod_edits.detach(pod, workload, pinning.app)
        elif _budgets_allow(component, pod):
            yield pod_edits.evict(pod)


def _is_replaced(component: Component, pinning: PodPinning, pod: Pod, attached: list[Pod]) -> bool:
    """Whether every step so far has brought a ready pod to where it should be, so that `pod` may go."""
    workload, index = pinning.workload, component.topology.node_index
    if workload.min_ready_seconds and workload.available_count < workload.replicas:
        return False
    staying = Counter(each.node for each in pinning.serving if each not in attached)
    if not _serves(pinning, pod):
        arrived = staying.total()
    elif not component.allowed[index[pod.node]]:
        arrived = sum(count for node, count in staying.items() if component.allowed[index[node]])
    else:
        arrived = (staying & Counter(pinning.wanted)).total()
    return arrived + sum(_serves(pinning, each) for each in attached) >= workload.replicas


def _budgets_allow(component: Component, pod: Pod) -> bool:
    """The API server has the last word. This only spares it requests that it would refuse."""
    budgets = component.cluster.snapshot.disruption_budgets.values()
    return all(budget.disruptions_allowed for budget in budgets if budget.covers(pod.namespace, pod.labels))


def _serves(pinning: PodPinning, pod: Pod) -> bool:
    return pod.ready and not pinning.is_lost(pod)


def stuck_pods(graph: AppGraph, pinning: PodPinning) -> Iterator[Write]:
    """A pod's affinity cannot change, so one whose node has been given up has to be made anew."""
    pin = pinning.pin
    steering = pin.permitted if pin and not pin.widened else ()
    for pod in pinning.pods:
        if pod.ready or not (pod.record and pod.record.node) or pod.record.node in steering:
            continue
        failed = is_backing_off(pinning.status, pinning.cluster.now) and bool(pod.node)
        if pod.unschedulable or (failed and not pinning.is_lost(pod)):
            message = f"{pod.name} was deleted, since it is stuck on a placement that has been given up"
            yield pod_edits.delete(pod, [Event(graph.kind, graph, EventReason.POD_REPLACED, message, True)])


def _deletion_costs(pinning: PodPinning) -> Iterator[Write]:
    """A ReplicaSet drops its cheapest pod first. The further back in the pin, the cheaper a pod is."""
    if pinning.workload.kind == "StatefulSet" or len(set(pinning.wanted)) < 2 or not pinning.arrived:
        return
    costs = defaultdict(list)
    for rank, node in enumerate(pinning.wanted):
        costs[node].append(-rank)
    for pod in sorted(pinning.serving, key=lambda pod: -((pod.record.cost or 0) if pod.record else 0)):
        cost = costs[pod.node].pop(0) if costs[pod.node] else -len(pinning.wanted)
        if not pod_edits.has_users_cost(pod) and str(pod.deletion_cost or 0) != str(cost):
            yield pod_edits.set_deletion_cost(pod, cost, pinning.app)
