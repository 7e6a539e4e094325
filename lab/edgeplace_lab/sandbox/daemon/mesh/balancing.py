"""How a traffic policy divides a caller's requests between localities: by weight, or by priority."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from edgeplace.snapshot.nodes import HOSTNAME, REGION, ZONE
from edgeplace_lab.sandbox.daemon.mesh.callers import SUBZONE, Caller, Locality
from edgeplace_lab.sandbox.manifest import Manifest

_PREFERENCES = {
    "PreferClose": [REGION, ZONE],
    "PreferSameZone": [REGION, ZONE],
    "PreferSameNode": [REGION, ZONE, SUBZONE, HOSTNAME],
}


@dataclass(frozen=True)
class Endpoint:
    pod: Manifest
    labels: dict[str, str]
    ready: bool

    @property
    def address(self) -> str:
        return str(self.pod["status"]["podIP"])


@dataclass(frozen=True)
class Group:
    """The pods at one locality and priority."""

    locality: Locality
    endpoints: Sequence[Endpoint]
    weight: int
    priority: int = 0


@dataclass(frozen=True)
class Upstream:
    groups: Sequence[Group]
    policy: Manifest
    """The trafficPolicy that applies."""
    weighted: bool = False
    """Whether a request picks a locality by weight before it picks a pod."""
    panic_percent: int = 0
    """With a smaller share of healthy pods than this, Envoy uses the others too."""


def balanced(caller: Caller, service: Manifest, endpoints: Sequence[Endpoint], policy: Manifest) -> Upstream:
    preference = _PREFERENCES.get(service["spec"].get("trafficDistribution", ""))
    panic = policy.get("outlierDetection", {}).get("minHealthPercent", 0)
    # Unready pods are listed, and thin their locality's weight, unless a panic could send requests to them.
    endpoints = [each for each in endpoints if each.ready or preference or not panic]
    if preference and caller.via != "waypoint":
        panic = 0
    balancer, detects = policy.get("loadBalancer", {}), "outlierDetection" in policy
    if (aware := balancer.get("zoneAwareLbSetting")) is not None:
        active = aware.get("enabled") is not False and caller.via != "waypoint"
        groups = _grouped(endpoints, _by_region(caller, aware) if active else _level)
        return Upstream(groups, policy, False, panic)

    setting = balancer.get("localityLbSetting")
    if setting is None and preference:
        setting, detects = {"failoverPriority": preference}, True
    setting = setting or {}
    if setting.get("enabled") is False:
        return Upstream(_grouped(endpoints, _level), policy, False, panic)
    if distribute := setting.get("distribute"):
        groups = _grouped(endpoints, _level)
        shares = next((entry["to"] for entry in distribute if caller.locality.matches(entry["from"])), None)
        # A caller that no entry names still picks a locality first, by its number of pods.
        return Upstream(list(_distributed(groups, shares)) if shares else groups, policy, True, panic)
    # Outlier detection alone turns on failover, which keeps traffic as near as it can.
    groups = _grouped(endpoints, _by_nearness(caller, setting) if detects else _level)
    weighted = detects and bool(setting.get("failover") or setting.get("failoverPriority"))
    return Upstream(groups, policy, weighted, panic)


def evenly(endpoints: Sequence[Endpoint]) -> Upstream:
    """What kube-proxy does for a caller with no proxy."""
    ready = [each for each in endpoints if each.ready]
    return Upstream(_grouped(ready, _level), {"loadBalancer": {"simple": "RANDOM"}})


_Rank = Callable[[Endpoint], tuple[int, ...]]


def _grouped(endpoints: Sequence[Endpoint], rank: _Rank) -> list[Group]:
    found = defaultdict(list)
    for endpoint in endpoints:
        found[Locality.of(endpoint.labels), rank(endpoint)].append(endpoint)
    ranks = sorted({each for _, each in found})
    return [
        Group(place, found[place, each], len(found[place, each]), ranks.index(each))
        for place, each in sorted(found)
    ]


def _distributed(groups: Sequence[Group], shares: Mapping[str, int]) -> Iterator[Group]:
    """A share that covers several localities is split by their pods. Unlisted localities get nothing."""
    for pattern, share in shares.items():
        covered = [group for group in groups if group.locality.matches(pattern)]
        total = sum(group.weight for group in covered)
        for group in covered:
            yield Group(group.locality, group.endpoints, math.ceil(share * group.weight / total))


def _level(endpoint: Endpoint) -> tuple[int, ...]:
    return ()


def _by_nearness(caller: Caller, setting: Manifest) -> _Rank:
    priorities, origin = setting.get("failoverPriority") or [], caller.locality

    def rank(endpoint: Endpoint) -> tuple[int, ...]:
        place, mismatch = Locality.of(endpoint.labels), _mismatch(caller, endpoint, priorities)
        if priorities and not setting.get("failover"):
            return (mismatch,)
        within = (place.zone != origin.zone) * 2 or place.subzone != origin.subzone
        abroad = _abroad(origin, place, setting)
        return mismatch, abroad, 0 if abroad else within

    return rank


def _by_region(caller: Caller, setting: Manifest) -> _Rank:
    return lambda endpoint: (
        _mismatch(caller, endpoint, setting.get("failoverPriority") or []),
        _abroad(caller.locality, Locality.of(endpoint.labels), setting),
    )


def _abroad(origin: Locality, place: Locality, setting: Manifest) -> int:
    preferred = [
        each.get("to") for each in setting.get("failover") or [] if each.get("from") == origin.region
    ]
    return 0 if place.region == origin.region else 1 if place.region in preferred[:1] else 2


def _mismatch(caller: Caller, endpoint: Endpoint, priorities: Sequence[str]) -> int:
    """How many labels are left at the first that differs. `label=value` compares with that value."""
    for index, entry in enumerate(priorities):
        label, fixed, value = entry.partition("=")
        if endpoint.labels.get(label, "") != (value if fixed else caller.labels.get(label, "")):
            return len(priorities) - index
    return 0
