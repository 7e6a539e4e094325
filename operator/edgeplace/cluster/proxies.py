"""Which of Istio's proxies, if any, handles a pod's requests, going by labels and containers."""

from collections.abc import Mapping

from edgeplace.snapshot.base import Key
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.snapshot.pods import Pod, WorkloadKey

GATEWAY_NAME = "gateway.networking.k8s.io/gateway-name"
"""On the pods of a Gateway, which a waypoint is."""
_USE_WAYPOINT = "istio.io/use-waypoint"
_DATAPLANE_MODE = "istio.io/dataplane-mode"


def is_gateway(pod: Pod) -> bool:
    """A gateway is a proxy with no application beside it."""
    return pod.has_proxy and len(pod.spec.running_containers) == 1


def is_ambient(pod: Pod, snapshot: Snapshot) -> bool:
    labels = {**_namespace_labels(pod.namespace, snapshot), **pod.labels}
    return not pod.has_proxy and labels.get(_DATAPLANE_MODE) == "ambient"


def waypoint_of(service: Key, snapshot: Snapshot) -> Key | None:
    """The waypoint that the Service names, or else its Namespace."""
    own = found.labels if (found := snapshot.services.get(service)) else {}
    labels = own if _USE_WAYPOINT in own else _namespace_labels(service.namespace, snapshot)
    if labels.get(_USE_WAYPOINT, "none") in ("none", ""):
        return None
    return Key(labels.get(f"{_USE_WAYPOINT}-namespace", service.namespace), labels[_USE_WAYPOINT])


def traffic_distribution(service: Key, snapshot: Snapshot) -> str:
    """As Istio reads it: the Service's field, then its annotation, then its Namespace's."""
    found, namespace = snapshot.services.get(service), snapshot.namespaces.get(service.namespace)
    own = (found.traffic_distribution or found.distribution_note) if found else ""
    value = own or (namespace.distribution_note if namespace else "")
    return value if value.lower().startswith("prefer") else ""


def pods_of(workload: Key, snapshot: Snapshot) -> list[Pod]:
    """Istio's metrics name a workload without its kind."""
    kinds = ("Deployment", "StatefulSet", "Rollout", "DaemonSet")
    return [pod for kind in kinds for pod in snapshot.living_pods(WorkloadKey(kind, *workload))]


def _namespace_labels(name: str, snapshot: Snapshot) -> Mapping[str, str]:
    return namespace.labels if (namespace := snapshot.namespaces.get(name)) else {}
