"""Whether a pod suits a node's labels and taints, and the ports that are free there."""

import re
from collections.abc import Iterable, Mapping

from edgeplace_lab.sandbox.daemon.admission.resources import is_sidecar
from edgeplace_lab.sandbox.manifest import Manifest, key_of, labels_of, selects

_EVERY_ADDRESS = "0.0.0.0"
_INTEGER = re.compile(r"[+-]?[0-9]+")


def matches_node_affinity(pod: Manifest, node: Manifest) -> bool:
    """Its nodeSelector, and any one term of its required affinity."""
    affinity = pod["spec"].get("affinity", {}).get("nodeAffinity", {})
    required = affinity.get("requiredDuringSchedulingIgnoredDuringExecution")
    return selects(pod["spec"].get("nodeSelector", {}), labels_of(node)) and (
        required is None or any(_matches_term(term, node) for term in required["nodeSelectorTerms"])
    )


def _matches_term(term: Manifest, node: Manifest) -> bool:
    """An empty term matches no node."""
    results = [
        *(_holds(each, labels_of(node)) for each in term.get("matchExpressions", [])),
        *(_holds(each, {"metadata.name": key_of(node)}) for each in term.get("matchFields", [])),
    ]
    return bool(results) and all(results)


def _holds(requirement: Manifest, labels: Mapping[str, str]) -> bool:
    value, values = labels.get(requirement["key"]), requirement.get("values", [])
    match operator := requirement["operator"]:
        case "In" | "NotIn":
            return (value in values) == bool(operator == "In")
        case "Exists" | "DoesNotExist":
            return (value is not None) == bool(operator == "Exists")
    if value is None or not (_INTEGER.fullmatch(value) and _INTEGER.fullmatch(values[0])):
        return False
    return int(value) > int(values[0]) if operator == "Gt" else int(value) < int(values[0])


def tolerates(pod: Manifest, taint: Manifest) -> bool:
    return any(
        each.get("effect", "") in ("", taint["effect"])
        and each.get("key", "") in ("", taint["key"])
        and (each.get("operator") == "Exists" or each.get("value", "") == taint.get("value", ""))
        for each in pod["spec"].get("tolerations", [])
    )


def has_free_ports(pod: Manifest, others: Iterable[Manifest]) -> bool:
    return not (wanted := _host_ports(pod)) or not any(
        port == taken and (address == holder or _EVERY_ADDRESS in (address, holder))
        for other in others
        for holder, taken in _host_ports(other)
        for address, port in wanted
    )


def _host_ports(pod: Manifest) -> list[tuple[str, str]]:
    """Each as an address, and a number with its protocol. An init container that ends holds none."""
    spec = pod["spec"]
    return [
        (port.get("hostIP", _EVERY_ADDRESS), f"{port['hostPort']}/{port.get('protocol', 'TCP')}")
        for container in (*spec["containers"], *filter(is_sidecar, spec.get("initContainers", [])))
        for port in container.get("ports", [])
        if port.get("hostPort")
    ]
