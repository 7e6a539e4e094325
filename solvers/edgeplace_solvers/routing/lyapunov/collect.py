"""Examples for the imitation learner, from an expert router on cluster problems."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from edgeplace_solvers.budget import HIGHEST_PRICE, price_scale
from edgeplace_solvers.routing.generate import random_routing
from edgeplace_solvers.routing.lyapunov.imitation import Example
from edgeplace_solvers.routing.lyapunov.slot import stage_slot
from edgeplace_solvers.routing.problem import RoutingProblem
from edgeplace_solvers.routing.solve import route


def varied_problems(rng: np.random.Generator, fewest_sites: int, most_sites: int) -> Iterator[RoutingProblem]:
    """Endless one-service slots that range over what a cluster can bring.

    They run from idle to nearly overloaded, from near sites to far ones, and from no energy price to the
    highest. Some sites have only demand, and some only pods.
    """
    while True:
        sites = int(rng.integers(fewest_sites, most_sites + 1))
        (stage,) = random_routing(rng, sites, utilisation=1.0).stages
        kept = rng.random(sites) < rng.uniform(0.2, 2)
        kept[rng.choice(np.flatnonzero(stage.capacity))] = True
        capacity = stage.capacity * kept
        asks = (capacity == 0) | (rng.random(sites) < rng.uniform(0.2, 2))
        asks[rng.integers(sites)] = True
        demand = stage.demand * asks
        demand *= rng.uniform(0.02, 0.94) * capacity.sum() / demand.sum()
        transfer = stage.transfer * 10 ** rng.uniform(-1.5, 1.5)
        problem = RoutingProblem((replace(stage, demand=demand, capacity=capacity, transfer=transfer),))
        price = 0.0 if rng.random() < 0.5 else HIGHEST_PRICE ** rng.uniform(-0.5, 1) * price_scale(problem)
        yield replace(problem, energy_price=price)


def demonstrate(problem: RoutingProblem, expert: str, seed: int) -> Example:
    """What the routing algorithm `expert` does with a one-service slot."""
    (stage,), (weights,) = problem.stages, route(problem, expert, seed=seed).weights
    return Example.of(stage_slot(stage, stage.demand, problem.energy_price), stage.demand[:, None] * weights)
