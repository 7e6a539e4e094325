"""Pods, and what the scheduler reads in a pod's spec."""

import math
from collections import Counter
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Annotated, ClassVar, NamedTuple

from pydantic import AfterValidator, AliasPath, Field, ValidationError

from edgeplace.api.readouts import Time
from edgeplace.snapshot.base import (
    ONE,
    Amounts,
    Json,
    ObjectCondition,
    OurAnnotations,
    Owner,
    Part,
    Record,
    at,
)
from edgeplace.snapshot.pod_record import DELETION_COST, POD_ANNOTATION, PodRecord
from edgeplace.snapshot.selectors import LabelSelector, NodeSelector, PodTerm, Toleration

REQUIRED = "requiredDuringSchedulingIgnoredDuringExecution"
PREFERRED = "preferredDuringSchedulingIgnoredDuringExecution"

ROLLOUT_HASH = "rollouts-pod-template-hash"
REVISION_LABELS = {
    "Deployment": "pod-template-hash",
    "StatefulSet": "controller-revision-hash",
    "Rollout": ROLLOUT_HASH,
}
"""By kind of workload: the label that tells which template a pod was made from."""

SAFE_TO_EVICT = "cluster-autoscaler.kubernetes.io/safe-to-evict"
EVICTABLE_VOLUMES = f"{SAFE_TO_EVICT}-local-volumes"
DO_NOT_DISRUPT = "karpenter.sh/do-not-disrupt"
_EVICTION_NOTES = (SAFE_TO_EVICT, EVICTABLE_VOLUMES, DO_NOT_DISRUPT)
EvictionNotes = Annotated[
    Json, AfterValidator(lambda notes: {k: str(v).lower() for k, v in notes.items() if k in _EVICTION_NOTES})
]
"""The annotations by which a pod tells autoscalers whether it may be restarted."""

_ANY_ADDRESS = "0.0.0.0"


class WorkloadKey(NamedTuple):
    kind: str
    namespace: str
    name: str


class Resources(Part):
    requests: Amounts = {}
    limits: Amounts = {}

    @property
    def asked(self) -> Counter[str]:
        """A missing request defaults to the limit."""
        return Counter(self.limits | self.requests)


class Port(Part):
    container_port: int = 0
    host_port: int = 0
    protocol: str = "TCP"
    address: str = at("hostIP", _ANY_ADDRESS)

    def clashes(self, other: "Port") -> bool:
        shared = self.address == other.address or _ANY_ADDRESS in (self.address, other.address)
        return shared and (self.host_port, self.protocol) == (other.host_port, other.protocol)


class Mount(Part):
    name: str = ""
    mount_path: str = ""
    read_only: bool = False


class Container(Part):
    name: str = ""
    resources: Resources = Resources()
    ports: tuple[Port, ...] = ()
    volume_mounts: tuple[Mount, ...] = ()
    restart_policy: str = ""


class PodVolume(Part):
    name: str = ""
    host_path: str | None = at("hostPath.path", None)
    empty_dir: Json | None = None
    claim: str | None = at("persistentVolumeClaim.claimName", None)
    ephemeral: Json | None = None


class WeightedPodTerm(Part):
    pod_affinity_term: PodTerm


class Spread(Part):
    topology_key: str = ""
    max_skew: int = 1
    label_selector: LabelSelector | None = None
    when_unsatisfiable: str = "DoNotSchedule"


class PodSpec(Part):
    containers: tuple[Container, ...] = ()
    init_containers: tuple[Container, ...] = ()
    resources: Resources = Resources()
    overhead: Amounts = {}
    node_name: str = ""
    node_selector: dict[str, str] = {}
    node_affinity: NodeSelector | None = at(f"affinity.nodeAffinity.{REQUIRED}", None)
    preferred_nodes: tuple[Json, ...] = at(f"affinity.nodeAffinity.{PREFERRED}", ())
    pod_affinity: tuple[PodTerm, ...] = at(f"affinity.podAffinity.{REQUIRED}", ())
    pod_anti_affinity: tuple[PodTerm, ...] = at(f"affinity.podAntiAffinity.{REQUIRED}", ())
    weighted_anti_affinity: tuple[WeightedPodTerm, ...] = at(f"affinity.podAntiAffinity.{PREFERRED}", ())
    topology_spread_constraints: tuple[Spread, ...] = ()
    tolerations: tuple[Toleration, ...] = ()
    volumes: tuple[PodVolume, ...] = ()
    host_network: bool = False
    scheduler_name: str = "default-scheduler"
    runtime_class_name: str = ""
    resource_claims: tuple[Json, ...] = ()

    def effective_requests(self, granted: Mapping[str, Counter[str]]) -> dict[str, int]:
        """The scheduler's sum. `granted` is what containers still hold while they are being resized."""

        def asked(container: Container) -> Counter[str]:
            return container.resources.asked | granted.get(container.name, Counter())

        sidecars: Counter[str] = Counter()
        peak: Counter[str] = Counter()
        for container in self.init_containers:
            if container.restart_policy == "Always":
                sidecars += asked(container)
            else:
                peak |= sidecars + asked(container)
        total = dict(peak | sum(map(asked, self.containers), sidecars))
        # A pod-level limit stands in for the request only where no container asks for that resource.
        pod_level = self.resources.limits | total | self.resources.requests
        return dict(Counter(pod_level) + Counter(self.overhead) + Counter(pods=ONE))

    @cached_property
    def requests(self) -> dict[str, int]:
        return self.effective_requests({})

    @cached_property
    def cpu_limit(self) -> float:
        return self.cpu_limit_of({container.name for container in self.containers})

    def cpu_limit_of(self, containers: Collection[str]) -> float:
        """The cores that these containers may use. One with no limit leaves them with none."""
        limits = [c.resources.limits.get("cpu") or math.inf for c in self.containers if c.name in containers]
        return min(sum(limits) or math.inf, self.resources.limits.get("cpu") or math.inf) / ONE

    @property
    def running_containers(self) -> tuple[Container, ...]:
        """Sidecars too, but not the init containers that finish."""
        return (*self.containers, *(c for c in self.init_containers if c.restart_policy == "Always"))

    @cached_property
    def host_ports(self) -> tuple[Port, ...]:
        ports = [port for container in self.running_containers for port in container.ports]
        if self.host_network:
            ports = [port.model_copy(update={"host_port": port.container_port}) for port in ports]
        return tuple(port for port in ports if port.host_port)

    @property
    def preferred_anti_affinity(self) -> list[PodTerm]:
        return [weighted.pod_affinity_term for weighted in self.weighted_anti_affinity]

    @property
    def claims(self) -> list[str]:
        return [volume.claim for volume in self.volumes if volume.claim]

    def shares_port(self, other: "PodSpec") -> bool:
        return any(mine.clashes(theirs) for mine in self.host_ports for theirs in other.host_ports)


class ContainerStatus(Part):
    name: str = ""
    allocated: Amounts = at("allocatedResources", {})
    applied: Amounts = at("resources.requests", {})
    started: Time = at("state.running.startedAt", 0)


class Pod(Record):
    kind: ClassVar[str] = "Pod"

    uid: str = at("metadata.uid", "")
    labels: dict[str, str] = at("metadata.labels", {})
    eviction_notes: EvictionNotes = at("metadata.annotations", {})
    annotations: OurAnnotations = at("metadata.annotations", {})
    deletion_cost: str | int | None = Field(
        None, validation_alias=AliasPath("metadata", "annotations", DELETION_COST)
    )
    owners: tuple[Owner, ...] = at("metadata.ownerReferences", ())
    created: Time = at("metadata.creationTimestamp", 0)
    deleted: Time | None = at("metadata.deletionTimestamp", None)
    spec: PodSpec = PodSpec()
    phase: str = at("status.phase", "")
    conditions: tuple[ObjectCondition, ...] = at("status.conditions", ())
    containers: tuple[ContainerStatus, ...] = at("status.containerStatuses", ())

    @property
    def node(self) -> str:
        return self.spec.node_name

    @cached_property
    def record(self) -> PodRecord | None:
        try:
            return PodRecord.model_validate_json(self.annotations[POD_ANNOTATION])
        except (KeyError, ValidationError):
            return None

    @property
    def identity(self) -> str:
        """A StatefulSet gives a new pod the old one's name. Only a Pod written by hand has no uid."""
        return self.uid or self.name

    @property
    def place(self) -> str:
        """Its node, or else the one that the webhook gave it."""
        return self.node or (self.record.node or "" if self.record else "")

    @property
    def detached(self) -> bool:
        return self.record is not None and self.record.detached is not None

    @property
    def set_aside(self) -> bool:
        """Whether it was detached because its node was lost."""
        return bool(self.record and self.record.detached and self.record.detached.node_lost)

    @property
    def labels_before(self) -> dict[str, str]:
        """With any that it lost by being detached."""
        return self.labels | (self.record.detached.labels if self.record and self.record.detached else {})

    @property
    def started(self) -> float:
        """When its newest container began to run."""
        return max([self.created, *(container.started for container in self.containers)])

    def is_older_than(self, seconds: float, now: float) -> bool:
        """If it was made well after `now`, the API server's clock is ahead, and its age would never tell."""
        return abs(now - self.created) >= seconds

    @property
    def finished(self) -> bool:
        return self.phase in ("Succeeded", "Failed")

    @cached_property
    def ready(self) -> bool:
        """A bound Pod written by hand, with no conditions, counts as ready."""
        if not self.conditions:
            return bool(self.node) and self.phase != "Pending"
        return any(c.type == "Ready" and c.status == "True" for c in self.conditions)

    @property
    def has_proxy(self) -> bool:
        """Whether Istio's Envoy runs in it, as a sidecar, a gateway or a waypoint."""
        return any(container.name == "istio-proxy" for container in self.spec.running_containers)

    @property
    def unschedulable(self) -> bool:
        return any(c.type == "PodScheduled" and c.reason == "Unschedulable" for c in self.conditions)

    @cached_property
    def requests(self) -> dict[str, int]:
        return self.spec.effective_requests(
            {c.name: Counter(c.allocated) | Counter(c.applied) for c in self.containers}
        )

    @cached_property
    def workload(self) -> WorkloadKey | None:
        if not self.owners:
            return None
        owner = next((owner for owner in self.owners if owner.controller), self.owners[0])
        if owner.kind == "ReplicaSet":
            # A Deployment names its ReplicaSets after itself and a hash, which spares a watch on them.
            kind = "Rollout" if ROLLOUT_HASH in self.labels else "Deployment"
            return WorkloadKey(kind, self.namespace, owner.name.rpartition("-")[0])
        return WorkloadKey(owner.kind, self.namespace, owner.name)
