"""Who sends a request, from where, and to which Service."""

from dataclasses import dataclass
from typing import Self

from edgeplace.snapshot.nodes import HOSTNAME, REGION, ZONE
from edgeplace_lab.sandbox.daemon.request_metrics import Workload
from edgeplace_lab.sandbox.load import Via
from edgeplace_lab.sandbox.manifest import Manifest, key_of, labels_of

ROOT_NAMESPACE = "istio-system"
SUBZONE = "topology.istio.io/subzone"
DOMAIN = ".svc.cluster.local"
GATEWAY_LABELS = {"istio": "ingressgateway"}


@dataclass(frozen=True, order=True)
class Locality:
    region: str
    zone: str
    subzone: str = ""

    @classmethod
    def of(cls, labels: dict[str, str]) -> Self:
        return cls(*(labels.get(label, "") for label in (REGION, ZONE, SUBZONE)))

    def matches(self, pattern: str) -> bool:
        region, zone, subzone, *_ = [*pattern.split("/"), "", ""]
        return (
            region in ("*", self.region)
            and zone in ("*", "", self.zone)
            and subzone in ("*", "", self.subzone)
        )


def mesh_labels(own: dict[str, str], node: Manifest) -> dict[str, str]:
    """A pod's labels, with those that istiod adds to say where it runs."""
    places = (REGION, ZONE, SUBZONE)
    where = {label: labels_of(node).get(label, "") for label in places}
    if override := own.get("istio-locality"):
        where = dict(zip(places, override.split("."), strict=False))
    return own | {label: value for label, value in where.items() if value} | {HOSTNAME: key_of(node)}


@dataclass(frozen=True, order=True)
class Caller:
    """One proxy as Istio knows it. Each has upstreams of its own, and so counts only its own requests."""

    via: Via
    workload: Workload
    site: str
    label_pairs: tuple[tuple[str, str], ...]
    envoy: int = 0
    """Which of its site's Envoys does its work."""
    is_load: bool = False

    @classmethod
    def of_pod(cls, pod: Manifest, node: Manifest) -> Self:
        labels = mesh_labels(labels_of(pod), node)
        return cls("sidecar", Workload.of(pod), labels_of(node).get(ZONE, ""), tuple(sorted(labels.items())))

    @classmethod
    def of_load(cls, via: Via, namespace: str, node: Manifest, envoy: int = 0) -> Self:
        """A caller that has no pod in the cluster, and reports as if it ran on `node`."""
        name = {"gateway": "istio-ingressgateway", "waypoint": "waypoint"}.get(via, "load")
        pod = f"{name}-{key_of(node)}" + (f"-{envoy}" if envoy else "")
        workload = Workload(ROOT_NAMESPACE if via == "gateway" else namespace, name, pod, key_of(node))
        labels = mesh_labels({"app": name} | (GATEWAY_LABELS if via == "gateway" else {}), node)
        return cls(via, workload, labels_of(node).get(ZONE, ""), tuple(sorted(labels.items())), envoy, True)

    @property
    def namespace(self) -> str:
        return self.workload.namespace

    @property
    def labels(self) -> dict[str, str]:
        return dict(self.label_pairs)

    @property
    def locality(self) -> Locality:
        return Locality.of(self.labels)

    @property
    def name(self) -> str:
        return f"{self.via}.{self.workload.pod}.{self.namespace}"


@dataclass(frozen=True, order=True)
class Destination:
    """A Service as one caller sees it."""

    caller: Caller
    namespace: str
    service: str

    @property
    def key(self) -> str:
        return f"{self.namespace}/{self.service}"

    @property
    def host(self) -> str:
        return f"{self.service}.{self.namespace}{DOMAIN}"

    @property
    def path(self) -> str:
        return f"/{self.caller.name}/{self.key}/"

    def upstream_name(self, subset: str) -> str:
        return f"outbound|{subset}|{self.host}|{self.caller.name}"
