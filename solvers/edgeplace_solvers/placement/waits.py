"""Both patterns as one recurrence: a vertex is done one run after all that it waits for.

In a Pipeline it waits for its inputs, side by side. In Calls it waits for its callees, one after another.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from edgeplace_solvers.arrays import Floats, Ints
from edgeplace_solvers.placement.graph import graph_of
from edgeplace_solvers.placement.memo import per_problem
from edgeplace_solvers.placement.problem import Flow, Pattern, PlacementProblem

Sites = int | Ints | slice


@dataclass(frozen=True)
class Wait:
    flow: Flow
    awaited: int
    times: float


@dataclass(frozen=True)
class Waits:
    order: tuple[int, ...]
    """Every vertex, each after all that it waits for."""
    of: tuple[tuple[Wait, ...], ...]
    roots: tuple[int, ...]
    """The vertices that nothing waits for. Their times, weighted and combined, are the latency."""
    combine: np.ufunc

    def total(self, times: Iterable[Floats], size: int) -> Floats:
        return reduce(self.combine, times, np.zeros(size))


@per_problem()
def waits_of(problem: PlacementProblem) -> Waits:
    graph = graph_of(problem)
    waits: list[list[Wait]] = [[] for _ in graph.order]
    if problem.pattern is Pattern.PIPELINE:
        for flow in problem.flows:
            waits[flow.head].append(Wait(flow, flow.tail, 1.0))
        roots = tuple(vertex for vertex in graph.order if not graph.outgoing[vertex])
        return Waits(graph.order, tuple(map(tuple, waits)), roots, np.maximum)
    for flow in problem.flows:
        # A call that is never made still needs a path, and 0 x infinity would hide that.
        waits[flow.tail].append(Wait(flow, flow.head, max(flow.per_request, 1e-300)))
    roots = tuple(vertex for vertex in graph.order if not graph.incoming[vertex])
    return Waits(graph.order[::-1], tuple(map(tuple, waits)), roots, np.add)


def crossing(problem: PlacementProblem, flow: Flow, tail: Sites, head: Sites) -> Floats:
    """A flow's seconds between different nodes at these sites, with the response in Calls."""
    latency, per_byte = problem.network.latency, problem.network.seconds_per_byte
    seconds: Floats = latency[tail, head] + flow.size * per_byte[tail, head]
    if problem.pattern is Pattern.CALLS:
        seconds += latency.T[tail, head] + flow.response_size * per_byte.T[tail, head]
    return seconds


def arrivals(problem: PlacementProblem, wait: Wait, done: Floats) -> Floats:
    """Given when the awaited vertex is done at each site, when the wait ends: waiter's site by its site."""
    seconds = crossing(problem, wait.flow, slice(None), slice(None))
    return (seconds.T if problem.pattern is Pattern.PIPELINE else seconds) + done


def site_minima(problem: PlacementProblem, by_node: Floats) -> Floats:
    """The least value among each site's nodes, or infinity if it has none."""
    least = np.full(len(problem.network.latency), np.inf)
    np.minimum.at(least, problem.nodes.site, by_node)
    return least
