"""From fractional shares to the whole-percent weights that a proxy takes."""

from collections.abc import Sequence

import numpy as np

from edgeplace_solvers.arrays import Floats, Ints
from edgeplace_solvers.routing.cost import costs_to_go
from edgeplace_solvers.routing.overload import Sharing
from edgeplace_solvers.routing.problem import RoutingProblem
from edgeplace_solvers.routing.table import WeightTable


def round_weights(
    problem: RoutingProblem, shares: Sequence[Floats], sharings: Sequence[Sharing], *, descend: bool
) -> tuple[tuple[Ints, ...], tuple[bool, ...]]:
    """Each stage's weights, and whether it is overloaded.

    Stages are rounded in order, each for the demand that the rounded ones before it make. With `descend`,
    percents then move between sites while that pays, which wins back most of what rounding lost.
    """
    weights: list[Ints] = []
    loads: list[Floats] = []
    overloaded: list[bool] = []
    costs = costs_to_go(problem, shares)
    for stage, share, sharing, cost in zip(problem.stages, shares, sharings, costs, strict=True):
        table = WeightTable(stage, stage.total_demand(loads), cost, _largest_remainders(share))
        table.fill_idle_origins()
        table.add_standbys(problem.standby_weight)
        table.relieve(sharing.overloaded)
        # An optimum that was whole already has lost nothing.
        if descend and np.abs(table.weights - 100 * share)[table.unit > 0].max(initial=0.0) > 1e-3:
            table.descend(~sharing.overloaded)
        weights.append(table.weights)
        loads.append(table.load)
        overloaded.append(bool(sharing.overloaded.any() or table.utilisation.max() >= 1))
    return tuple(weights), tuple(overloaded)


def _largest_remainders(shares: Floats) -> Ints:
    # Solver noise must not break a tie one way in this slot and the other way in the next.
    percent = np.round(shares * 100, 3)
    whole = percent.astype(np.int64)
    missing = np.where(shares.any(axis=1), 100 - whole.sum(axis=1), 0)
    order = np.where(shares > 0, whole - percent, 1.0).argsort(axis=1, kind="stable")
    weights: Ints = whole + (order.argsort(axis=1) < missing[:, None])
    return weights
