"""Nodes."""

from functools import cached_property
from typing import Self

from pydantic import model_validator

from edgeplace.api.readouts import Time
from edgeplace.snapshot.base import ONE, Amounts, DatedCondition, OurAnnotations, Part, Record, at
from edgeplace.snapshot.selectors import Taint

HOSTNAME = "kubernetes.io/hostname"
ARCH = "kubernetes.io/arch"
ZONE = "topology.kubernetes.io/zone"
REGION = "topology.kubernetes.io/region"

_KUBELET_MAX_PODS = 110


class Address(Part):
    address: str


class Node(Record):
    labels: dict[str, str] = at("metadata.labels", {})
    annotations: OurAnnotations = at("metadata.annotations", {})
    created: Time = at("metadata.creationTimestamp", 0)
    cordoned: bool = at("spec.unschedulable", False)
    taints: tuple[Taint, ...] = at("spec.taints", ())
    capacity: Amounts = at("status.capacity", {})
    allocatable: Amounts = at("status.allocatable", {})
    conditions: tuple[DatedCondition, ...] = at("status.conditions", ())
    addresses: tuple[Address, ...] = at("status.addresses", ())

    @model_validator(mode="after")
    def _as_a_kubelet_labels_it(self) -> Self:
        """A Node written by hand runs Linux unless it says otherwise, and many manifests select on that."""
        if not self.created:
            system = self.labels.setdefault("kubernetes.io/os", "linux")
            self.labels.setdefault("beta.kubernetes.io/os", system)
        return self

    @cached_property
    def ready(self) -> bool:
        """A Node written by hand, with no conditions, counts as ready."""
        return all(c.status == "True" for c in self.conditions if c.type == "Ready")

    @cached_property
    def ready_since(self) -> float:
        return max((c.last_transition_time or 0 for c in self.conditions if c.type == "Ready"), default=0)

    @property
    def usable(self) -> bool:
        return self.ready and not self.cordoned

    @cached_property
    def room(self) -> dict[str, int]:
        """What pods may request in all."""
        return {"pods": _KUBELET_MAX_PODS * ONE} | self.capacity | self.allocatable

    @cached_property
    def cores(self) -> float:
        return self.capacity.get("cpu", self.allocatable.get("cpu", 0)) / ONE

    @property
    def architecture(self) -> str:
        return self.labels.get(ARCH, "")

    @property
    def hostname(self) -> str:
        return self.labels.get(HOSTNAME, self.name)
