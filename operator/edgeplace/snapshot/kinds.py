"""The kinds of object that edgeplace reads. Watches, lists, parsing and permissions all follow this table."""

from dataclasses import dataclass

from edgeplace.api import API_VERSION, BATCH_LABEL
from edgeplace.snapshot.base import Record
from edgeplace.snapshot.disruption_budgets import DisruptionBudget
from edgeplace.snapshot.gateway_api import BackendPolicy, GatewayRoute
from edgeplace.snapshot.istio import IstioObject, Sidecar
from edgeplace.snapshot.namespaces import Namespace
from edgeplace.snapshot.nodes import Node
from edgeplace.snapshot.pods import Pod
from edgeplace.snapshot.resources import AppGraph, EdgeSite, EnergyBudget
from edgeplace.snapshot.services import Service
from edgeplace.snapshot.volumes import Claim, Volume
from edgeplace.snapshot.workloads import Job, Rollout, Workload

_ARGO = "argoproj.io/v1alpha1"
_ISTIO = "networking.istio.io/v1"
_GATEWAY_API = "gateway.networking.k8s.io/v1"
_EXPERIMENTAL_GATEWAY_API = "gateway.networking.x-k8s.io/v1alpha1"


@dataclass(frozen=True)
class Kind:
    name: str
    api_version: str
    plural: str
    record: type[Record]
    namespaced: bool = True
    label: str | None = None
    """Only the objects that have this label are of interest."""

    @property
    def group(self) -> str:
        return self.api_version.rpartition("/")[0]

    @property
    def optional(self) -> bool:
        """A cluster may well lack it."""
        return self.api_version in (_ARGO, _ISTIO, _GATEWAY_API, _EXPERIMENTAL_GATEWAY_API)


KINDS = {
    kind.name: kind
    for kind in (
        Kind("EdgeSite", API_VERSION, "edgesites", EdgeSite, namespaced=False),
        Kind("AppGraph", API_VERSION, "appgraphs", AppGraph),
        Kind("EnergyBudget", API_VERSION, "energybudgets", EnergyBudget),
        Kind("Node", "v1", "nodes", Node, namespaced=False),
        Kind("Namespace", "v1", "namespaces", Namespace, namespaced=False),
        Kind("Pod", "v1", "pods", Pod),
        Kind("Service", "v1", "services", Service),
        Kind("PersistentVolumeClaim", "v1", "persistentvolumeclaims", Claim),
        Kind("PersistentVolume", "v1", "persistentvolumes", Volume, namespaced=False),
        Kind("Deployment", "apps/v1", "deployments", Workload),
        Kind("StatefulSet", "apps/v1", "statefulsets", Workload),
        Kind("Rollout", _ARGO, "rollouts", Rollout),
        Kind("Job", "batch/v1", "jobs", Job, label=BATCH_LABEL),
        Kind("PodDisruptionBudget", "policy/v1", "poddisruptionbudgets", DisruptionBudget),
        Kind("DestinationRule", _ISTIO, "destinationrules", IstioObject),
        Kind("VirtualService", _ISTIO, "virtualservices", IstioObject),
        Kind("Sidecar", _ISTIO, "sidecars", Sidecar),
        Kind("HTTPRoute", _GATEWAY_API, "httproutes", GatewayRoute),
        Kind("GRPCRoute", _GATEWAY_API, "grpcroutes", GatewayRoute),
        Kind("BackendTLSPolicy", _GATEWAY_API, "backendtlspolicies", BackendPolicy),
        Kind("XBackendTrafficPolicy", _EXPERIMENTAL_GATEWAY_API, "xbackendtrafficpolicies", BackendPolicy),
    )
}
