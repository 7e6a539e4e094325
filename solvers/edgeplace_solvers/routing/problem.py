"""One slot of the routing problem, and the answer that every router gives."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edgeplace_solvers.arrays import Bools, Floats, Ints
from edgeplace_solvers.routing.queues import Queues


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
    """Seconds on the network, both ways, and onward to what is not routed. Infinite with no path."""
    energy: Floats
    """Joules a request: the links, and the work at the destination."""
    callers: tuple[tuple[int, float], ...] = ()
    """Earlier stages that call this one from wherever they are served, with their calls per request."""

    @cached_property
    def usable(self) -> Bools:
        """Whether an origin can send to a site: there is a path, and capacity at its end."""
        return np.isfinite(self.transfer) & (self.capacity > 0)

    @cached_property
    def idle_run(self) -> Floats:
        """`run`, but 0 at a site with no capacity, whatever was given there."""
        return np.where(self.capacity > 0, self.run, 0.0)

    @cached_property
    def utilisation_per_request(self) -> Floats:
        return 1 / np.where(self.capacity > 0, self.capacity, np.inf)

    def total_demand(self, loads: Sequence[Floats]) -> Floats:
        """All that starts at each site, given the load on each site of the earlier stages."""
        return sum((count * loads[caller] for caller, count in self.callers), self.demand)

    def edge_cost(self, energy_price: float) -> Floats:
        """Seconds a request, apart from its time at the site. Infinite where it cannot be sent."""
        return np.where(
            self.usable, self.transfer + energy_price * np.where(self.usable, self.energy, 0), np.inf
        )


@dataclass(frozen=True, eq=False)
class Pull:
    """A cost on flows that stray from a target. The arrays are stages by origins by destinations."""

    target: Floats
    """Requests a second."""
    stiffness: Floats

    def seconds(self, flows: Floats) -> float:
        """What these flows are charged each second."""
        return float((self.stiffness * (flows - self.target) ** 2).sum() / 2)

    def slope(self, flows: Floats) -> Floats:
        return self.stiffness * (flows - self.target)


@dataclass(frozen=True, eq=False)
class RoutingProblem:
    """Minimise the time that all requests spend each second, plus `energy_price` x power."""

    stages: tuple[Stage, ...]
    energy_price: float = 0.0
    """Seconds that a joule is worth: the virtual queue over the Lyapunov weight, Q / V."""
    standby_weight: int = 0
    """The percent that each origin gives its best other site, if it would otherwise use only one."""
    base_power: float = 0.0
    """Watts that the app draws whatever the weights, such as in services that are not routed."""
    queues: Queues | None = None
    """What requests wait at. Without it, each site of each stage is taken for one server."""
    pull: Pull | None = None
    """Part of the objective, but not of the latency. Only `auto` heeds it, and only with `queues`."""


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


class NoModelError(Exception):
    """The imitation-learned router has no model, or its model was not trained for such a problem."""
