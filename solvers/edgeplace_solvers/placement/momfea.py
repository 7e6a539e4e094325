"""MOMFEA-MS on a cluster. Both tasks place the same services, for latency, energy and two more objectives.

Deployment counts the nodes opened as its cost, and the sites that hold the app as its reliability.
Offloading counts the bytes sent between sites as its cost, and evens the load on the nodes.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from edgeplace_solvers.arrays import Floats
from edgeplace_solvers.momfea.multitask import Settings, choices_of, momfea_ms
from edgeplace_solvers.placement.front import Plans
from edgeplace_solvers.placement.graph import graph_of
from edgeplace_solvers.placement.problem import Assignment, Placement, PlacementProblem

POPULATION = 40
"""For each task."""
GENERATIONS = 80


def solve(problem: PlacementProblem, seed: int, time_limit: float) -> Placement:
    plans = Plans(problem, time_limit)
    if plans.movable:
        tasks = [_Task(plans, _deployment), _Task(plans, _offloading)]
        settings = Settings(POPULATION, plans.generations(len(tasks) * POPULATION, GENERATIONS))
        momfea_ms(tasks, settings, seed=seed, stop=plans.out_of_time)
    return plans.front()


@dataclass(frozen=True)
class _Task:
    plans: Plans
    own_objectives: Callable[[PlacementProblem, Assignment], tuple[float, float]]

    @property
    def genes(self) -> int:
        return len(self.plans.movable)

    def objectives(self, population: Floats) -> Floats:
        found = map(self.plans.decode, choices_of(population, len(self.plans.nodes)))
        return np.array(
            [self.plans.point(plan) + self.own_objectives(self.plans.problem, plan) for plan in found]
        )


def _deployment(problem: PlacementProblem, assignment: Assignment) -> tuple[float, float]:
    opened = list({node for replicas in assignment for node in replicas})
    return len(opened), -len(set(problem.nodes.site[opened].tolist()))


def _offloading(problem: PlacementProblem, assignment: Assignment) -> tuple[float, float]:
    graph, nodes = graph_of(problem), problem.nodes
    site = (
        dict(enumerate(nodes.site[[replicas[0] for replicas in assignment]].tolist())) | graph.terminal_site
    )
    sent = sum(
        weight * (flow.size + flow.response_size)
        for flow, weight in zip(problem.flows, graph.flow_weights, strict=True)
        if site[flow.tail] != site[flow.head]
    )
    cycles = np.zeros(len(nodes.site))
    for service, replicas, weight in zip(problem.services, assignment, graph.weights, strict=False):
        for node in replicas:
            cycles[node] += weight * service.cycles / len(replicas)
    return sent, float((cycles / nodes.frequency).std())
