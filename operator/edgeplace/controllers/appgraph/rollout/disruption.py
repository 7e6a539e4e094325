"""PodDisruptionBudgets. Rollouts ignore them, so it falls to the one who starts a rollout to honour them."""

from collections.abc import Mapping

from edgeplace.api.reasons import ServiceReason
from edgeplace.controllers.appgraph.resolve.component import Component, Note
from edgeplace.scheduling.mechanisms.interface import Pinning
from edgeplace.snapshot.pods import WorkloadKey


def budget_objection(
    component: Component, urgent: bool, moving: Mapping[WorkloadKey, Pinning]
) -> Note | None:
    """Why its move has to wait, beside those of the `moving` workloads."""
    workload, pinning, snapshot = component.workload, component.pinning, component.cluster.snapshot
    # An urgent move only adds to availability if its rollout surges, or pods are already down.
    harmless = urgent and (pinning.max_unavailable == 0 or len(component.ready_on) < workload.replicas)
    if harmless or not component.ready_on:
        return None
    # A pod that is evicted after its replacement is ready takes nothing from a budget that is being met.
    needed = max(pinning.max_unavailable, pinning.restarts_every_pod)
    for key, budget in snapshot.disruption_budgets.items():
        if not budget.covers(workload.namespace, workload.pod_labels):
            continue
        # The budget's own status learns of a rollout only once its pods have gone.
        others = (other for ref, other in moving.items() if ref != workload.ref)
        debited = sum(
            o.max_unavailable for o in others if budget.covers(o.workload.namespace, o.workload.pod_labels)
        )
        allowed, name = budget.disruptions_allowed, f"PodDisruptionBudget {key.name}"
        if allowed - debited >= needed if needed else budget.current_healthy >= budget.desired_healthy:
            continue
        if debited:
            return Note(
                ServiceReason.WAITING_FOR_OTHER_MOVES, f"waiting for other moves under {name} to finish"
            )
        if not allowed:
            return Note(ServiceReason.DISRUPTION_BUDGET, f"waiting for {name} to allow a disruption")
        remedy = "relax the budget" if workload.stops_first else f"set its maxUnavailable to {allowed}"
        message = f"held by {name}, which allows {allowed} of the {needed} pods that its rollout may stop"
        return Note(ServiceReason.DISRUPTION_BUDGET, f"{message}: {remedy}")
    return None
