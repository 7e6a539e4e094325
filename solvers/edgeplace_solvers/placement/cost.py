"""The cost model: what a plan costs, and which of two plans is better. Every algorithm is judged by it."""

import math
from dataclasses import dataclass
from operator import mul
from typing import NamedTuple

import numpy as np

from edgeplace_solvers.arrays import Floats
from edgeplace_solvers.placement.crowding import crowding
from edgeplace_solvers.placement.graph import graph_of
from edgeplace_solvers.placement.money import money_per_request
from edgeplace_solvers.placement.problem import Assignment, Cost, Objective, Pattern, PlacementProblem
from edgeplace_solvers.placement.split import Routes
from edgeplace_solvers.placement.traffic import Traffic, follow

TOLERANCE = 1e-9
"""Costs that differ by less than this fraction differ only by rounding."""


class Rank(NamedTuple):
    """A sort key, best first."""

    overload: float
    crowding: int
    late: bool
    value: float
    """The objective, or the latency if it is late."""
    tie_break: float


@dataclass(frozen=True, eq=False)
class Timeline:
    """Seconds, by service, counted from the moment that a request leaves its source."""

    run: Floats
    start: Floats
    """When its last input arrives. In Calls, when a call arrives by the longest chain of callers."""
    finish: Floats
    """When its output is ready. In Calls, that is once all its own calls have returned."""
    transfer: Floats
    """By flow: the time on the network, with the response in Calls."""


def rates(problem: PlacementProblem) -> Floats:
    """Requests per second at each vertex."""
    return np.array(graph_of(problem).rates, dtype=np.float64)


def evaluate(problem: PlacementProblem, assignment: Assignment, routes: Routes | None = None) -> Cost:
    """The cost of an assignment, whether or not it fits.

    A service in `routes` is reached by those shares, and any other `routed` service at each caller's
    nearest site.
    """
    return cost_of(problem, follow(problem, assignment, routes), crowding(problem, assignment))


def cost_of(problem: PlacementProblem, traffic: Traffic, crowded: int = 0) -> Cost:
    graph = graph_of(problem)
    if math.inf in traffic.request or math.inf in traffic.response:
        latency = math.inf
    elif problem.pattern is Pattern.PIPELINE:
        latency = max(map(sum, zip(start_times(problem, traffic), traffic.run, strict=True)), default=0.0)
    else:
        latency = _dot(graph.weights, traffic.run) + _dot(graph.flow_weights, _transfers(traffic))
    return Cost(
        latency=latency,
        energy=_dot(graph.weights, traffic.run_energy) + _dot(graph.flow_weights, traffic.link_energy),
        power=_dot(graph.rates, traffic.run_energy) + _dot(graph.flow_rates, traffic.link_energy),
        overload=traffic.load.overload,
        crowding=crowded,
        money=money_per_request(problem, traffic.split),
    )


def objective_value(problem: PlacementProblem, cost: Cost) -> float:
    """Seconds, joules, their product or money, whatever the deadline. Infinite if a flow has no path."""
    if math.isinf(cost.latency):
        return math.inf
    if problem.objective is Objective.ENERGY:
        return cost.energy
    if problem.objective is Objective.COST:
        return cost.money
    priced = cost.latency + problem.energy_price * cost.energy
    return priced if problem.objective is Objective.LATENCY else priced * cost.energy


def meets_deadline(problem: PlacementProblem, cost: Cost) -> bool:
    if cost.overload:
        return False
    if problem.deadline is None:
        return math.isfinite(cost.latency)
    return cost.latency <= problem.deadline * (1 + TOLERANCE)


def rank(problem: PlacementProblem, cost: Cost) -> Rank:
    # A plan with a broken path carries less load, which must not count in its favour.
    faults = math.inf if math.isinf(cost.latency) else _rounded(cost.overload), cost.crowding
    if not meets_deadline(problem, cost):
        return Rank(*faults, True, _rounded(cost.latency), _rounded(cost.energy))
    tie_break = cost.energy if problem.objective is Objective.LATENCY else cost.latency
    return Rank(*faults, False, _rounded(objective_value(problem, cost)), _rounded(tie_break))


def timeline(problem: PlacementProblem, assignment: Assignment, routes: Routes | None = None) -> Timeline:
    traffic = follow(problem, assignment, routes)
    count = len(problem.services)
    start = np.array(start_times(problem, traffic)[:count])
    held = traffic.run if problem.pattern is Pattern.PIPELINE else _response_times(problem, traffic)
    return Timeline(np.array(traffic.run[:count]), start, start + held[:count], np.array(_transfers(traffic)))


def critical_path(
    problem: PlacementProblem, assignment: Assignment, routes: Routes | None = None
) -> tuple[int, ...]:
    """The vertices, in order, of the chain that sets a Pipeline's latency, or that adds most to a call's."""
    traffic = follow(problem, assignment, routes)
    if problem.pattern is Pattern.PIPELINE:
        return _longest_chain(problem, traffic)
    return _dearest_calls(problem, traffic)


def start_times(problem: PlacementProblem, traffic: Traffic) -> list[float]:
    """When each vertex's last input arrives."""
    graph = graph_of(problem)
    start = [0.0] * len(graph.order)
    for vertex in graph.order:
        finish = start[vertex] + traffic.run[vertex]
        for index in graph.outgoing[vertex]:
            head = problem.flows[index].head
            start[head] = max(start[head], finish + traffic.request[index])
    return start


def _response_times(problem: PlacementProblem, traffic: Traffic) -> list[float]:
    graph = graph_of(problem)
    held = list(traffic.run)
    for vertex in reversed(graph.order):
        held[vertex] += sum(_call_time(problem, traffic, held, index) for index in graph.outgoing[vertex])
    return held


def _call_time(problem: PlacementProblem, traffic: Traffic, held: list[float], index: int) -> float:
    flow = problem.flows[index]
    once = traffic.request[index] + held[flow.head] + traffic.response[index]
    return flow.per_request * once if flow.per_request else 0.0


def _longest_chain(problem: PlacementProblem, traffic: Traffic) -> tuple[int, ...]:
    graph = graph_of(problem)
    finish = [start + run for start, run in zip(start_times(problem, traffic), traffic.run, strict=True)]
    ends = [vertex for vertex in graph.order if not graph.outgoing[vertex]]
    path = sorted(ends, key=lambda vertex: -finish[vertex])[:1]
    while path and (inputs := graph.incoming[path[-1]]):
        last = max(inputs, key=lambda index: finish[problem.flows[index].tail] + traffic.request[index])
        path.append(problem.flows[last].tail)
    return tuple(reversed(path))


def _dearest_calls(problem: PlacementProblem, traffic: Traffic) -> tuple[int, ...]:
    graph, held = graph_of(problem), _response_times(problem, traffic)
    sources = range(len(problem.services), len(problem.services) + len(problem.sources))
    path = sorted(sources, key=lambda source: -graph.weights[source] * held[source])[:1]
    while path and (calls := graph.outgoing[path[-1]]):
        dearest = max(calls, key=lambda index: _call_time(problem, traffic, held, index))
        path.append(problem.flows[dearest].head)
    return tuple(path)


def _transfers(traffic: Traffic) -> list[float]:
    return [out + back for out, back in zip(traffic.request, traffic.response, strict=True)]


def _dot(weights: tuple[float, ...], values: list[float]) -> float:
    return float(sum(map(mul, weights, values)))


def _rounded(value: float) -> float:
    """Ten significant digits, so that sums taken in another order still tie."""
    return float(f"{value:.9e}")
