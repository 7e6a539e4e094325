"""The default algorithm: move one service at a time to its best node, until no move gains."""

import numpy as np

from edgeplace_solvers.placement.cost import evaluate, rank
from edgeplace_solvers.placement.problem import Placement, PlacementProblem
from edgeplace_solvers.placement.repair import pack_tightly


def solve(problem: PlacementProblem, seed: int, time_limit: float) -> Placement:
    packing = pack_tightly(problem)
    best = rank(problem, evaluate(problem, packing.assignment()))
    improved = True
    while improved:
        improved = False
        for index, service in enumerate(problem.services):
            if service.fixed:
                continue
            home = packing.remove(index)
            for anchor in np.flatnonzero(packing.anchors(index)).tolist():
                packing.add(index, anchor)
                tried = rank(problem, evaluate(problem, packing.assignment()))
                nodes = packing.remove(index)
                if tried < best:
                    best, home, improved = tried, nodes, True
            packing.put(index, home)
    return Placement(packing.assignment(), evaluate(problem, packing.assignment()))
