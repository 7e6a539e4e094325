"""What Prometheus had to say. A figure that is missing or absurd is None or absent here, never zero."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import Literal

from edgeplace.snapshot.base import Key
from edgeplace.snapshot.supply import Supply
from edgeplace_solvers.online.forecast import History

DEFAULT_WINDOW = 60.0
BUSY_ENOUGH = 0.2
"""A node's draw tells what a busy core adds only once this much more of its CPU is in use."""
_DEVIATIONS = 3.5
"""Chance alone sets two counts further apart than this about once in 2,000 times."""


def within_noise(rate: float, other: float, window: float = DEFAULT_WINDOW) -> bool:
    """Whether one steady demand could be measured at both rates, since requests arrive at random."""
    return (rate - other) ** 2 <= _DEVIATIONS**2 * (rate + other) / window


@dataclass(frozen=True)
class Reading:
    value: float
    held: bool = False
    """The metric has gone, and this is its last value."""


@dataclass(frozen=True)
class Calls:
    """The requests of one caller."""

    caller: Key
    """The calling workload."""
    node: str
    """Where they start. Empty if that is not known."""
    rate: float
    seconds: float | None = None
    request_bytes: float | None = None
    response_bytes: float | None = None
    counted_by: Literal["source", "waypoint", "ingress", "destination"] = field(
        default="source", kw_only=True
    )
    """Whose count it is. Requests that a waypoint counts start at its node, as far as weights go."""


@dataclass(frozen=True)
class Stream:
    """One caller's TCP traffic, in which a proxy can count bytes but not requests."""

    caller: Key
    node: str
    """Where it starts. Empty if that is not known."""
    inbound: float
    """Bytes a second from the caller."""
    outbound: float | None = None
    """Bytes a second back."""


@dataclass(frozen=True)
class Served:
    """Requests that a workload's pods on one node answered."""

    node: str
    rate: float
    seconds: float


@dataclass(frozen=True)
class Readings:
    enabled: bool = False
    """Whether there is a Prometheus to ask."""
    failure: str | None = None
    """Why it gave no answer."""
    window: float = DEFAULT_WINDOW
    """The seconds that rates are averaged over."""
    busy: Mapping[str, float] = field(default_factory=dict)
    """By node: the share of its CPU in use."""
    pod_cpu: Mapping[Key, float] = field(default_factory=dict)
    """By pod: the cores that its containers use."""
    unmatched: tuple[str, ...] = ()
    """The instances whose CPU use belongs to no Node that could be told."""
    frequency: Mapping[str, Reading] = field(default_factory=dict)
    """By node: hertz at full performance."""
    power: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """By node: watts and the busy share, from when it was last busy enough to tell its power curve."""
    package_floor: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """By node whose meter covers only the CPU package: watts and the busy share, at its quietest."""
    unmetered: frozenset[str] = frozenset()
    """The nodes whose `power` is held, since their meter has gone."""
    metered: Mapping[str, float] = field(default_factory=dict, kw_only=True)
    """By node whose meter covers all of it: the watts that it draws now."""
    round_trips: Mapping[tuple[str, str], Reading] = field(default_factory=dict)
    """By pair of nodes: seconds."""
    calls: Mapping[Key, tuple[Calls, ...]] = field(default_factory=dict)
    """By Service: requests as the caller's Istio proxy counts them, or else the Service's waypoint."""
    ingress: Mapping[Key, tuple[Calls, ...]] = field(default_factory=dict)
    """By Service: requests as Traefik or ingress-nginx counts them."""
    unmatched_backends: tuple[str, ...] = ()
    """The backends that an ingress controller sends requests to, and that match no Service."""
    arrivals: Mapping[Key, tuple[Calls, ...]] = field(default_factory=dict)
    """By workload: requests from callers with no proxy, as its own proxy counts them."""
    streams: Mapping[Key, tuple[Stream, ...]] = field(default_factory=dict)
    """By workload."""
    served: Mapping[Key, tuple[Served, ...]] = field(default_factory=dict)
    """By workload. One whose proxies count no requests just now has an empty entry."""
    streaming: frozenset[Key] = frozenset()
    """The workloads that serve gRPC streams. Their requests' durations are no latency, and are left out."""
    supplies: Mapping[str, Supply] = field(default_factory=dict)
    """By site."""
    demand: Mapping[Key, History] = field(default_factory=dict)
    """By Service: requests per second over the last days. Only read where there is a battery."""

    @cached_property
    def calls_by_caller(self) -> Mapping[Key, list[Calls]]:
        found = defaultdict(list)
        for call in chain.from_iterable(self.calls.values()):
            found[call.caller].append(call)
        return dict(found)

    def request_rate(self, key: Key) -> float:
        """The present value of `demand[key]`. An ingress and a proxy may both count the same requests."""
        meshed = (*self.calls.get(key, ()), *self.arrivals.get(key, ()))
        return max(sum(call.rate for call in counted) for counted in (meshed, self.ingress.get(key, ())))
