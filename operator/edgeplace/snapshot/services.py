"""Services, which are only read."""

from typing import Annotated, Any

from pydantic import BeforeValidator

from edgeplace.snapshot.base import Labels, Part, Record, at


def _distribution_in(annotations: Any) -> Any:
    is_mapping = isinstance(annotations, dict)
    return annotations.get("networking.istio.io/traffic-distribution", "") if is_mapping else annotations


DistributionNote = Annotated[str, BeforeValidator(_distribution_in)]
"""Of an object's annotations, the one that Istio reads in place of `trafficDistribution`."""


class ServicePort(Part):
    name: str = ""
    app_protocol: str = ""


class Service(Record):
    labels: Labels = at("metadata.labels", {})
    distribution_note: DistributionNote = at("metadata.annotations", "")
    traffic_distribution: str = at("spec.trafficDistribution", "")
    selector: dict[str, str] = at("spec.selector", {})
    type: str = at("spec.type", "ClusterIP")
    cluster_ip: str = at("spec.clusterIP", "")
    internal_policy: str = at("spec.internalTrafficPolicy", "Cluster")
    ports: tuple[ServicePort, ...] = at("spec.ports", ())
