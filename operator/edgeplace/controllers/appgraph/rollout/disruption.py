"""PodDisruptionBudgets. Rollouts ignore them, so it falls to the one who starts a rollout to honour them."""

from collections.abc import Set

from edgeplace.api.reasons import ServiceReason
from edgeplace.controllers.appgraph.resolve.component import Component, Note
from edgeplace.snapshot.pods import WorkloadKey


def budget_objection(component: Component, urgent: bool, moving: Set[WorkloadKey]) -> Note | None:
    """Why its move has to wait, beside those of the `moving` workloads."""
    workload, snapshot = component.workload, component.cluster.snapshot
    # An urgent move only adds to availability if its rollout surges, or pods are already down.
    harmless = urgent and (workload.max_unavailable == 0 or len(component.ready_on) < workload.replicas)
    if harmless or not component.ready_on:
        return None
    needed = max(workload.max_unavailable, 1)
    for key, budget in snapshot.disruption_budgets.items():
        if not budget.covers(workload.namespace, workload.pod_labels):
            continue
        # The budget's own status learns of a rollout only once its pods have gone.
        others = (snapshot.workloads[ref] for ref in moving - {workload.ref})
        debited = sum(w.max_unavailable for w in others if budget.covers(w.namespace, w.pod_labels))
        allowed, name = budget.disruptions_allowed, f"PodDisruptionBudget {key.name}"
        if allowed - debited >= needed:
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
