"""The Istio writes that carry an app's weights."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from edgeplace.decide.app.bound import App
from edgeplace.decide.app.members import Member
from edgeplace.decide.conditions import Verdict
from edgeplace.decide.routing.edits import edit, locality_setting, trail, users_spec, with_setting
from edgeplace.decide.routing.hosts import Host
from edgeplace.decide.routing.localities import Locality, localities
from edgeplace.decide.routing.subsets import (
    PROPAGATION,
    http_routes,
    reconcile_subsets,
    subset_name,
    subsets_in_use,
)
from edgeplace.decide.routing.weights import Table
from edgeplace.decide.writes import Write
from edgeplace.snapshot.base import Json, Key
from edgeplace.snapshot.istio import RoutingRecord

# Ready but unreachable pods are only avoided with outlier detection, and Envoy's default share of 10% would
# eject none from a small pool.
_OUTLIER_DETECTION = {
    "consecutive5xxErrors": 5,
    "interval": "10s",
    "baseEjectionTime": "30s",
    "maxEjectionPercent": 50,
}


@dataclass
class MeshPlan:
    writes: list[Write] = field(default_factory=list)
    kept: set[tuple[str, Key]] = field(default_factory=set)
    """The objects that are still needed. Any other with the app's record is to be undone."""
    obstacles: list[Verdict] = field(default_factory=list)
    settling: bool = False
    """A step is waiting for the one before it to reach the proxies."""


def routed_by_subset(app: App, member: Member) -> bool:
    """Whether routes name particular sites. They would send requests to nothing once the pods had left."""
    if member.spec.routed_service is None:
        return False
    host = Host(Key(app.graph.namespace, member.spec.routed_service), app.context)
    return bool(subsets_in_use(app.context.snapshot.virtual_services.get(host.own_key)))


def carry(
    app: App, tables: Mapping[str, Table], landings: Mapping[str, Collection[str]], moving: Collection[str]
) -> MeshPlan:
    """`landings` are the sites where a service's pods may turn up; `moving` are the services on the move."""
    plan = MeshPlan()
    routed = [(member, name) for member in app.members if (name := member.spec.routed_service)]
    if routed and not app.context.snapshot.has_istio:
        plan.obstacles.append(Verdict(False, "IstioMissing", "the cluster has no Istio CRDs: install Istio"))
    elif routed:
        places, faults = localities(app.context.topology)
        for member, name in routed:
            host = Host(Key(app.graph.namespace, name), app.context)
            # An origin with no nodes has no proxy to configure.
            table = {o: row for o, row in tables.get(member.name, {}).items() if o in places or o in faults}
            sites = {*table, *(site for row in table.values() for site in row)}
            if fault := next((faults[site] for site in sorted(sites) if site in faults), None):
                plan.obstacles.append(Verdict(False, "NoLocality", fault))
            elif obstacle := _carry_one(
                app, member, host, table, landings[member.name], member.name in moving, places, plan
            ):
                plan.obstacles.append(obstacle)
    return plan


def _carry_one(
    app: App,
    member: Member,
    host: Host,
    table: Table,
    landings: Collection[str],
    moving: bool,
    places: Mapping[str, Locality],
    plan: MeshPlan,
) -> Verdict | None:
    snapshot, now, policy = app.context.snapshot, app.context.now, app.graph.spec.routing
    # Files need not hold Services at all. A cluster must.
    if host.service not in snapshot.services and (app.graph.uid or snapshot.services):
        field = f"spec.services[{app.members.index(member)}].route.service"
        return Verdict(False, "ServiceNotFound", f"{field}: there is no Service {host.service}")

    users = host.users_rules[0] if host.users_rules else None
    key = users.key if users else host.own_key
    live = snapshot.destination_rules.get(key)
    spec = users_spec(users) if users else _new_rule(host, policy.mechanism)
    if obstacle := host.obstacle(app.graph.name, policy.mechanism, spec):
        return obstacle
    if not table:
        # With nowhere to send requests, stale weights could only keep them from the first pod to return.
        return Verdict(False, "NoReadyPods", f"{member.name} has no ready pod that its callers can reach")

    before = live.record if live and live.record else RoutingRecord(app=app.graph.name)
    intact = bool(live and live.record and before.written in (None, locality_setting(live.spec)))
    if users and not intact:
        if contest := app.takeovers.contested(users.kind, users):
            return Verdict(False, "Conflict", contest)
        app.takeovers.note(users.kind, users)

    original, setting, wanted = trail(spec) if users else {}, None, {}
    if policy.mechanism == "Locality":
        setting = _distribute(table, [site for site in sorted(landings) if site in places], places)
        spec = with_setting(spec, setting)
    else:
        serving = {app.context.topology.site_names[s] for s in app.context.topology.sites_of(member.serving)}
        sites = {*serving, *(site for row in table.values() for site in row)} & places.keys()
        wanted = {subset_name(site): places[site].labels for site in sites}

    routes = snapshot.virtual_services.get(host.own_key)
    subsets, retired_at = reconcile_subsets(before, wanted, subsets_in_use(routes), now)
    labels = {s.get("name"): s.get("labels", {}) for s in (live.subsets if live else ())} | wanted
    if subsets:
        ours = [{"name": name, "labels": labels.get(name, {})} for name in sorted(subsets)]
        spec = spec | {"subsets": [*spec.get("subsets", []), *ours]}
    record = RoutingRecord(
        app=app.graph.name,
        created=users is None,
        original=original,
        written=setting,
        subsets=subsets,
        retired_at=retired_at,
    )
    plan.writes += edit("DestinationRule", key, live, spec, record, app.graph)
    plan.kept.add(("DestinationRule", key))
    plan.settling |= subsets.keys() != wanted.keys()

    if policy.mechanism == "Subsets":
        young = app.context.settings.paced and any(now < subsets[name] + PROPAGATION for name in wanted)
        idle = young or (app.context.settings.paced and (moving or not member.serving))
        plan.settling |= young
        routes_spec = {"hosts": [host.name], "http": http_routes(host.name, {} if idle else table, places)}
        record = RoutingRecord(app=app.graph.name, created=True)
        plan.writes += edit("VirtualService", host.own_key, routes, routes_spec, record, app.graph)
        plan.kept.add(("VirtualService", host.own_key))
    return None


def _new_rule(host: Host, mechanism: str) -> Json:
    spec = {"host": host.name, **host.inherited}
    if mechanism == "Locality":
        spec["trafficPolicy"] = {"outlierDetection": _OUTLIER_DETECTION} | host.inherited.get(
            "trafficPolicy", {}
        )
    return spec


def _distribute(table: Table, landings: Collection[str], places: Mapping[str, Locality]) -> Json:
    """A proxy never uses a site that is not listed, so every site where a pod may land gets a point.

    While it has no pod, the listed sites absorb that point. It keeps requests flowing during a move, and
    after a fall back to a standby with no operator running.
    """
    entries = []
    for origin, row in sorted(table.items()):
        weights = dict(row)
        for site in landings:
            largest = max(weights, key=weights.__getitem__)
            if site not in weights and weights[largest] > 1:
                weights[largest] -= 1
                weights[site] = 1
        entries.append(
            {"from": places[origin].key, "to": {places[s].key: n for s, n in sorted(weights.items())}}
        )
    return {"enabled": True, "distribute": entries}
