"""FFDDE on a cluster: the shared decoder is its repair, and the app's objective is its fitness."""

from dataclasses import replace

import numpy as np

from edgeplace_solvers.arrays import Ints
from edgeplace_solvers.batch.differential import Fitness, Settings, evolve
from edgeplace_solvers.placement.cost import rank
from edgeplace_solvers.placement.ffd_least_loaded import least_loaded
from edgeplace_solvers.placement.front import Plans
from edgeplace_solvers.placement.problem import Placement, PlacementProblem


def solve(problem: PlacementProblem, seed: int, time_limit: float) -> Placement:
    plans = Plans(problem, time_limit)
    if plans.movable:
        # The paper's tolerance is for thousands of joules. A request's whole cost can be less than it.
        settings = Settings(
            generations=plans.generations(Settings.population, Settings.generations), tolerance=0
        )
        evolve(_ServiceSpace(plans), settings, np.random.default_rng(seed), plans.out_of_time)
    return replace(plans.front(), front=())


class _ServiceSpace:
    def __init__(self, plans: Plans) -> None:
        self.choices = len(plans.nodes)
        self._plans = plans

    def first_fits(self) -> Ints:
        problem = self._plans.problem
        longest_first = sorted(self._plans.movable, key=lambda service: -problem.services[service].cycles)
        return self._plans.encode(least_loaded(problem, longest_first))[None]

    def repair(self, population: Ints) -> Ints:
        return np.array([self._plans.encode(self._plans.decode(genes)) for genes in population])

    def fitness(self, population: Ints) -> list[Fitness]:
        plans = self._plans
        return [rank(plans.problem, plans.cost(plans.decode(genes))) for genes in population]
