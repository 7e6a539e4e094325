"""Routing as a linear program for HiGHS: a yardstick that shares no code with the routers.

Each queue's convex curve is replaced by its tangents, so the optimum here is a true lower bound.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from edgeplace_solvers.arrays import Floats
from edgeplace_solvers.routing.problem import RoutingProblem

_LEAST_IDLE = 0.01


def least_objective(
    slots: Sequence[RoutingProblem], average_power: float | None = None, tangents: int = 200
) -> float:
    """A bound on the mean objective a request over the slots, within a power budget if one is given."""
    idle = np.geomspace(1, _LEAST_IDLE, tangents)
    # Tangents to 1 / idle cross at the harmonic mean of the points where they touch.
    widths = -np.diff([1, *(2 / (1 / idle[1:] + 1 / idle[:-1])), -np.inf])
    blocks, demands, costs, energies, limits = zip(
        *(_slot(slot, idle, widths) for slot in slots), strict=True
    )
    budget = {}
    if average_power is not None:
        budget = {"A_ub": np.concatenate(energies)[None], "b_ub": [average_power * len(slots)]}
    upper = np.concatenate(limits)
    result = linprog(
        np.concatenate(costs),
        A_eq=sparse.block_diag(blocks),
        b_eq=np.concatenate(demands),
        bounds=np.column_stack([np.zeros_like(upper), upper]),
        method="highs-ipm" if budget else "highs",
        **budget,
    )
    if not result.success:
        raise RuntimeError(result.message)
    return float(result.fun / sum(stage.demand.sum() for slot in slots for stage in slot.stages))


def _slot(
    problem: RoutingProblem, idle: Floats, widths: Floats
) -> tuple[sparse.sparray, Floats, Floats, Floats, Floats]:
    """Each stage has a column for each flow and each piece of a curve, and a row for each origin and site."""
    count = len(problem.stages)
    grid: list[list[Any]] = [[None] * (2 * count) for _ in range(2 * count)]
    demands, costs, energies, limits = [], [], [], []
    for index, stage in enumerate(problem.stages):
        sites = sparse.eye_array(len(stage.demand), format="csc")
        origin, site = np.nonzero(np.isfinite(stage.transfer) & (stage.capacity > 0))
        piece_site = np.repeat(np.flatnonzero(stage.capacity), len(idle))
        piece = np.arange(len(piece_site)) % len(idle)
        row, flows, pieces = 2 * index, 2 * index, 2 * index + 1
        grid[row][flows] = sites[:, origin]
        grid[row + 1][flows], grid[row + 1][pieces] = sites[:, site], -sites[:, piece_site]
        for caller, calls in stage.callers:
            served = calls * grid[2 * caller + 1][2 * caller + 1]
            earlier = grid[row][2 * caller + 1]
            grid[row][2 * caller + 1] = served if earlier is None else served + earlier
        energy = stage.energy[origin, site]
        demands += [stage.demand, np.zeros_like(stage.demand)]
        costs += [
            stage.transfer[origin, site] + problem.energy_price * energy,
            stage.run[piece_site] / idle[piece] ** 2,
        ]
        energies += [energy, np.zeros(len(piece))]
        limits += [np.full(len(origin), np.inf), stage.capacity[piece_site] * widths[piece]]
    return sparse.block_array(grid), *(np.concatenate(each) for each in (demands, costs, energies, limits))  # type: ignore[return-value]
