"""Istio's objects, and the annotation that records edgeplace's part in them."""

from functools import cached_property
from typing import Annotated, Literal

from pydantic import BeforeValidator, ValidationError

from edgeplace.api import GROUP
from edgeplace.api.base import Report
from edgeplace.api.readouts import Time
from edgeplace.snapshot.base import Json, Owner, Part, Patchable, Record, at
from edgeplace.snapshot.ownership import Appliers, appliers_under, to_save

ROUTING_ANNOTATION = f"{GROUP}/routing"
LOCALITY_SETTING = "trafficPolicy.loadBalancer.localityLbSetting"


_SpecAppliers = Annotated[Appliers, BeforeValidator(lambda entries: appliers_under(entries, "spec"))]


class RoutingRecord(Report):
    version: Literal[1] = 1
    app: str
    created: bool = False
    """The whole object is edgeplace's, and goes when the app does."""
    original: Json = {}
    """The user's values of the fields that were written, inside those of their parents that existed."""
    written: Json | None = None
    """The `localityLbSetting` that replaced it. Any other value there is a newer one of the user's."""
    failover: Json | None = None
    """The failover settings that were written, by dotted path. Again, any other value is the user's."""
    subsets: dict[str, Time] = {}
    """The subsets that were added, and when."""
    retired_at: Time | None = None
    """When routes last stopped using one of them."""
    applied_by: Appliers | None = None
    """Who owned the fields that were written."""

    @property
    def fields(self) -> Json:
        """All that was written but subsets, by dotted path."""
        return ({} if self.written is None else {LOCALITY_SETTING: self.written}) | (self.failover or {})


class _Hop(Part):
    host: str = at("destination.host", "")


class _RouteEntry(Part):
    route: tuple[_Hop, ...] = ()


class IstioObject(Patchable):
    """A DestinationRule or a VirtualService."""

    kind: str
    owners: tuple[Owner, ...] = at("metadata.ownerReferences", ())
    spec: Json = {}
    host: str = at("spec.host", "")
    hosts: tuple[str, ...] = at("spec.hosts", ())
    gateways: tuple[str, ...] = at("spec.gateways", ("mesh",))
    http: tuple[_RouteEntry, ...] = at("spec.http", ())
    subsets: tuple[Json, ...] = at("spec.subsets", ())
    exported_to: tuple[str, ...] = at("spec.exportTo", ())
    selector: dict[str, str] = at("spec.workloadSelector.matchLabels", {})
    live_appliers: _SpecAppliers = at("metadata.managedFields", {})
    # Decisions reach these through `spec`. As fields, they refuse a file with the wrong shape.
    policy: Json = at("spec.trafficPolicy", {})
    balancer: Json = at("spec.trafficPolicy.loadBalancer", {})
    outlier_detection: Json = at("spec.trafficPolicy.outlierDetection", {})
    connection_pool: Json = at("spec.trafficPolicy.connectionPool", {})
    tcp_pool: Json = at("spec.trafficPolicy.connectionPool.tcp", {})

    def applied_by(self, record: RoutingRecord) -> Appliers | None:
        """Who owns the fields that `record` says are written, or did until edgeplace took them."""
        written = [f"spec.{path}." for path in (*record.fields, *(["subsets"] if record.subsets else []))]
        live = {
            path: names for path, names in self.live_appliers.items() if f"{path}.".startswith(tuple(written))
        }
        return to_save(self.record.applied_by if self.record else None, live)

    @property
    def destinations(self) -> set[str]:
        """The hosts that its HTTP routes lead to."""
        return {hop.host for entry in self.http for hop in entry.route}

    @property
    def is_public(self) -> bool:
        return not self.selector and (not self.exported_to or "*" in self.exported_to)

    @property
    def is_private(self) -> bool:
        """Whether only callers in its own namespace can find it."""
        return bool(self.selector) or set(self.exported_to) in ({"."}, {self.namespace})

    @property
    def is_local(self) -> bool:
        """Whether callers in its own namespace find it."""
        return self.is_public or self.is_private or not {".", self.namespace}.isdisjoint(self.exported_to)

    @property
    def subset_labels(self) -> dict[str, Json]:
        return {str(subset.get("name")): subset.get("labels", {}) for subset in self.subsets}

    @cached_property
    def record(self) -> RoutingRecord | None:
        try:
            return RoutingRecord.model_validate_json(self.annotations[ROUTING_ANNOTATION])
        except (KeyError, ValidationError):
            return None


class EgressListener(Part):
    hosts: tuple[str, ...] = ()
    """Each as `namespace/host`."""


class Sidecar(Record):
    """The resource that limits which Services a sidecar knows of. It is only read."""

    created: Time = at("metadata.creationTimestamp", 0)
    selector: dict[str, str] = at("spec.workloadSelector.labels", {})
    egress: tuple[EgressListener, ...] = at("spec.egress", ())
