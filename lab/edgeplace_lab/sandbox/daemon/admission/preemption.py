"""The pods that a kubelet ends, so that a critical pod fits."""

from collections import Counter
from collections.abc import Sequence

from edgeplace_lab.sandbox.daemon.admission.resources import requests_of, total_requests
from edgeplace_lab.sandbox.manifest import Manifest

_CRITICAL_PRIORITY = 2_000_000_000
_MOST_PROTECTED_FIRST = ("Guaranteed", "Burstable", "BestEffort")


def is_critical(pod: Manifest) -> bool:
    return _priority(pod) >= _CRITICAL_PRIORITY


def preemptable(pod: Manifest, active: Sequence[Manifest]) -> list[Manifest]:
    return [other for other in active if _priority(other) < _priority(pod)]


def victims(candidates: Sequence[Manifest], lacking: Counter[str]) -> list[Manifest]:
    """A class of service gives up only what all the classes below it cannot. The candidates must suffice."""
    chosen: list[Manifest] = []
    below = list(candidates)
    for qos_class in _MOST_PROTECTED_FIRST:
        peers = [pod for pod in below if pod["status"]["qosClass"] == qos_class]
        below = [pod for pod in below if pod["status"]["qosClass"] != qos_class]
        while rest := lacking - total_requests([*chosen, *below]):
            chosen.append(_closest(peers, rest))
            peers.remove(chosen[-1])
    return chosen


def _closest(pods: Sequence[Manifest], lacking: Counter[str]) -> Manifest:
    """The pod that leaves the least lacking, and of several such the smallest."""

    def rank(pod: Manifest) -> tuple[float, int, int]:
        requests = requests_of(pod)
        left = sum((amount / lacking[name]) ** 2 for name, amount in (lacking - requests).items())
        return left, requests["memory"], requests["cpu"]

    return min(pods, key=rank)


def _priority(pod: Manifest) -> int:
    return int(pod["spec"].get("priority", 0))
