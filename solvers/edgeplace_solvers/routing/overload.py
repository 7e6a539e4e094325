"""Sharing load by capacity: the answer under overload, and the exact solver's starting point."""

from dataclasses import dataclass

import numpy as np

from edgeplace_solvers.arrays import Bools, Floats
from edgeplace_solvers.routing.problem import RoutingProblem, Stage

OVERLOAD = 0.95
"""Past this share of the capacity in reach, queues are too sensitive to optimise on measured rates."""

_BALANCING_ROUNDS = 200


@dataclass(frozen=True, eq=False)
class Sharing:
    """One stage with its load shared by capacity."""

    demand: Floats
    shares: Floats
    """A row sums to 1, or to 0 if its origin reaches no capacity."""
    overloaded: Bools
    """The origins that must keep these shares. A partitioned network may be overloaded in one part only."""


def share_by_capacity(problem: RoutingProblem) -> tuple[Sharing, ...]:
    sharings: list[Sharing] = []
    loads: list[Floats] = []
    for stage in problem.stages:
        sharing = share_stage(stage, stage.total_demand(loads))
        sharings.append(sharing)
        loads.append(sharing.demand @ sharing.shares)
    return tuple(sharings)


def share_stage(stage: Stage, demand: Floats) -> Sharing:
    """Make sites equally busy. One round does it, unless origins reach different but overlapping sites."""
    capacity = np.where(stage.capacity > 0, stage.capacity, 1.0)
    shares = normalise(np.where(stage.usable, capacity, 0.0))
    for _ in range(_BALANCING_ROUNDS):
        utilisation = demand @ shares / capacity
        met = shares @ utilisation
        if (shares * (utilisation - met[:, None]))[demand > 0].max(initial=0.0) < 1e-6:
            break
        shares = normalise(shares / np.maximum(utilisation, 0.01))
    # A site that is still nearly full after balancing overloads every origin that uses it.
    overloaded = shares @ (demand @ shares / capacity > OVERLOAD + 1e-9) > 1e-6
    return Sharing(demand, shares, overloaded)


def normalise(flows: Floats) -> Floats:
    """Scale each row to sum to 1. A row of zeros stays so."""
    totals = flows.sum(axis=1, keepdims=True)
    shares: Floats = flows / np.where(totals > 0, totals, 1.0)
    return shares
