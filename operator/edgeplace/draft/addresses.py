"""Finds calls in manifests: Services' addresses in variables and arguments."""

import re
from collections.abc import Iterator

from edgeplace.draft.evidence import Call, Evidence
from edgeplace.draft.inventory import Inventory

_CREDENTIALS = re.compile(r"(?<=//)[^/@\s]*@|^[^/@\s]*@(?:tcp\()?")
_ADDRESS = re.compile(
    r"(?:(?P<scheme>:///?)|(?<![\w./:$-]))(?P<host>[a-z][a-z0-9.-]*)(?P<port>:[0-9]{2,5})?(?![\w=.-])"
)
_NAMES_A_HOST = re.compile(
    r"(?:addr|address|host|hostname|url|uri|endpoint|server|service|upstream|backend|target|broker)(?:e?s)?$",
    re.IGNORECASE,
)


def find_addresses(inventory: Inventory, evidence: Evidence) -> None:
    """Only settings' names are kept, since their values may hold passwords."""
    for program in inventory.programs:
        for setting, value in inventory.settings(program):
            for host, has_port in _hosts(setting, value, inventory.namespace):
                if host not in inventory.backends:
                    if has_port and host != "localhost" and _NAMES_A_HOST.search(setting):
                        evidence.unknown.setdefault(host, f"{program.name} ({setting})")
                    continue
                callees = inventory.backends[host]
                # A replica that names its own Service is advertising itself, or looking for its peers.
                if all(callee.name != program.name for callee in callees):
                    pods = sum(max(callee.replicas, 1) for callee in callees)
                    for callee in callees:
                        share = max(callee.replicas, 1) / pods
                        evidence.named.setdefault(Call(program.name, callee.name), (setting, share))


def _hosts(setting: str, value: str, namespace: str) -> Iterator[tuple[str, bool]]:
    """A bare word, such as `orders`, may be a database or a user, so the setting must vouch for it."""
    for match in _ADDRESS.finditer(_CREDENTIALS.sub("", value)):
        labels = match["host"].rstrip(".").split(".")
        local = labels[: labels.index("svc", 1)] if "svc" in labels[1:] else labels
        if len(local) > 1 and local[-1] == namespace:
            yield local[-2], bool(match["port"])
        elif len(labels) == 2 and re.search(r"-[0-9]+$", labels[0]):
            yield labels[1], False  # A StatefulSet's pod, through its headless Service.
        elif len(labels) == 1 and (match["scheme"] or match["port"] or _NAMES_A_HOST.search(setting)):
            yield labels[0], bool(match["port"])
