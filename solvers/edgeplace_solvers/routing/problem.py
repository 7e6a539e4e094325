"""One slot of the routing problem, and the answer that every router gives."""

from dataclasses import dataclass

from edgeplace_solvers.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Stage:
    """One routed service. Vectors are by site; matrices are origin by destination."""

    demand: Floats
    """Requests per second that start at each site, apart from those of `callers`."""
    capacity: Floats
    """Requests per second that each site can serve; 0 where it has no ready pod."""
    run: Floats
    """Seconds that a request takes at an idle site."""
    transfer: Floats
    """Seconds on the network, both ways. Infinite where there is no path."""
    energy: Floats
    """Joules a request: the links, and the work at the destination."""
    callers: tuple[tuple[int, float], ...] = ()
    """Earlier stages that call this one from wherever they are served, with their calls per request."""


@dataclass(frozen=True, eq=False)
class RoutingProblem:
    """Minimise the time that all requests spend each second, plus `energy_price` x power."""

    stages: tuple[Stage, ...]
    energy_price: float = 0.0
    """Seconds that a joule is worth: the virtual queue over the Lyapunov weight, Q / V."""
    standby_weight: int = 0
    """The percent that each origin gives its best other site, if it would otherwise use only one."""


@dataclass(frozen=True)
class RoutingCost:
    latency: float
    """Mean seconds a request, over the requests that enter from outside the stages."""
    power: float
    objective: float
    """Latency plus the priced energy of a request. Finite even past a site's capacity."""


@dataclass(frozen=True, eq=False)
class Routing:
    weights: tuple[Ints, ...]
    """For each stage, whole percent. A row sums to 100, or to 0 if its origin reaches no capacity."""
    cost: RoutingCost
    overloaded: tuple[bool, ...]
    """For each stage: demand is past 95% of its capacity, so load is shared by capacity."""
