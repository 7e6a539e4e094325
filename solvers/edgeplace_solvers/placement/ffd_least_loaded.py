"""LLFFD on a cluster: each service in turn goes to the least loaded node. It is blind to the network."""

from collections.abc import Iterable

import numpy as np

from edgeplace_solvers.placement.cost import evaluate
from edgeplace_solvers.placement.graph import graph_of
from edgeplace_solvers.placement.packing import Packing
from edgeplace_solvers.placement.problem import Assignment, Placement, PlacementProblem
from edgeplace_solvers.placement.repair import complete


def solve(problem: PlacementProblem, seed: int, time_limit: float) -> Placement:
    """Services arrive in the order that a request reaches them."""
    arrivals = [vertex for vertex in graph_of(problem).order if vertex < len(problem.services)]
    assignment = least_loaded(problem, arrivals)
    return Placement(assignment, evaluate(problem, assignment))


def least_loaded(problem: PlacementProblem, order: Iterable[int]) -> Assignment:
    """A node's load is the seconds of work that it does for one request (Eq. 2)."""
    packing, load = Packing(problem), np.zeros(len(problem.nodes.site))

    def count(service: int) -> None:
        nodes = list(packing.placed[service])
        np.add.at(load, nodes, problem.services[service].cycles / len(nodes) / problem.nodes.frequency[nodes])

    for service in packing.placed:
        count(service)
    preferred = [0] * len(problem.services)
    for service in order:
        if service in packing.placed:
            continue
        anchors = packing.anchors(service)
        able = anchors if anchors.any() else problem.services[service].allowed
        preferred[service] = int(np.where(able, load, np.inf).argmin())
        if anchors.any():
            packing.add(service, preferred[service])
            count(service)
    return complete(packing, preferred).assignment()
