"""MOEA/D-MCOP: MOEA/D with the latency-based start and the DVFS pass, each of which can be left out."""

from dataclasses import dataclass

import numpy as np

from edgeplace_solvers.mcop.decomposition import Front, Settings, evolve
from edgeplace_solvers.mcop.genes import Plan
from edgeplace_solvers.mcop.schedule import Scheduler


def moead_mcop(
    scheduler: Scheduler,
    settings: Settings | None = None,
    *,
    seed: int = 0,
    latency_start: bool = True,
    dvfs: bool = True,
) -> Front[Plan]:
    """Plans that trade mean completion time for the mean energy of a device."""
    space = _PlanSpace(scheduler, latency_start, dvfs)
    return evolve(space, settings or Settings(), np.random.default_rng(seed))


@dataclass(frozen=True)
class _PlanSpace:
    scheduler: Scheduler
    latency_start: bool
    dvfs: bool

    def first_population(self, size: int, rng: np.random.Generator) -> list[Plan]:
        # The second half of the subproblems weigh time the most, and those get the latency-based start.
        genetics, plans = self.scheduler.genetics, []
        for index in range(size):
            quick = self.latency_start and index >= size // 2
            location = self.scheduler.quick_locations(rng) if quick else genetics.random_locations(rng)
            plans.append(Plan(location, genetics.random_order(rng)))
        return plans

    def breed(self, one: Plan, other: Plan, rng: np.random.Generator) -> Plan:
        return self.scheduler.genetics.offspring(one, other, rng)

    def objectives(self, genome: Plan) -> tuple[float, float]:
        return self.scheduler.schedule(genome, dvfs=self.dvfs).objectives
