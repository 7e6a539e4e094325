"""Spreading requests further than the cost model would, where sites are close.

The model takes arrivals for Poisson, at rates that it knows. But Envoy deals weighted picks out in turn, so
an origin that sends a site the share p of its requests sends it a stream with only p times Poisson's
variance. A wait grows with that variance, which makes a flow f cost about `wait x f x p` more than a
perfectly smooth one. An error in one origin's rate is also diluted by p. So the objective gains a
quadratic term, and the slot stays convex.
"""

from dataclasses import dataclass, replace

import numpy as np

from edgeplace_solvers.arrays import Floats
from edgeplace_solvers.routing.cost import flows_of
from edgeplace_solvers.routing.overload import normalise, share_by_capacity
from edgeplace_solvers.routing.problem import Pull, Routing, RoutingProblem
from edgeplace_solvers.routing.queues import Queues


@dataclass(frozen=True)
class Caution:
    """The defaults were chosen with `benchmarks.routing_spread`."""

    smoothing: float = 0.5
    """The part of a wait that spreading can save."""
    insurance: float = 0.4
    """The part of the run that is at stake in a burst at a full site, even if nothing waits there yet."""
    tail: float = 1.0
    """How much more a wait counts than other time, as it is waits that make the slowest requests."""

    def scaled(self, part: float) -> "Caution":
        """At 0, the cost model is taken at its word."""
        return Caution(part * self.smoothing, part * self.insurance, part * self.tail)


def with_spreading(problem: RoutingProblem, best: Routing, caution: Caution | None = None) -> RoutingProblem:
    """The problem whose optimum is `best`, drawn toward an even spread as far as that pays.

    In the even spread, every origin divides its requests as `best` divides all of them. So it moves no load
    by itself, and a site that `best` avoids, for its energy or its speed, draws none.
    """
    if problem.queues is None or not 0 < best.cost.latency < np.inf:
        return problem
    # It fades as energy comes to outweigh latency, so that a budget can still reach its least power.
    caution = (caution or Caution()).scaled(best.cost.latency / max(best.cost.objective, best.cost.latency))
    flows = flows_of(problem, [weights / 100 for weights in best.weights])
    demand, load = flows.sum(axis=2), flows.sum(axis=1)
    pairs = list(zip(problem.stages, load, strict=True))
    even = np.array([normalise(stage.usable * served) for stage, served in pairs])
    exposed = np.array(
        [s.idle_run * np.minimum(served * s.utilisation_per_request, 1) for s, served in pairs]
    )
    at_stake = caution.smoothing * _waits(problem.queues, flows) + caution.insurance * exposed[:, None, :]

    sharings = share_by_capacity(problem)
    # A caller's site that `best` leaves idle may yet get requests, and its calls must then be free to leave.
    rate = np.maximum(demand, [sharing.demand for sharing in sharings])
    free = (rate > 0) & ~np.array([sharing.overloaded for sharing in sharings])
    stiffness = 2 * at_stake / np.where(free, rate, np.inf)[:, :, None]
    queues = replace(problem.queues, overhead=(1 + caution.tail) * problem.queues.overhead)
    return replace(problem, queues=queues, pull=Pull(demand[:, :, None] * even, stiffness))


def _waits(queues: Queues, flows: Floats) -> Floats:
    """The seconds that a request waits on each edge, at these flows."""
    load = queues.load(flows)
    own = queues.unrouted + load
    per_load = queues.waiting(load).seconds / np.where(own > 0, own, np.inf)
    waits = np.bincount(queues.edge, queues.use * per_load[queues.queue], flows.size)
    return waits.astype(np.float64).reshape(flows.shape)
