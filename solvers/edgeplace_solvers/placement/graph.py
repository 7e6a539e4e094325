"""The application's graph: its order, and how much traffic each vertex and flow carries."""

from collections.abc import Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

from edgeplace_solvers.placement.memo import per_problem
from edgeplace_solvers.placement.problem import Pattern, PlacementProblem


@dataclass(frozen=True)
class Graph:
    """Indexed by vertex, but for the `flow_` fields."""

    order: tuple[int, ...]
    """Every vertex, each after all that feed it."""
    incoming: tuple[tuple[int, ...], ...]
    outgoing: tuple[tuple[int, ...], ...]
    terminal_site: dict[int, int]
    """The site of each source and sink."""
    rates: tuple[float, ...]
    flow_rates: tuple[float, ...]
    weights: tuple[float, ...]
    """How many times it counts towards one request: once in a Pipeline, its share of the rate in Calls."""
    flow_weights: tuple[float, ...]


@per_problem()
def graph_of(problem: PlacementProblem) -> Graph:
    terminal_sites = [source.site for source in problem.sources] + [sink.site for sink in problem.sinks]
    size = len(problem.services) + len(terminal_sites)
    incoming: list[list[int]] = [[] for _ in range(size)]
    outgoing: list[list[int]] = [[] for _ in range(size)]
    for index, flow in enumerate(problem.flows):
        incoming[flow.head].append(index)
        outgoing[flow.tail].append(index)
    feeders = {vertex: [problem.flows[index].tail for index in incoming[vertex]] for vertex in range(size)}
    try:
        order = tuple(TopologicalSorter(feeders).static_order())
    except CycleError as error:
        raise ValueError(f"the flows form a cycle through vertices {error.args[1]}") from None

    offered = [source.rate for source in problem.sources]
    if problem.pattern is Pattern.PIPELINE:
        rates = _merged(problem, order, feeders)
        flow_rates = tuple(rates[flow.tail] for flow in problem.flows)
        weights, flow_weights = (1.0,) * size, (1.0,) * len(problem.flows)
    else:
        total = sum(offered)
        shares = [rate / total if total > 0 else 1 / len(offered) for rate in offered]
        rates, flow_rates = _multiplied(problem, order, outgoing, offered)
        weights, flow_weights = _multiplied(problem, order, outgoing, shares)
    return Graph(
        order=order,
        incoming=tuple(map(tuple, incoming)),
        outgoing=tuple(map(tuple, outgoing)),
        terminal_site=dict(enumerate(terminal_sites, start=len(problem.services))),
        rates=rates,
        flow_rates=flow_rates,
        weights=weights,
        flow_weights=flow_weights,
    )


def vertex_name(problem: PlacementProblem, vertex: int) -> str:
    return [part.name for parts in (problem.services, problem.sources, problem.sinks) for part in parts][
        vertex
    ]


def _merged(
    problem: PlacementProblem, order: Sequence[int], feeders: dict[int, list[int]]
) -> tuple[float, ...]:
    """Each source counts once at a vertex, however many ways it gets there."""
    reached: list[set[int]] = [set() for _ in order]
    for source in range(len(problem.sources)):
        reached[len(problem.services) + source].add(source)
    for vertex in order:
        reached[vertex].update(*(reached[feeder] for feeder in feeders[vertex]))
    return tuple(float(sum(problem.sources[source].rate for source in sorted(found))) for found in reached)


def _multiplied(
    problem: PlacementProblem, order: Sequence[int], outgoing: list[list[int]], offered: list[float]
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """What the sources' amounts come to at each vertex and on each flow, call by call."""
    at_vertex = [0.0] * len(problem.services) + offered + [0.0] * len(problem.sinks)
    on_flow = [0.0] * len(problem.flows)
    for vertex in order:
        for index in outgoing[vertex]:
            flow = problem.flows[index]
            on_flow[index] = at_vertex[vertex] * flow.per_request
            at_vertex[flow.head] += on_flow[index]
    return tuple(at_vertex), tuple(on_flow)
