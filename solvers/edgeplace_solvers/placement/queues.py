"""What the algorithms need to know of a problem's queues before they have a plan."""

import math
from dataclasses import replace

import numpy as np

from edgeplace_solvers.arrays import Floats
from edgeplace_solvers.placement.memo import per_problem
from edgeplace_solvers.placement.problem import PlacementProblem
from edgeplace_solvers.queueing import core_stretch


def has_queues(problem: PlacementProblem) -> bool:
    return (
        problem.nodes.cores is not None
        or problem.network.next_hop is not None
        or any(service.cpu_limit < math.inf for service in problem.services)
    )


def without_queues(problem: PlacementProblem) -> PlacementProblem:
    """The same problem, but nothing waits, and a plan must fit within each node's spare cores."""
    return replace(
        problem,
        network=replace(problem.network, next_hop=None, busy=None),
        nodes=replace(problem.nodes, cores=None),
        services=tuple(replace(service, cpu_limit=math.inf) for service in problem.services),
    )


@per_problem(lambda problem: (problem.nodes.frequency, problem.nodes.cores, problem.nodes.spare_cores))
def cycle_seconds(problem: PlacementProblem) -> Floats:
    """By node: the time that a cycle takes beside other work, with none of this app's."""
    nodes = problem.nodes
    if nodes.cores is None:
        return 1 / nodes.frequency
    stretches = map(core_stretch, nodes.cores.tolist(), (nodes.cores - nodes.spare_cores).tolist())
    return np.fromiter(stretches, np.float64) / nodes.frequency
