"""Routing problems for tests."""

from dataclasses import replace
from functools import cache
from itertools import islice

import numpy as np

from edgeplace_solvers.routing.generate import random_routing
from edgeplace_solvers.routing.lyapunov.collect import demonstrate, varied_problems
from edgeplace_solvers.routing.lyapunov.imitation import train
from edgeplace_solvers.routing.problem import RoutingProblem, Stage


def stage(demand, capacity, run=0.01, hop=0.004, transfer=None, work=0.0, callers=()):
    """Sites on a line, `hop` seconds apart. `work` is the joules of a request at each site."""
    sites = np.arange(len(demand))
    transfer = hop * np.abs(sites[:, None] - sites) if transfer is None else transfer
    return Stage(
        demand=np.array(demand, dtype=float),
        capacity=np.array(capacity, dtype=float),
        run=np.full(len(sites), run, dtype=float),
        transfer=np.array(transfer, dtype=float),
        energy=np.full((len(sites), len(sites)), work, dtype=float),
        callers=callers,
    )


def one_service(demand, capacity, *, energy_price=0.0, standby_weight=0, **fields):
    return RoutingProblem((stage(demand, capacity, **fields),), energy_price, standby_weight)


def awkward_routing(seed):
    """Idle origins, dead sites, overload, standbys, prices, any scale, and split or patchy networks."""
    rng = np.random.default_rng([seed, 1])
    sites = int(rng.integers(1, 8))
    problem = random_routing(
        rng, sites, rng.choice([1e-4, 0.3, 0.8, 0.949, 0.97, 3]), int(rng.integers(1, 4))
    )
    part, scale = rng.integers(2, size=sites), 10 ** rng.uniform(-3, 3)
    cut = [False, False, part[:, None] != part, rng.random((sites, sites)) < 0.3][seed % 4]
    stages = [
        replace(
            each,
            demand=scale * each.demand * rng.choice([0, 1e-9, 1, 1, 1], sites),
            capacity=scale * each.capacity * (rng.random(sites) < 0.9),
            transfer=np.where(cut, np.inf, each.transfer),
        )
        for each in problem.stages
    ]
    return RoutingProblem(tuple(stages), float(rng.choice([0, 0, 0.3, 100])), int(rng.choice([0, 1, 5])))


@cache
def small_model(examples=80, epochs=10):
    """A router model for 2 to 5 sites."""
    rng = np.random.default_rng(0)
    problems = islice(varied_problems(rng, 2, 5), examples)
    return train([demonstrate(problem, "auto", 0) for problem in problems], rng, epochs)
