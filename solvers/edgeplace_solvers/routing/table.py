"""One stage's whole-percent weights, and the small changes that make them safe and cheap."""

import numpy as np

from edgeplace_solvers.arrays import Bools, Floats, Ints
from edgeplace_solvers.routing.cost import marginal_time, time_at_sites
from edgeplace_solvers.routing.overload import OVERLOAD
from edgeplace_solvers.routing.problem import Stage

_WORTHWHILE = 1e-7
"""The least part of the sites' time that a move must save."""
_STIFFNESS = 1e-4
"""The part of a mean origin's cost that each percent of straying must save, past the first.

Without it, small origins would swing widely to cancel the rounding of large ones, for next to no gain.
"""
_PAIRED_MOVES = 48
_PAIRS_CHECKED = 8


class WeightTable:
    def __init__(self, stage: Stage, demand: Floats, cost: Floats, weights: Ints) -> None:
        self.weights = weights
        self.unit = demand / 100
        """The load that one percent of each origin makes."""
        self._stage = stage
        self._cost = cost
        self._unit_cost = np.where(stage.usable, cost, 0.0) * self.unit[:, None]
        self._ceiling = 100
        self._anchor, self._stiffness = weights, 0.0

    @property
    def load(self) -> Floats:
        return self.unit @ self.weights

    @property
    def utilisation(self) -> Floats:
        return self.load * self._stage.utilisation_per_request

    def fill_idle_origins(self) -> None:
        """Point an origin with no demand at the site where its first request would cost least."""
        idle = np.flatnonzero(self._stage.usable.any(axis=1) & ~self.weights.any(axis=1))
        if len(idle):
            self.weights[idle, self._cost_of_adding(100)[idle].argmin(axis=1)] = 100

    def add_standbys(self, percent: int) -> None:
        """Keep `percent` of each origin off its main site, so that its proxy knows of a second."""
        if not percent:
            return
        self._ceiling = max(100 - percent, 50)
        cost = self._cost_of_adding(percent)
        origins, main = np.arange(len(cost)), self.weights.argmax(axis=1)
        cost[origins, main] = np.inf
        excess = np.maximum(self.weights[origins, main] - self._ceiling, 0) * np.isfinite(cost).any(axis=1)
        self.weights[origins, main] -= excess
        self.weights[origins, cost.argmin(axis=1)] += excess

    def relieve(self, pinned: Bools) -> None:
        """Move percents off nearly full sites, if it pays. Pins and standbys yield only to a full one."""
        for limit, ceiling in ((np.where(pinned, 1.0, OVERLOAD)[:, None], self._ceiling), (1.0, 100)):
            while (crowded := self.utilisation >= limit).any() and self._move(crowded, ceiling):
                pass

    def descend(self, origins: Bools) -> None:
        """Move percents of `origins`, singly and then in pairs, until nothing pays."""
        total = (self._unit_cost * self.weights).sum() + time_at_sites(self._stage, self.load).sum()
        self._anchor, self._stiffness = self.weights.copy(), _STIFFNESS * total / np.count_nonzero(self.unit)
        while self._move(origins[:, None], self._ceiling) or self._move_pair(origins):
            pass

    def _straying(self, offset: Ints | Floats, change: int | Floats) -> Floats:
        """What it costs to change weights that are already `offset` from where the descent began."""
        further: Floats = np.maximum(np.abs(offset + change), 1.0) - np.maximum(np.abs(offset), 1.0)
        return self._stiffness * further

    def _cost_of_adding(self, percent: int) -> Floats:
        """Seconds a request, were each origin to send `percent` more to each site."""
        load, extra = self.load, percent * self.unit[:, None]
        added = time_at_sites(self._stage, load + extra) - time_at_sites(self._stage, load)
        waiting = np.where(
            extra > 0, added / np.where(extra > 0, extra, 1.0), marginal_time(self._stage, load)
        )
        return self._cost + waiting

    def _move(self, giving: Bools, ceiling: int) -> bool:
        """Make the best move of one percent from the marked cells to a site with room, if it pays."""
        stage, load, unit = self._stage, self.load, self.unit[:, None]
        now, offset = time_at_sites(stage, load), self.weights - self._anchor
        saved = self._unit_cost + now - time_at_sites(stage, load - unit) - self._straying(offset, -1)
        spent = self._unit_cost + time_at_sites(stage, load + unit) - now + self._straying(offset, 1)
        saved[~giving | (self.weights == 0)] = -np.inf
        spent[~stage.usable | (self.weights >= ceiling) | (load + unit >= stage.capacity)] = np.inf
        gain = saved.max(axis=1) - spent.min(axis=1)
        origin = gain.argmax()
        # Costs are convex, so a move from a site to itself never pays.
        if gain[origin] <= _WORTHWHILE * now.sum():
            return False
        self.weights[origin, saved[origin].argmax()] -= 1
        self.weights[origin, spent[origin].argmin()] += 1
        return True

    def _move_pair(self, origins: Bools) -> bool:
        """Move one percent that does not pay alone, with as many of another move as best make up for it.

        Pairs are ranked on a quadratic model of the queues, and the best few are checked exactly.
        """
        stage, load = self._stage, self.load
        origin, source, target, slope = self._cheapest_moves(origins)
        if len(origin) < 2:
            return False
        sites = np.eye(len(load))
        shift = (sites[target] - sites[source]) * self.unit[origin, None]
        idle = np.maximum(1 - self.utilisation, 0.01)
        curvature = (shift * (2 * stage.idle_run * stage.utilisation_per_request / idle**3)) @ shift.T
        own = np.maximum(curvature.diagonal(), 1e-300)
        most = np.minimum(self.weights[origin, source], self._ceiling - self.weights[origin, target])
        pull = slope + curvature + 2 * self._stiffness
        times = np.rint(-pull / own).clip(1, most)
        change = (slope + own / 2)[:, None] + times * (pull + times * own / 2)
        change[origin[:, None] == origin] = np.inf
        first, second = np.divmod(change.argsort(axis=None, kind="stable")[:_PAIRS_CHECKED], len(origin))

        count = times[first, second]
        edge = self._unit_cost[origin, target] - self._unit_cost[origin, source]
        after = load + shift[first] + count[:, None] * shift[second]
        now = time_at_sites(stage, load).sum()
        gain = now - time_at_sites(stage, after).sum(axis=1) - edge[first] - count * edge[second]
        offset = self.weights - self._anchor
        for moves, percents in ((first, np.ones(len(first))), (second, count)):
            gain -= self._straying(offset[origin[moves], source[moves]], -percents)
            gain -= self._straying(offset[origin[moves], target[moves]], percents)
        gain[((after >= stage.capacity) & (after > load)).any(axis=1) | np.isinf(change[first, second])] = 0
        best = gain.argmax()
        if gain[best] <= _WORTHWHILE * now:
            return False
        for move, percent in ((first[best], 1), (second[best], int(count[best]))):
            self.weights[origin[move], source[move]] -= percent
            self.weights[origin[move], target[move]] += percent
        return True

    def _cheapest_moves(self, origins: Bools) -> tuple[Ints, Ints, Ints, Floats]:
        """The moves that cost least at the margin: origin, source, target, and that cost for one percent."""
        marginal = self._cost + marginal_time(self._stage, self.load)
        origin, source = np.nonzero(self.weights * (origins & (self.unit > 0))[:, None])
        rise = marginal[origin] - marginal[origin, source, None]
        rise[self.weights[origin] >= self._ceiling] = np.inf
        rise[np.arange(len(origin)), source] = np.inf
        count = min(_PAIRED_MOVES + 2 * len(marginal), int(np.isfinite(rise).sum()))
        cell, target = np.divmod(rise.argsort(axis=None, kind="stable")[:count], len(marginal))
        return origin[cell], source[cell], target, rise[cell, target] * self.unit[origin[cell]]
