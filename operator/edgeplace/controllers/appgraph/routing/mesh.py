"""The Istio writes that carry an app's weights."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from edgeplace.api.reasons import Reason
from edgeplace.cluster.localities import Locality
from edgeplace.controllers.appgraph.app import App
from edgeplace.controllers.appgraph.resolve.component import Component
from edgeplace.controllers.appgraph.routing.distribute import distribute
from edgeplace.controllers.appgraph.routing.edits import (
    edit,
    has_fields,
    originals,
    users_spec,
    value_at,
    with_fields,
)
from edgeplace.controllers.appgraph.routing.failover import failover_fields
from edgeplace.controllers.appgraph.routing.hosts import Host, own_key
from edgeplace.controllers.appgraph.routing.obstacles import mislabelled, obstacles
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
from edgeplace.plan.settings import Settings
from edgeplace.plan.writes import Write
from edgeplace.snapshot.base import Json, Key
from edgeplace.snapshot.istio import LOCALITY_SETTING, IstioObject, RoutingRecord
from edgeplace.snapshot.selectors import has_labels


@dataclass
class MeshPlan:
    writes: list[Write] = field(default_factory=list)
    kept: set[tuple[str, Key]] = field(default_factory=set)
    """The objects that are still needed. Any other with the app's record is to be undone."""
    obstacles: list[ConditionState] = field(default_factory=list)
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
    tables: Mapping[str, Table],
    landings: Mapping[str, Collection[str]],
    moving: Collection[str],
    settings: Settings,
    reverts: RevertTracker,
) -> MeshPlan:
    """`landings` are the sites where a service's pods may turn up; `moving` are the services on the move."""
    plan = MeshPlan()
    routed = [(component, name) for component in app.components if (name := component.spec.routed_service)]
    if not routed:
        return plan
    if not app.cluster.snapshot.has_istio:
        plan.obstacles.append(
            ConditionState(False, Reason.ISTIO_MISSING, "the cluster has no Istio CRDs: install Istio")
        )
        return plan
    places, faults = app.topology.localities
    for component, name in routed:
        # An origin with no nodes has no proxy to configure.
        table = {o: row for o, row in tables.get(component.name, {}).items() if o in places or o in faults}
        host = Host(Key(app.graph.namespace, name), app.cluster.snapshot, settings)
        route = _Route(app, component, host, table, places, reverts)
        if obstacle := route.obstacle(faults):
            plan.obstacles.append(obstacle)
        elif route.mechanism == "Locality":
            route.by_locality(plan, landings[component.name])
        else:
            route.by_subsets(plan, component.name in moving)
    return plan


@dataclass(frozen=True, eq=False)
class _Route:
    """One routed Service."""

    app: App
    component: Component
    host: Host
    table: Table
    places: Mapping[str, Locality]
    reverts: RevertTracker

    @property
    def mechanism(self) -> str:
        return self.app.graph.spec.routing.mechanism

    def obstacle(self, locality_faults: Mapping[str, str]) -> ConditionState | None:
        app, host, snapshot = self.app, self.host, self.app.cluster.snapshot
        if unplaced := sorted({*self.table, *self._destinations, *self._versions} & locality_faults.keys()):
            return ConditionState(False, Reason.NO_LOCALITY, locality_faults[unplaced[0]])
        if fault := mislabelled(self.component.pods, app.topology):
            return ConditionState(False, Reason.NO_LOCALITY, fault)
        # Files need not hold Services at all. A cluster must.
        if host.service not in snapshot.services and (app.graph.uid or snapshot.services):
            place = f"spec.services[{app.components.index(self.component)}].route.service"
            return ConditionState(
                False, Reason.SERVICE_NOT_FOUND, f"{place}: there is no Service {host.service}"
            )
        if trap := next(obstacles(app, host, self._base), None):
            return trap
        if not self.table:
            # With nowhere to send requests, stale weights could only keep them from the first pod to return.
            return ConditionState(
                False,
                Reason.NO_READY_PODS,
                f"{self.component.name} has no ready pod that its callers can reach",
            )
        if self._to_take_over and (contest := self.reverts.contested("DestinationRule", self._to_take_over)):
            return ConditionState(False, Reason.CONFLICT, contest)
        return None

    def by_locality(self, plan: MeshPlan, landings: Collection[str]) -> None:
        listed = [site for site in sorted({*landings, *self._versions}) if site in self.places]
        self._write_rule(plan, distribute(self.table, listed, self.places), self._failover(), {})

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
        app, users = self.app, self._users_rule
        key = users.key if users else self.host.own_key
        live = app.cluster.snapshot.destination_rules.get(key)
        before = live.record if live and live.record else RoutingRecord(app=app.graph.name)
        defined = live.subset_labels if live else {}
        in_use = subsets_in_use(self._routes)
        subsets, retired_at = reconcile_subsets(before, defined, wanted, in_use, app.now)

        fields = ({LOCALITY_SETTING: setting} if setting else {}) | failover
        spec = with_fields(self._base, fields)
        if subsets:
            labels = {**defined, **wanted}
            ours = [{"name": name, "labels": labels[name]} for name in sorted(subsets)]
            spec = spec | {"subsets": [*spec.get("subsets", []), *ours]}
        record = RoutingRecord(
            app=app.graph.name,
            created=users is None,
            original=originals(self._base, fields) if users else {},
            written=setting,
            failover=(failover or None) if users else None,
            subsets=subsets,
            retired_at=retired_at,
        )
        if self._to_take_over:
            self.reverts.note("DestinationRule", self._to_take_over)
        plan.writes += edit("DestinationRule", key, live, spec, record, app.graph)
        plan.kept.add(("DestinationRule", key))
        plan.settling |= subsets.keys() != wanted.keys()
        return record

    def _failover(self) -> Json:
        """The settings for it. If something keeps undoing those alone, the weights go on without them."""
        rule = self._users_rule
        if rule and rule.record:
            written = rule.record.failover or {}
            undone = not has_fields(rule.spec, written)
            if (undone or not written) and self.reverts.contested("DestinationRule", rule, "failover"):
                return {}
            if undone and not self._to_take_over:
                self.reverts.note("DestinationRule", rule, "failover")
        return failover_fields(self._base, self._longest_round_trip)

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
        if not (self.mechanism == "Locality" and self._base.get("subsets") and service and service.selector):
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
    def _users_rule(self) -> IstioObject | None:
        return next(iter(self.host.users_rules), None)

    @property
    def _to_take_over(self) -> IstioObject | None:
        """The user's rule, if it lacks edgeplace's last edit."""
        rule = self._users_rule
        if rule is None or rule.record is None:
            return rule
        weighted = rule.record.written in (None, value_at(rule.spec, LOCALITY_SETTING))
        return None if weighted and rule.record.subsets.keys() <= rule.subset_labels.keys() else rule

    @cached_property
    def _base(self) -> Json:
        """The rule's spec, without edgeplace's part."""
        if self._users_rule:
            return users_spec(self._users_rule)
        return {"host": self.host.name, **self.host.inherited}
