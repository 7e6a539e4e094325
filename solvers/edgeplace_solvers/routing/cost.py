"""What a routing costs, in total and at the margin."""

from collections.abc import Sequence

import numpy as np

from edgeplace_solvers.arrays import Floats, Ints
from edgeplace_solvers.queueing import slowdown
from edgeplace_solvers.routing.problem import RoutingCost, RoutingProblem, Stage


def evaluate(problem: RoutingProblem, weights: Sequence[Ints]) -> RoutingCost:
    """The cost of whole-percent weights, one matrix a stage.

    Latency and objective are infinite if the weights lose requests that could be served: they send some
    to a site with no capacity or no path, or give an origin with demand no weights. Requests that
    can reach no capacity at all are left out, since no weights would help them.
    """
    seconds = watts = entering = 0.0
    loads: list[Floats] = []
    every_flow: list[Floats] = []
    for stage, percent in zip(problem.stages, weights, strict=True):
        servable = stage.usable.any(axis=1)
        demand = stage.total_demand(loads) * servable
        flows = demand[:, None] * (percent / 100) * stage.usable
        load = flows.sum(axis=0)
        loads.append(load)
        every_flow.append(flows)
        sent = flows > 0
        at_sites = load * stage.idle_run if problem.queues else time_at_sites(stage, load)
        seconds += float(flows[sent] @ stage.transfer[sent] + at_sites.sum())
        watts += float(flows[sent] @ stage.energy[sent])
        entering += float(stage.demand @ servable)
        if (flows.sum(axis=1) < demand * (1 - 1e-9)).any():
            seconds = np.inf
    if problem.queues:
        seconds += problem.queues.added_wait(every_flow)
    pulled = problem.pull.seconds(np.array(every_flow)) if problem.pull else 0.0
    per_request = 1 / entering if entering else 0.0
    return RoutingCost(
        latency=seconds * per_request,
        power=watts + problem.base_power,
        objective=(seconds + pulled + problem.energy_price * watts) * per_request,
    )


def time_at_sites(stage: Stage, load: Floats) -> Floats:
    """The seconds that requests spend at each site each second. `load` has sites on its last axis."""
    return load * stage.idle_run * slowdown(load * stage.utilisation_per_request)


def marginal_time(stage: Stage, load: Floats) -> Floats:
    """The seconds that one more request at each site adds to the time of all requests."""
    step = 1e-7 * np.where(stage.capacity > 0, stage.capacity, 1.0)
    return (time_at_sites(stage, load + step) - time_at_sites(stage, load)) / step


def loads_of(problem: RoutingProblem, shares: Sequence[Floats]) -> list[Floats]:
    loads: list[Floats] = []
    for stage, share in zip(problem.stages, shares, strict=True):
        loads.append(stage.total_demand(loads) @ share)
    return loads


def flows_of(problem: RoutingProblem, shares: Sequence[Floats]) -> Floats:
    """Requests a second, as stages by origins by destinations."""
    loads = loads_of(problem, shares)
    return np.array(
        [s.total_demand(loads)[:, None] * share for s, share in zip(problem.stages, shares, strict=True)]
    )


def costs_to_go(problem: RoutingProblem, shares: Sequence[Floats]) -> list[Floats]:
    """Each stage's `edge_cost`, plus the least marginal cost of the calls that its destination then makes."""
    costs = [stage.edge_cost(problem.energy_price) for stage in problem.stages]
    if any(stage.callers for stage in problem.stages):
        loads = loads_of(problem, shares)
        for index, stage in reversed(list(enumerate(problem.stages))):
            cheapest = (costs[index] + marginal_time(stage, loads[index])).min(axis=1)
            for caller, count in stage.callers:
                costs[caller] += count * np.where(np.isfinite(cheapest), cheapest, 0.0)
    return costs
