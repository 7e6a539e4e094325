"""The placement problem that every algorithm takes, and the answer that each gives.

Units are seconds, bytes, hertz, watts, joules and requests per second. Sites, nodes and services are
indices. No solver changes any of it, arrays included: derive a variant with `dataclasses.replace`.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Any

from edgeplace_solvers.arrays import Bools, Floats, Ints

Assignment = tuple[tuple[int, ...], ...]
"""For each service, the node of each of its replicas, in ascending order."""

NO_PATH_SECONDS = 1e6
"""Stands in for an infinite latency in a search, whose sums infinity would poison."""


class Pattern(StrEnum):
    PIPELINE = "Pipeline"
    CALLS = "Calls"


class Objective(StrEnum):
    LATENCY = "Latency"
    ENERGY = "Energy"
    BALANCED = "Balanced"
    COST = "Cost"


@dataclass(frozen=True, eq=False)
class Network:
    """Site-by-site totals along the lowest-latency path. The diagonal is each site's LAN."""

    latency: Floats
    """One way. Infinite where there is no path; the other two are then 0."""
    seconds_per_byte: Floats
    joules_per_byte: Floats
    next_hop: Ints | None = None
    """The site that follows the origin on the path to each destination. With it, links queue: the link
    from a site to its next hop is shared by every flow that crosses it, at that pair's `seconds_per_byte`."""
    busy: Floats | None = None
    """For each link, by its two ends: the share of its bandwidth that other traffic takes."""
    price_per_byte: Floats | None = None
    """Money. Without it, traffic is free."""

    def links(self, origin: int, destination: int) -> Iterator[tuple[int, int]]:
        """The links that queue on a path, in order. A LAN does not."""
        if self.next_hop is not None and math.isfinite(self.latency.item(origin, destination)):
            while origin != destination:
                hop = self.next_hop.item(origin, destination)
                yield origin, hop
                origin = hop


@dataclass(frozen=True, eq=False)
class Nodes:
    """One entry per node."""

    site: Ints
    frequency: Floats
    core_power: Floats
    """Watts that one busy core adds: (maxPower - idlePower) / cores."""
    sharing_overhead: Floats
    spare_cores: Floats
    """Cores that other work leaves for this app's `rate x cycles / frequency`."""
    free: Floats
    """Nodes by resources: what pods may still request, with none of this app's pods counted."""
    cores: Floats | None = None
    """With it, pods share their node's cores, and other work keeps `cores - spare_cores` of them busy. A
    plan may then overload a node, and `spare_cores` may be negative. Without it, a node never queues, and
    a plan fits only within `spare_cores`."""
    core_price: Floats | None = None
    """Money for a second of one busy core. Without it, cores are free."""


@dataclass(frozen=True, eq=False)
class Service:
    name: str
    cycles: float
    requests: Floats
    """What one replica requests, in the columns of `Nodes.free`."""
    allowed: Bools
    """The nodes that would take a replica, given room."""
    replicas: int = 1
    sites: int = 1
    """The replicas run at this many sites, as evenly as they divide unless `uneven`. At most `replicas`."""
    pod_cores: float = 1.0
    """Without `Nodes.cores`: the cores that one replica can use, which sets a site's capacity in routing."""
    routed: bool = False
    """Whether weights steer its requests. Otherwise they are shared evenly among its replicas."""
    current: tuple[int, ...] | None = None
    """Where its replicas are now, one node each. It may no longer fit."""
    fixed: bool = False
    """It stays at `current`, where it takes up room but is never checked for fit."""
    cpu_limit: float = math.inf
    """The cores that one replica may use."""
    other_work: float = 0.0
    """Cycles a second that each replica uses apart from its requests. It slows whatever shares its node."""
    most_sites: int | None = None
    """With it, the planner chooses how many sites the replicas run at, from `sites` up to this."""
    most_per_node: int | None = None
    most_per_site: int | None = None
    """Replicas beyond these counts are crowded, which a plan avoids wherever it can."""
    avoided: Bools | None = None
    """The nodes on which a replica is crowded by other apps' pods."""
    uneven: bool = False
    """Whether its sites may have any numbers of replicas, which the planner then chooses."""

    @property
    def site_counts(self) -> range:
        """The numbers of sites that its replicas may run at."""
        return range(self.sites, max(min(self.most_sites or 0, self.replicas), self.sites) + 1)


@dataclass(frozen=True)
class Source:
    name: str
    site: int
    rate: float


@dataclass(frozen=True)
class Sink:
    name: str
    site: int


@dataclass(frozen=True)
class Flow:
    """An edge between vertices, which are numbered services first, then sources, then sinks."""

    tail: int
    head: int
    size: float
    response_size: float = 0.0
    per_request: float = 1.0


@dataclass(frozen=True, eq=False)
class Tables:
    """What `memo.per_problem` has worked out from one problem, by the function that did so."""

    made: dict[str, tuple[list[bytes], Any]] = field(default_factory=dict)
    """Each table, after a copy of the arrays that it was made from."""
    checked: dict[str, Any] = field(default_factory=dict)
    """Those whose arrays are known to be unchanged."""


@dataclass(frozen=True, eq=False)
class PlacementProblem:
    network: Network
    nodes: Nodes
    services: tuple[Service, ...]
    sources: tuple[Source, ...]
    flows: tuple[Flow, ...]
    sinks: tuple[Sink, ...] = ()
    pattern: Pattern = Pattern.PIPELINE
    objective: Objective = Objective.BALANCED
    deadline: float | None = None
    conflicts: frozenset[tuple[int, int]] = frozenset()
    """Pairs of services, lower first, that cannot share a node. `(a, a)` means one replica a node."""
    energy_price: float = 0.0
    """Seconds that a joule is worth under a budget. Objectives count latency + price x energy as latency."""
    aversions: frozenset[tuple[int, int]] = frozenset()
    """Pairs of different services, lower first, that crowd each other on any node that they share."""

    def __post_init__(self) -> None:
        # Their names are accepted too, and would otherwise match no member by identity.
        object.__setattr__(self, "pattern", Pattern(self.pattern))
        object.__setattr__(self, "objective", Objective(self.objective))

    @cached_property
    def tables(self) -> Tables:
        return Tables()


@dataclass(frozen=True)
class Cost:
    latency: float
    """Infinite if a flow has no path. Under `overload` it only ranks plans: real queues would never end."""
    energy: float
    """Joules a request."""
    power: float
    """Dynamic compute power plus link power, at the sources' rates."""
    overload: float = 0.0
    """Summed over the nodes, CPU limits and links that the plan fills: the utilisation beyond full."""
    crowding: int = 0
    """How many times replicas are closer together than their services ask."""
    money: float = 0.0
    """For a request's busy cores and its bytes on links."""


@dataclass(frozen=True)
class Placement:
    assignment: Assignment
    cost: Cost
    lower_bound: float | None = None
    """No plan has a smaller objective value, in seconds, joules, their product or money. If this plan meets
    the deadline, only those that also do are counted."""
    front: tuple[tuple[Assignment, Cost], ...] = ()
    """Plans that trade latency for energy, by rising latency, from algorithms that find them."""


class NoPlacementError(Exception):
    """No plan that fits was found."""

    def __init__(self, message: str, service: int | None = None) -> None:
        super().__init__(message)
        self.service = service
        """The service that found no room, where one is to blame."""
