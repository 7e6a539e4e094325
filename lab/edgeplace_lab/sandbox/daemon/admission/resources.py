"""What a pod requests and a node has, as the kubelet counts: CPU in millicores, and the rest in units."""

import functools
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from decimal import Decimal

from edgeplace_lab.sandbox.manifest import Manifest

_SUFFIXES = {
    **{suffix: Decimal(1000) ** power for power, suffix in enumerate("num kMGTPE", -3) if power},
    **{f"{letter}i": Decimal(1024) ** power for power, letter in enumerate("KMGTPE", 1)},
}


def allocatable_of(node: Manifest) -> Counter[str]:
    return _amounts(node["status"].get("allocatable", {}))


def requests_of(pod: Manifest) -> Counter[str]:
    """The most that it needs at any one time. It also takes one of the node's `pods`."""
    spec = pod["spec"]
    sidecars: Counter[str] = Counter()
    peak: Counter[str] = Counter()
    for container in spec.get("initContainers", []):
        peak |= sidecars + _requests(container)
        if is_sidecar(container):
            sidecars += _requests(container)
    peak |= sum(map(_requests, spec["containers"]), sidecars)
    # A request of the whole pod replaces those of its containers.
    whole = Counter({**peak, **_requests(spec), "pods": 1})
    return whole + _amounts(spec.get("overhead", {}))


def total_requests(pods: Iterable[Manifest]) -> Counter[str]:
    return sum(map(requests_of, pods), Counter())


def is_sidecar(init_container: Manifest) -> bool:
    return init_container.get("restartPolicy") == "Always"


def is_extended(resource: str) -> bool:
    return "/" in resource and "kubernetes.io/" not in resource


def _requests(spec: Manifest) -> Counter[str]:
    return _amounts(spec.get("resources", {}).get("requests", {}))


def _amounts(quantities: Mapping[str, str]) -> Counter[str]:
    return Counter({name: _amount(text, 1000 if name == "cpu" else 1) for name, text in quantities.items()})


@functools.lru_cache(maxsize=4096)
def _amount(quantity: str, scale: int) -> int:
    """The API server has already checked the quantity."""
    number = quantity.rstrip("numkKMGTPEi")
    return math.ceil(Decimal(number) * _SUFFIXES.get(quantity[len(number) :], 1) * scale)
