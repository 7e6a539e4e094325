"""The Istio writes that carry an app's weights."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from edgeplace.api.reasons import Reason
from edgeplace.cluster.localities import Locality
from edgeplace.controllers.appgraph.app import App
from edgeplace.controllers.appgraph.resolve.component import Component
from edgeplace.controllers.appgraph.routing.distribute import (
    distribute,
    unsteered_landings,
    with_every_origin,
)
from edgeplace.controllers.appgraph.routing.edits import (
    edit,
    has_fields,
    originals,
    with_fields,
)
from edgeplace.controllers.appgraph.routing.failover import failover_fields
from edgeplace.controllers.appgraph.routing.hosts import Host, own_key
from edgeplace.controllers.appgraph.routing.inspection import Route
from edgeplace.controllers.appgraph.routing.obstacles import is_opaque, without_locality
from edgeplace.controllers.appgraph.routing.remarks import remarks
from edgeplace.controllers.appgraph.routing.subsets import (
    PROPAGATION,
    http_routes,
    reconcile_subsets,
    subset_name,
    subsets_in_use,
)
from edgeplace.controllers.appgraph.routing.weights import Table
from edgeplace.plan.conditions import ConditionState
from edgeplace.plan.reverts import RevertTracker
from edgeplace.plan.writes import Write
from edgeplace.snapshot.base import Json, Key
from edgeplace.snapshot.istio import LOCALITY_SETTING, IstioObject, RoutingRecord
from edgeplace.snapshot.selectors import has_labels


@dataclass
class MeshPlan:
    writes: list[Write] = field(default_factory=list)
    kept: set[tuple[str, Key]] = field(default_factory=set)
    """The objects that are still needed. Any other with the app's record is to be undone."""
    obstacles: dict[int, ConditionState] = field(default_factory=dict)
    """By service."""
    remarks: list[str] = field(default_factory=list)
    settling: bool = False
    """A step is waiting for the one before it to reach the proxies."""


def routed_by_subset(app: App) -> set[int]:
    """The services whose routes name sites. Those would send requests to nothing once the pods had left."""
    routes = app.cluster.snapshot.virtual_services
    return {
        i
        for i, component in enumerate(app.components)
        if (name := component.spec.routed_service)
        and subsets_in_use(routes.get(own_key(Key(app.graph.namespace, name))))
    }


def plan_mesh(
    app: App,
    routes: Sequence[Route],
    tables: Mapping[str, Table],
    landings: Mapping[str, Collection[str]],
    moving: Collection[str],
    reverts: RevertTracker,
) -> MeshPlan:
    """`landings` are the sites where a service's pods may turn up; `moving` are the services on the move."""
    plan = MeshPlan()
    places, faults = app.topology.localities
    for each in routes:
        component = app.components[each.service]
        # An origin with no nodes has no proxy to configure.
        table = {o: row for o, row in tables.get(component.name, {}).items() if o in places or o in faults}
        route = _Route(app, component, each.host, table, places, reverts)
        if obstacle := each.obstacle or route.obstacle():
            plan.obstacles[each.service] = obstacle
        elif route.mechanism == "Locality":
            route.by_locality(plan, landings[component.name])
        else:
            route.by_subsets(plan, component.name in moving)
    return plan


@dataclass(frozen=True, eq=False)
class _Route:
    """One routed Service, with its weights."""

    app: App
    component: Component
    host: Host
    table: Table
    places: Mapping[str, Locality]
    reverts: RevertTracker

    @property
    def mechanism(self) -> str:
        return self.app.graph.spec.routing.mechanism

    def obstacle(self) -> ConditionState | None:
        """One that only shows in the weights."""
        sites = {*self.table, *self._destinations, *self._versions}
        if unplaced := next(without_locality(sites, self.app.topology), None):
            return unplaced
        if not self.table:
            # With nowhere to send requests, stale weights could only keep them from the first pod to return.
            return ConditionState(
                False,
                Reason.NO_READY_PODS,
                f"{self.component.name} has no ready pod that its callers can reach",
            )
        return None

    def by_locality(self, plan: MeshPlan, landings: Collection[str]) -> None:
        listed = [site for site in sorted({*landings, *self._versions}) if site in self.places]
        live = self.app.cluster.snapshot.destination_rules.get(self._rule_key)
        written = live.record.written if live and live.record else None
        standby = self.app.graph.spec.routing.standby_weight
        table, failover = with_every_origin(self.table, self.app.topology, standby, written), self._failover()
        setting = distribute(table, listed, self.places, unsteered_landings(self.component))
        self._write_rule(plan, setting, failover or {}, {})
        plan.remarks += remarks(self.host, failover)

    def by_subsets(self, plan: MeshPlan, moving: bool) -> None:
        topology, host = self.app.topology, self.host
        serving = {topology.site_names[site] for site in topology.sites_of(self.component.ready_on)}
        sites = (serving | self._destinations) & self.places.keys()
        wanted = {subset_name(site): self.places[site].labels for site in sites}
        added_at = self._write_rule(plan, None, {}, wanted).subsets

        young = host.settings.paced and any(self.app.now < added_at[name] + PROPAGATION for name in wanted)
        idle = young or (host.settings.paced and (moving or not self.component.ready_on))
        spec = {"hosts": [host.name], "http": http_routes(host.name, {} if idle else self.table, self.places)}
        record = RoutingRecord(app=self.app.graph.name, created=True)
        plan.writes += edit("VirtualService", host.own_key, self._routes, spec, record, self.app.graph)
        plan.kept.add(("VirtualService", host.own_key))
        plan.settling |= young

    def _write_rule(
        self, plan: MeshPlan, setting: Json | None, failover: Json, wanted: Mapping[str, Json]
    ) -> RoutingRecord:
        """`wanted` are the labels of each subset. Others of ours stay until routes have let go of them."""
        app, users = self.app, self.host.users_rule
        key = self._rule_key
        live = app.cluster.snapshot.destination_rules.get(key)
        before = live.record if live and live.record else RoutingRecord(app=app.graph.name)
        defined = live.subset_labels if live else {}
        in_use = subsets_in_use(self._routes)
        subsets, retired_at = reconcile_subsets(before, defined, wanted, in_use, app.now)

        fields = ({LOCALITY_SETTING: setting} if setting else {}) | failover
        spec = with_fields(self.host.base, fields)
        if subsets:
            labels = {**defined, **wanted}
            ours = [{"name": name, "labels": labels[name]} for name in sorted(subsets)]
            spec = spec | {"subsets": [*spec.get("subsets", []), *ours]}
        record = RoutingRecord(
            app=app.graph.name,
            created=users is None,
            original=originals(self.host.base, fields) if users else {},
            written=setting,
            failover=(failover or None) if users else None,
            subsets=subsets,
            retired_at=retired_at,
        )
        if self.host.to_take_over:
            self.reverts.note("DestinationRule", self.host.to_take_over)
        plan.writes += edit("DestinationRule", key, live, spec, record, app.graph)
        plan.kept.add(("DestinationRule", key))
        plan.settling |= subsets.keys() != wanted.keys()
        return record

    def _failover(self) -> Json | None:
        """The settings for it. If something keeps undoing those alone, the weights go on without them."""
        rule = self.host.users_rule
        if rule and rule.record:
            written = rule.record.failover or {}
            undone = not has_fields(rule.spec, written)
            if (undone or not written) and self.reverts.contested("DestinationRule", rule, "failover"):
                return None
            if undone and not self.host.to_take_over:
                self.reverts.note("DestinationRule", rule, "failover")
        service = self.app.cluster.snapshot.services.get(self.host.service)
        only_http = not (service and any(map(is_opaque, service.ports)))
        return failover_fields(self.host.base, self._longest_round_trip, only_http)

    @property
    def _longest_round_trip(self) -> float:
        topology = self.app.topology
        sites = [topology.site_index[site] for site in self.places]
        one_way = topology.network.latency[np.ix_(sites, sites)]
        return 2 * float(one_way[np.isfinite(one_way)].max(initial=0.0))

    @property
    def _destinations(self) -> set[str]:
        return {site for row in self.table.values() for site in row}

    @cached_property
    def _versions(self) -> set[str]:
        """The sites of other workloads behind the Service. A route to their subset needs them listed."""
        snapshot, topology = self.app.cluster.snapshot, self.app.topology
        service = snapshot.services.get(self.host.service)
        if not (
            self.mechanism == "Locality" and self.host.base.get("subsets") and service and service.selector
        ):
            return set()
        nodes = {
            pod.node
            for ref, pods in snapshot.pods_by_workload.items()
            if ref is None or (ref.namespace == service.namespace and ref != self.component.workload.ref)
            for pod in pods
            if pod.namespace == service.namespace and has_labels(pod.labels, service.selector)
        }
        return {topology.site_names[site] for site in topology.sites_of(topology.indices(nodes))}

    @property
    def _routes(self) -> IstioObject | None:
        return self.app.cluster.snapshot.virtual_services.get(self.host.own_key)

    @property
    def _rule_key(self) -> Key:
        return self.host.users_rule.key if self.host.users_rule else self.host.own_key
