"""Which DestinationRule and VirtualService a caller gets for a Service. Both kinds come oldest first."""

import fnmatch
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from edgeplace_lab.sandbox.daemon.mesh.callers import DOMAIN, ROOT_NAMESPACE, Caller, Destination
from edgeplace_lab.sandbox.manifest import Manifest, selects


@dataclass
class _Merged:
    """Rules for one host that istiod has made into one."""

    exported: frozenset[str]
    selector: Manifest | None
    spec: Manifest


def qualified(host: str, namespace: str) -> str:
    return host if "." in host or host == "*" else f"{host}.{namespace}{DOMAIN}"


def destination_rule(rules: Sequence[Manifest], destination: Destination) -> Manifest:
    """The spec that applies, or an empty one.

    The search stops at the first namespace with a rule for the host, even one that selects other callers.
    """
    caller = destination.caller
    own = [rule for rule in rules if _namespace(rule) == caller.namespace]
    usable = _is_private if caller.namespace == ROOT_NAMESPACE else _serves_own_namespace
    found = _merged(filter(usable, own), destination.host)
    for namespace in (destination.namespace, ROOT_NAMESPACE):
        shared = (rule for rule in rules if _namespace(rule) == namespace and not _is_private(rule))
        found = found or [
            each
            for each in _merged(shared, destination.host)
            if not each.exported or each.exported & {"*", caller.namespace}
        ]
    for each in found:
        if each.selector is not None and selects(each.selector.get("matchLabels", {}), caller.labels):
            return each.spec
    return next((each.spec for each in reversed(found) if each.selector is None), {})


def policy_for(rule: Manifest, subset: Manifest, port: int | None) -> Manifest:
    """A subset's settings replace the rule's one by one. A port's replace them all."""
    policy, own = rule.get("trafficPolicy") or {}, subset.get("trafficPolicy") or {}
    return _port_level(own, port) or ((_port_level(policy, port) or policy) | own)


def virtual_service(virtual_services: Sequence[Manifest], destination: Destination) -> Manifest | None:
    caller = destination.caller
    visible = sorted(
        (each for each in virtual_services if _is_bound(each, caller) and _reach(each, caller) is not None),
        key=lambda each: _reach(each, caller) or 0,
    )
    hosts = [
        (qualified(host, _namespace(each)), each)
        for each in visible
        for host in each["spec"].get("hosts") or []
    ]
    if caller.via == "gateway":
        # A load does not know a gateway's public names, so it takes one that leads to the Service.
        return next((each for _, each in hosts if destination.host in _targets(each)), None)
    best = _most_specific((host for host, _ in hosts), destination.host)
    return next((each for host, each in hosts if host == best), None)


def takes(route: Manifest, caller: Caller) -> bool:
    """Whether a route takes a request for `/` that has none of the user's headers."""

    def holds(match: Manifest) -> bool:
        if not match.keys() <= {"name", "port", "uri", "sourceLabels", "sourceNamespace", "gateways"}:
            return False
        if "/" not in match.get("uri", {"prefix": "/"}).values():
            return False
        if caller.via == "waypoint" and (match.get("sourceLabels") or match.get("sourceNamespace")):
            return False
        if match.get("gateways"):
            return _names(match["gateways"], caller)
        return match.get("sourceNamespace", caller.namespace) == caller.namespace and selects(
            match.get("sourceLabels", {}), caller.labels
        )

    return any(map(holds, route.get("match") or [{}]))


def _merged(rules: Iterable[Manifest], host: str) -> list[_Merged]:
    """The rules for the most specific host. Of those that are merged, only the first policy survives."""
    hosts = [(qualified(rule["spec"]["host"], _namespace(rule)), rule) for rule in rules]
    best = _most_specific((name for name, _ in hosts), host)
    matching = [rule for name, rule in hosts if name == best]
    merged: list[_Merged] = []
    for rule in sorted(matching, key=lambda rule: "workloadSelector" not in rule["spec"]):
        spec, exported = rule["spec"], _exported(rule)
        selector, separate = spec.get("workloadSelector"), True
        for earlier in merged:
            same_reach = exported == earlier.exported
            other_callers = None not in (selector, earlier.selector) and selector != earlier.selector
            if other_callers or not (same_reach or (earlier.exported and exported > earlier.exported)):
                separate = True
                continue
            separate = not same_reach and selector != earlier.selector
            earlier.spec = {
                "trafficPolicy": earlier.spec.get("trafficPolicy") or spec.get("trafficPolicy"),
                "subsets": [*earlier.spec.get("subsets", []), *spec.get("subsets", [])],
            }
        if separate:
            merged.append(_Merged(exported, selector, spec))
    return merged


def _most_specific(patterns: Iterable[str], host: str) -> str | None:
    matching = (pattern for pattern in patterns if fnmatch.fnmatchcase(host, pattern))
    return max(matching, key=lambda pattern: ("*" not in pattern, len(pattern)), default=None)


def _namespace(manifest: Manifest) -> str:
    return str(manifest["metadata"]["namespace"])


def _exported(rule: Manifest) -> frozenset[str]:
    return frozenset(["."] if "workloadSelector" in rule["spec"] else rule["spec"].get("exportTo") or [])


def _is_private(rule: Manifest) -> bool:
    return _exported(rule) in ({"."}, {_namespace(rule)})


def _serves_own_namespace(rule: Manifest) -> bool:
    return not _exported(rule) or bool(_exported(rule) & {"*", ".", _namespace(rule)})


def _port_level(policy: Manifest, port: int | None) -> Manifest | None:
    levels = policy.get("portLevelSettings") or []
    return next((level for level in levels if level.get("port", {}).get("number") == port), None)


def _is_bound(virtual: Manifest, caller: Caller) -> bool:
    return _names(virtual["spec"].get("gateways") or ["mesh"], caller)


def _names(gateways: Sequence[str], caller: Caller) -> bool:
    """`mesh` means sidecars and waypoints. The sandbox's gateway answers to every other name."""
    return any((name == "mesh") != (caller.via == "gateway") for name in gateways)


def _reach(virtual: Manifest, caller: Caller) -> int | None:
    """Private ones come first, then those exported by name, then public ones. None if it is hidden."""
    own, exported = _namespace(virtual), virtual["spec"].get("exportTo") or ["*"]
    if own == caller.namespace and {".", own} & set(exported):
        return 0
    return 1 if caller.namespace in exported else 2 if "*" in exported else None


def _targets(virtual: Manifest) -> set[str]:
    return {
        qualified(entry["destination"]["host"], _namespace(virtual))
        for route in virtual["spec"].get("http") or []
        for entry in route.get("route") or []
    }
