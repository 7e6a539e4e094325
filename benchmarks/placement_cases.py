"""The problems that the placement benchmarks solve, and how a solver is timed on one."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from edgeplace_solvers.placement.generate import Dag, Topology, random_app, random_cluster, random_dag
from edgeplace_solvers.placement.problem import Objective, Pattern, Placement, PlacementProblem
from edgeplace_solvers.placement.solve import place

DEADLINE_SLACK = 1.25


@dataclass(frozen=True)
class Cases:
    seed: int
    dags: Sequence[Dag] = ()
    """Graphs to draw from. With none, they are generated."""

    def problem(
        self, number: int, pattern: Pattern, services: range, sites: int, nodes_per_site: int
    ) -> PlacementProblem:
        """A Latency problem. Odd numbers have the EDEM paper's sharing overhead, and even ones none."""
        rng = np.random.default_rng([self.seed, number, list(Pattern).index(pattern)])
        suitable = [dag for dag in self.dags if len(dag.cycles) in services]
        if self.dags and not suitable:
            raise SystemExit(f"the file has no job with {services.start} to {services.stop - 1} tasks")
        dag = (
            suitable[rng.integers(len(suitable))] if suitable else random_dag(rng, int(rng.choice(services)))
        )
        # Heavy apps belong in the cloud, whatever the edge's memory. Lighter ones have to be packed.
        weight = 10 ** rng.uniform(-1, 0)
        dag = replace(dag, cycles=tuple(weight * cycles for cycles in dag.cycles))
        cluster = random_cluster(
            rng,
            sites,
            nodes_per_site,
            list(Topology)[number % len(Topology)],
            cloud_nodes=max(2, len(dag.cycles) // 12),
            sharing_overhead=0.5 * (number % 2),
        )
        return replace(random_app(rng, cluster, dag, pattern), objective=Objective.LATENCY)


def for_energy(problem: PlacementProblem, least_latency: float) -> PlacementProblem:
    return replace(problem, objective=Objective.ENERGY, deadline=DEADLINE_SLACK * least_latency)


def timed(problem: PlacementProblem, algorithm: str = "auto") -> tuple[Placement, float]:
    """A plan and its CPU seconds. The problem is copied, so that nothing is cached for it."""
    fresh, started = replace(problem), time.process_time()
    placement = place(fresh, algorithm, time_limit=float("inf"))
    return placement, time.process_time() - started
