"""Why a Service's weights would be ignored or do harm, so that they are reported instead of written."""

from collections.abc import Collection, Iterable, Iterator, Mapping

from edgeplace.api.reasons import ConditionType, Reason
from edgeplace.cluster.proxies import waypoint_of
from edgeplace.cluster.topology import Topology
from edgeplace.controllers.appgraph.app import App
from edgeplace.controllers.appgraph.resolve.component import Component
from edgeplace.controllers.appgraph.routing.hosts import Host
from edgeplace.controllers.appgraph.routing.origins import origin_sites
from edgeplace.controllers.appgraph.routing.waypoints import waypoint_obstacles
from edgeplace.plan.conditions import ConditionState
from edgeplace.plan.reverts import RevertTracker
from edgeplace.snapshot.base import Json, Key
from edgeplace.snapshot.istio import ROUTING_ANNOTATION, IstioObject
from edgeplace.snapshot.nodes import REGION, ZONE
from edgeplace.snapshot.pods import Pod, WorkloadKey
from edgeplace.snapshot.selectors import has_labels
from edgeplace.snapshot.services import Service, ServicePort

_OVERRIDES = ("topology.istio.io/locality", "istio-locality")
"""Pod labels that Istio believes over the node's, the stronger first. They read `region.zone.subzone`."""
_OPAQUE_PROTOCOLS = ("tcp", "tls", "https", "mongo", "mysql", "redis")
"""Istio takes a port that declares anything else, or nothing, for HTTP once it sees HTTP there."""


def obstacles(app: App, component: Component, host: Host, reverts: RevertTracker) -> Iterator[ConditionState]:
    """Those that can be seen before the weights are worked out."""
    snapshot, topology = host.snapshot, app.topology
    by_subsets, name = app.graph.spec.routing.mechanism == "Subsets", host.service.name
    if not snapshot.has_istio:
        yield ConditionState(False, Reason.ISTIO_MISSING, "the cluster has no Istio CRDs: install Istio")
    serving = (topology.site_names[site] for site in topology.sites_of(component.ready_on))
    yield from without_locality({*origin_sites(app, component), *serving}, topology)
    if found := mislabelled(component.pods, topology):
        message = f"the {found[1]} label of pod {found[0].name} is not its node's region and zone: remove it"
        yield ConditionState(False, Reason.NO_LOCALITY, message)

    service = snapshot.services.get(host.service)
    # Files need not hold Services at all. A cluster must.
    if service is None and (app.graph.uid or snapshot.services):
        place = f"spec.services[{app.components.index(component)}].route.service"
        yield ConditionState(False, Reason.SERVICE_NOT_FOUND, f"{place}: there is no Service {host.service}")
    if service and (trap := _service_trap(service, by_subsets)):
        yield ConditionState(False, Reason.INCOMPATIBLE_SERVICE, f"Service {name} {trap}")
    yield from waypoint_obstacles(app, component, host)
    yield from _rivals(app, host)
    yield from _policies_at_risk(host)
    yield from _shadows(app, host)
    if by_subsets:
        for routes in host.users_routes:
            message = f"{routes.kind} {routes.key} already routes {name}: use mechanism Locality"
            yield ConditionState(False, Reason.VIRTUAL_SERVICE_EXISTS, message)
    if trap := _rule_trap(host.base, by_subsets):
        yield ConditionState(False, Reason.INCOMPATIBLE_RULE, f"the DestinationRule for {name} has {trap}")
    if host.to_take_over and (contest := reverts.contested("DestinationRule", host.to_take_over)):
        yield ConditionState(False, Reason.CONFLICT, contest)


def without_locality(sites: Collection[str], topology: Topology) -> Iterator[ConditionState]:
    faults = topology.localities[1]
    for site in sorted(faults.keys() & set(sites)):
        yield ConditionState(False, Reason.NO_LOCALITY, faults[site])


def _policies_at_risk(host: Host) -> Iterator[ConditionState]:
    """Settings, such as those for TLS, that writing a rule could take from a caller or give to another."""
    name = host.service.name
    if rule := host.restricted_rule:
        message = (
            f"DestinationRule {rule.key} is for some callers of {name} only, and a new rule would hide it: "
            "give the Service a DestinationRule of your own, which edgeplace will then edit"
        )
        yield ConditionState(False, Reason.RESTRICTED_RULE, message)
    for policy in host.snapshot.backend_policies:
        # Up to Istio 1.30 it replaces the rule's whole policy. From 1.31 the rule's TLS replaces its own.
        if policy.covers(host.service):
            message = f"{policy.kind} {policy.name} competes with the rule for {name}"
            yield ConditionState(False, Reason.BACKEND_POLICY, f"{message}: move it into a DestinationRule")


def _service_trap(service: Service, by_subsets: bool) -> str | None:
    opaque = bool(service.ports) and all(map(is_opaque, service.ports))
    return _first(
        {
            "is headless, so callers choose a pod themselves": service.cluster_ip == "None",
            "is an ExternalName, so it has no pods to weigh": service.type == "ExternalName",
            "keeps requests on the caller's node, by internalTrafficPolicy": service.internal_policy
            == "Local",
            # TCP routes are never written, because changing one cuts the connections that use it.
            "has no HTTP port: use mechanism Locality": by_subsets and opaque,
        }
    )


def is_opaque(port: ServicePort) -> bool:
    return (port.app_protocol or port.name).partition("-")[0].lower() in _OPAQUE_PROTOCOLS


def _rivals(app: App, host: Host) -> Iterator[ConditionState]:
    """Whoever else has a claim on the objects that would be written."""
    snapshot, rules = app.cluster.snapshot, host.users_rules
    if len(rules) > 1:
        names = " and ".join(rule.name for rule in rules)
        yield ConditionState(
            False, Reason.SEVERAL_RULES, f"DestinationRules {names} both cover {host.name}: merge them"
        )
    for rule in rules:
        if any(owner.kind == "Canary" for owner in rule.owners):
            yield ConditionState(
                False, Reason.OWNED_BY_FLAGGER, f"Flagger would overwrite DestinationRule {rule.name}"
            )
    for objects in (snapshot.destination_rules, snapshot.virtual_services):
        if (taken := objects.get(host.own_key)) and taken.record is None and taken not in rules:
            yield ConditionState(
                False, Reason.NAME_TAKEN, f"{taken.kind} {taken.name} exists and is not edgeplace's"
            )
    for rule in filter(None, [*rules, snapshot.destination_rules.get(host.own_key)]):
        if ROUTING_ANNOTATION in rule.annotations and not (rule.record and rule.record.app == app.graph.name):
            yield ConditionState(False, Reason.ROUTE_CONFLICT, f"another AppGraph steers {host.service.name}")


def _shadows(app: App, host: Host) -> Iterator[ConditionState]:
    """What keeps some callers from seeing the rule that has the weights."""
    callers = _proxies_calling(app, host)
    suspects = {}
    for rule in host.overriding_rules:
        # Lookup stops at the first namespace with a rule for the host, though that selects other pods.
        selective = bool(rule.selector) and rule.namespace == host.service.namespace
        neighbours = [caller for caller in callers if caller.namespace == rule.namespace]
        if not callers:
            # Until callers have been seen, only a rule for this very host is taken to be meant for them.
            hides = rule.host == host.name and not selective
        else:
            hides = _selects_any(rule, neighbours, app) if selective else bool(neighbours)
        whom = "the callers that it selects" if selective else "callers in its namespace"
        suspects[f"DestinationRule {rule.key} hides the weights from {whom}"] = hides
    if (exported := host.base.get("exportTo")) and "*" not in exported:
        visible = {host.service.namespace if entry == "." else entry for entry in exported}
        message = f"the exportTo of the DestinationRule for {host.service.name} leaves out some callers"
        suspects[message] = any(caller.namespace not in visible for caller in callers)

    # Callers vanish with the metrics, which must neither add weights nor take them away.
    blind = app.stale and not callers and app.graph.status.condition(ConditionType.ROUTED)
    rules = (*host.users_rules, host.snapshot.destination_rules.get(host.own_key))
    weighted = any(rule and rule.record for rule in rules)
    for message, hides in suspects.items():
        if not weighted if blind else hides:
            yield ConditionState(False, Reason.SHADOWED, message)


def _proxies_calling(app: App, host: Host) -> set[Key]:
    """A waypoint finds rules from its own namespace, and not from its callers'."""
    waypoint = waypoint_of(host.service, host.snapshot)
    return {
        waypoint if waypoint and call.counted_by == "waypoint" else call.caller
        for call in app.readings.calls.get(host.service, ())
    }


def _selects_any(rule: IstioObject, callers: Collection[Key], app: App) -> bool:
    refs = (WorkloadKey(kind, *caller) for caller in callers for kind in ("Deployment", "StatefulSet"))
    workloads = filter(None, map(app.cluster.snapshot.workloads.get, refs))
    return any(has_labels(workload.pod_labels, rule.selector) for workload in workloads)


def _rule_trap(spec: Json, by_subsets: bool) -> str | None:
    policy = spec.get("trafficPolicy", {})
    balancer = policy.get("loadBalancer", {})
    if balancer.get("simple") == "PASSTHROUGH":
        return "a PASSTHROUGH load balancer, which never chooses a pod"
    if by_subsets:
        return None
    locality = balancer.get("localityLbSetting", {})
    subset_policies = [subset.get("trafficPolicy", {}) for subset in spec.get("subsets", [])]
    return _first(
        {
            "consistentHash, which conflicts with locality weights": "consistentHash" in balancer,
            "portLevelSettings, which mask the weights": any(
                "portLevelSettings" in p for p in (policy, *subset_policies)
            ),
            "a subset with its own loadBalancer, which masks the weights": any(
                "loadBalancer" in p for p in subset_policies
            ),
            "locality failover, which Istio does not allow beside weights": "failover" in locality,
            "a failoverPriority, which the weights would replace": "failoverPriority" in locality,
            "a zoneAwareLbSetting, which Istio does not allow beside weights": "zoneAwareLbSetting"
            in balancer,
        }
    )


def _first(traps: Mapping[str, bool]) -> str | None:
    return next((trap for trap, present in traps.items() if present), None)


def mislabelled(pods: Iterable[Pod], topology: Topology) -> tuple[Pod, str] | None:
    """One of these pods that Istio would take to be somewhere else, and the label that makes it."""
    for pod in pods:
        label = next((label for label in _OVERRIDES if pod.labels.get(label)), None)
        if label and (node := topology.node_index.get(pod.node)) is not None:
            labels = topology.nodes[node].labels
            if pod.labels[label].split(".")[:2] != [labels.get(REGION), labels.get(ZONE)]:
                return pod, label
    return None
