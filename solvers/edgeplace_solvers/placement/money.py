"""What a plan costs in money, and how algorithms that know only energy find the cheapest.

Money adds up as energy does, by the busy core and by the byte. So the cheapest plan is the thriftiest plan of
a problem that has prices in the place of its watts and joules.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from edgeplace_solvers.evolution.pareto import trade_off
from edgeplace_solvers.placement.graph import graph_of
from edgeplace_solvers.placement.problem import (
    Assignment,
    Cost,
    Objective,
    Pattern,
    Placement,
    PlacementProblem,
)
from edgeplace_solvers.placement.split import Split


def money_per_request(problem: PlacementProblem, split: Split) -> float:
    graph = graph_of(problem)
    return _on_cores(problem, split, graph.weights) + _on_links(problem, split, graph.flow_weights)


def money_per_second(problem: PlacementProblem, split: Split) -> tuple[float, float]:
    """On cores, and on links, at the sources' rates."""
    graph = graph_of(problem)
    return _on_cores(problem, split, graph.rates), _on_links(problem, split, graph.flow_rates)


def with_prices_as_energy(problem: PlacementProblem) -> PlacementProblem:
    nodes, network = problem.nodes, problem.network
    cores = np.zeros_like(nodes.core_power) if nodes.core_price is None else nodes.core_price
    links = (
        np.zeros_like(network.joules_per_byte) if network.price_per_byte is None else network.price_per_byte
    )
    return replace(
        problem,
        nodes=replace(nodes, core_power=cores, core_price=None),
        network=replace(network, joules_per_byte=links, price_per_byte=None),
        objective=Objective.ENERGY,
        energy_price=0.0,
    )


def with_real_costs(placement: Placement, cost_of: Callable[[Assignment], Cost]) -> Placement:
    """For an answer to `with_prices_as_energy`. Its lower bound is in money already."""
    front = [(plan, cost_of(plan)) for plan, _ in placement.front]
    kept = trade_off(np.array([(cost.latency, cost.energy) for _, cost in front])) if front else ()
    return replace(placement, cost=cost_of(placement.assignment), front=tuple(front[i] for i in kept))


def _on_cores(problem: PlacementProblem, split: Split, visits: Sequence[float]) -> float:
    if (prices := problem.nodes.core_price) is None:
        return 0.0
    hertz, total = problem.nodes.frequency, 0.0
    for index, service in enumerate(problem.services):
        for node, share in split.work[index].items():
            total += visits[index] * share * service.cycles / hertz.item(node) * prices.item(node)
    return total


def _on_links(problem: PlacementProblem, split: Split, uses: Sequence[float]) -> float:
    if (prices := problem.network.price_per_byte) is None:
        return 0.0
    answered, total = problem.pattern is Pattern.CALLS, 0.0
    for flow, used, crossings in zip(problem.flows, uses, split.crossings, strict=True):
        for origin, site, share in crossings:
            back = answered * flow.response_size * prices.item(site, origin)
            total += used * share * (flow.size * prices.item(origin, site) + back)
    return total
