"""Services, which are only read."""

from edgeplace.snapshot.base import Part, Record, at


class ServicePort(Part):
    name: str = ""
    app_protocol: str = ""


class Service(Record):
    selector: dict[str, str] = at("spec.selector", {})
    type: str = at("spec.type", "ClusterIP")
    cluster_ip: str = at("spec.clusterIP", "")
    internal_policy: str = at("spec.internalTrafficPolicy", "Cluster")
    ports: tuple[ServicePort, ...] = at("spec.ports", ())
