"""Which mechanism an app gets."""

from edgeplace.cluster.view import ClusterView
from edgeplace.snapshot.resources import AppGraph


def uses_pods(graph: AppGraph, cluster: ClusterView) -> bool:
    """Under Auto an app keeps the mechanism that it has, so that installing the webhook restarts nothing."""
    mechanism, snapshot = graph.spec.placement.mechanism, cluster.snapshot
    if mechanism != "Auto":
        return mechanism == "Pods"
    if snapshot.webhook is None or graph.namespace in snapshot.webhook.excluded:
        return False
    if any(service.pin for service in graph.status.services):
        return True
    workloads = filter(None, map(snapshot.workloads.get, graph.workload_refs.values()))
    return not any(workload.record for workload in workloads)
