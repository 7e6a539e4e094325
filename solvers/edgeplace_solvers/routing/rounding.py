"""From fractional shares to the whole-percent weights that a proxy takes."""

from collections.abc import Sequence

import numpy as np

from edgeplace_solvers.arrays import Bools, Floats, Ints
from edgeplace_solvers.routing.cost import costs_to_go, marginal_time, time_at_sites
from edgeplace_solvers.routing.overload import Sharing
from edgeplace_solvers.routing.problem import RoutingProblem, Stage

_WORTHWHILE = 1e-7
"""The least part of the objective that a move must save."""


def round_weights(
    problem: RoutingProblem, shares: Sequence[Floats], sharings: Sequence[Sharing], *, descend: bool
) -> tuple[tuple[Ints, ...], tuple[bool, ...]]:
    """Each stage's weights, and whether it is overloaded.

    Stages are rounded in order, each for the demand that the rounded ones before it make. With `descend`,
    single percents then move between sites while that pays, which wins back most of what rounding lost.
    """
    weights: list[Ints] = []
    loads: list[Floats] = []
    overloaded: list[bool] = []
    costs = costs_to_go(problem, shares)
    for stage, share, sharing, cost in zip(problem.stages, shares, sharings, costs, strict=True):
        table = _Table(stage, stage.total_demand(loads), cost, _largest_remainders(share))
        table.fill_idle_origins()
        table.add_standbys(problem.standby_weight)
        table.relieve()
        if descend:
            table.descend(~sharing.overloaded)
        weights.append(table.weights)
        loads.append(table.load)
        overloaded.append(bool(sharing.overloaded.any() or table.full.any()))
    return tuple(weights), tuple(overloaded)


def _largest_remainders(shares: Floats) -> Ints:
    # Solver noise must not break a tie one way in this slot and the other way in the next.
    percent = np.round(shares * 100, 3)
    whole = percent.astype(np.int64)
    missing = np.where(shares.any(axis=1), 100 - whole.sum(axis=1), 0)
    order = np.where(shares > 0, whole - percent, 1.0).argsort(axis=1, kind="stable")
    weights: Ints = whole + (order.argsort(axis=1) < missing[:, None])
    return weights


class _Table:
    """One stage's weights while they are adjusted."""

    def __init__(self, stage: Stage, demand: Floats, cost: Floats, weights: Ints) -> None:
        self.stage = stage
        self.unit = demand / 100
        self.cost = cost
        self.weights = weights
        self.ceiling = 100

    @property
    def load(self) -> Floats:
        return self.unit @ self.weights

    @property
    def full(self) -> Bools:
        return (self.load >= self.stage.capacity) & (self.stage.capacity > 0)

    def fill_idle_origins(self) -> None:
        """Point an origin with no demand at the site where its first request would cost least."""
        idle = np.flatnonzero(self.stage.usable.any(axis=1) & ~self.weights.any(axis=1))
        if len(idle):
            self.weights[idle, self._cost_of_adding(100)[idle].argmin(axis=1)] = 100

    def add_standbys(self, percent: int) -> None:
        """Keep `percent` of each origin off its main site, so that its proxy knows of a second."""
        if not percent:
            return
        self.ceiling = max(100 - percent, 50)
        cost = self._cost_of_adding(percent)
        origins, main = np.arange(len(cost)), self.weights.argmax(axis=1)
        cost[origins, main] = np.inf
        excess = np.maximum(self.weights[origins, main] - self.ceiling, 0) * np.isfinite(cost).any(axis=1)
        self.weights[origins, main] -= excess
        self.weights[origins, cost.argmin(axis=1)] += excess

    def relieve(self) -> None:
        """Move percents off full sites while others have room. A standby gives way last."""
        for ceiling in (self.ceiling, 100):
            while (full := self.full).any():
                room = self.load + self.unit[:, None] < self.stage.capacity
                if not self._move(full & (self.unit[:, None] > 0), room & (self.weights < ceiling)):
                    break

    def descend(self, origins: Bools) -> None:
        """Move single percents of `origins`, the most profitable first, until none pays."""
        movable = (origins & (self.unit > 0))[:, None]
        while True:
            room = self.load + self.unit[:, None] < self.stage.capacity
            if not self._move(movable, room & (self.weights < self.ceiling)):
                return

    def _cost_of_adding(self, percent: int) -> Floats:
        """Seconds a request, were each origin to send `percent` more to each site."""
        load, extra = self.load, percent * self.unit[:, None]
        added = time_at_sites(self.stage, load + extra) - time_at_sites(self.stage, load)
        waiting = np.where(
            extra > 0, added / np.where(extra > 0, extra, 1.0), marginal_time(self.stage, load)
        )
        return self.cost + waiting

    def _move(self, giving: Bools, taking: Bools) -> bool:
        """Make the best move of one percent between the marked cells, if it pays."""
        load, unit = self.load, self.unit[:, None]
        now = time_at_sites(self.stage, load)
        edge = np.where(self.stage.usable, self.cost, 0.0) * unit
        saved = edge + now - time_at_sites(self.stage, load - unit)
        spent = edge + time_at_sites(self.stage, load + unit) - now
        saved = np.where(giving & (self.weights > 0), saved, -np.inf)
        spent = np.where(taking & self.stage.usable, spent, np.inf)
        gain = saved.max(axis=1) - spent.min(axis=1)
        origin = gain.argmax()
        # Costs are convex, so a move from a site to itself never pays.
        if gain[origin] <= _WORTHWHILE * now.sum():
            return False
        self.weights[origin, saved[origin].argmax()] -= 1
        self.weights[origin, spent[origin].argmin()] += 1
        return True
