"""Why a Service's weights would be ignored or do harm, so that they are reported instead of written."""

from collections.abc import Collection, Iterable, Iterator, Mapping

from edgeplace.api.reasons import ConditionType, Reason
from edgeplace.cluster.topology import Topology
from edgeplace.controllers.appgraph.app import App
from edgeplace.controllers.appgraph.routing.hosts import Host
from edgeplace.plan.conditions import ConditionState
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


def obstacles(app: App, host: Host, base: Json) -> Iterator[ConditionState]:
    """`base` is the rule's spec without edgeplace's part."""
    by_subsets, name = app.graph.spec.routing.mechanism == "Subsets", host.service.name
    service = app.cluster.snapshot.services.get(host.service)
    if service and (trap := _service_trap(service, by_subsets)):
        yield ConditionState(False, Reason.INCOMPATIBLE_SERVICE, f"Service {name} {trap}")
    yield from _rivals(app, host)
    yield from _shadows(app, host, base)
    if by_subsets:
        for routes in host.users_routes:
            message = f"VirtualService {routes.key} already routes {name}: use mechanism Locality"
            yield ConditionState(False, Reason.VIRTUAL_SERVICE_EXISTS, message)
    if trap := _rule_trap(base, by_subsets):
        yield ConditionState(False, Reason.INCOMPATIBLE_RULE, f"the DestinationRule for {name} has {trap}")


def _service_trap(service: Service, by_subsets: bool) -> str | None:
    opaque = bool(service.ports) and all(map(_is_opaque, service.ports))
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


def _is_opaque(port: ServicePort) -> bool:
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


def _shadows(app: App, host: Host, base: Json) -> Iterator[ConditionState]:
    """What keeps some callers from seeing the rule that has the weights."""
    callers = {call.caller for call in app.readings.calls.get(host.service, ())}
    suspects = {}
    for rule in host.overriding_rules:
        whom = "the callers that it selects" if rule.selector else "callers in its namespace"
        # Until callers have been seen, only a rule for this very host is taken to be meant for them.
        hides = _governs(rule, callers, app) if callers else rule.host == host.name and not rule.selector
        suspects[f"DestinationRule {rule.key} hides the weights from {whom}"] = hides
    if (exported := base.get("exportTo")) and "*" not in exported:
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


def _governs(rule: IstioObject, callers: Collection[Key], app: App) -> bool:
    neighbours = [caller for caller in callers if caller.namespace == rule.namespace]
    if not rule.selector:
        return bool(neighbours)
    refs = (WorkloadKey(kind, *caller) for caller in neighbours for kind in ("Deployment", "StatefulSet"))
    workloads = filter(None, map(app.cluster.snapshot.workloads.get, refs))
    return any(has_labels(workload.pod_labels, rule.selector) for workload in workloads)


def _rule_trap(spec: Json, by_subsets: bool) -> str | None:
    policy = spec.get("trafficPolicy", {})
    balancer = policy.get("loadBalancer", {})
    if balancer.get("simple") == "PASSTHROUGH":
        return "a PASSTHROUGH load balancer, which never chooses a pod"
    if by_subsets:
        return None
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
            "locality failover, which Istio does not allow beside weights": any(
                key.startswith("failover") for key in balancer.get("localityLbSetting", {})
            ),
        }
    )


def _first(traps: Mapping[str, bool]) -> str | None:
    return next((trap for trap, present in traps.items() if present), None)


def mislabelled(pods: Iterable[Pod], topology: Topology) -> str | None:
    """Why Istio would take one of these pods to be somewhere else, and leave it out of its site's share."""
    for pod in pods:
        label = next((label for label in _OVERRIDES if pod.labels.get(label)), None)
        if label and (node := topology.node_index.get(pod.node)) is not None:
            labels = topology.nodes[node].labels
            if pod.labels[label].split(".")[:2] != [labels.get(REGION), labels.get(ZONE)]:
                return f"the {label} label of pod {pod.name} is not its node's region and zone: remove it"
    return None
