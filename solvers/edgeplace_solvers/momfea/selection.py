"""The pool of three selection strategies, and the archive that they feed (Algorithm 4).

Each function takes points, one a row with every column minimised, and returns the rows that it keeps.
"""

from collections.abc import Callable

import numpy as np

from edgeplace_solvers.arrays import Floats, Ints
from edgeplace_solvers.evolution.pareto import dominance, front_numbers, normalised

GRID_DIVISIONS = 10

_Cut = Callable[[Floats, Ints, Ints, int], Ints]
"""Given normalised points, the rows already kept and the front that overflows, keep so many of that front."""


def survivors(points: Floats, archive: Ints, count: int, rng: np.random.Generator) -> Ints:
    """The next population: the new archive, topped up from the pool's later fronts while it is short."""
    # A copy would crowd out a distinct point, so copies only fill what room is left.
    distinct = np.sort(np.unique(points, axis=0, return_index=True)[1])
    if len(distinct) <= count:
        return np.concatenate([distinct, np.setdiff1d(np.arange(len(points)), distinct)])[:count]
    scaled = normalised(points[distinct])
    fronts = front_numbers(scaled)
    picks = (
        _by_fronts(scaled, fronts, count, widest_angles),
        tournament_winners(scaled, fronts, count, rng),
        _by_fronts(scaled, fronts, count, best_on_grid),
        np.flatnonzero(np.isin(distinct, archive)),
    )
    pool = np.unique(np.concatenate(picks))
    return distinct[pool[_by_fronts(scaled[pool], front_numbers(scaled[pool]), count, least_crowded)]]


def widest_angles(points: Floats, kept: Ints, front: Ints, count: int) -> Ints:
    """Each next point has the widest angle to those kept (Eq. 27 to 29), starting nearest to each axis."""
    directions = points / np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1e-12)
    cosines = directions[front] @ directions.T
    nearest = cosines[:, kept].max(axis=1, initial=0)
    extremes = [] if len(kept) else list(dict.fromkeys(directions[front].argmax(axis=0).tolist()))
    chosen = []
    for turn in range(count):
        chosen.append(pick := extremes[turn] if turn < len(extremes) else nearest.argmin())
        nearest = np.maximum(nearest, cosines[:, front[pick]])
        nearest[pick] = np.inf
    return front[chosen]


def tournament_winners(points: Floats, fronts: Ints, count: int, rng: np.random.Generator) -> Ints:
    """Of each random pair, the point on the earlier front, or else the less crowded."""
    standing = np.lexsort((-_shifted_distances(points).min(axis=1), fronts))
    winners: Ints = standing[rng.integers(len(points), size=(2, count)).min(axis=0)]
    return winners


def best_on_grid(points: Floats, kept: Ints, front: Ints, count: int) -> Ints:
    """GrEA's selection: by grid rank, then crowding, then distance from the cell's best corner.

    Each pick worsens the rank of the points in its cell, those that it dominates and its neighbours.
    """
    objectives = points.shape[1]
    position = (normalised(points[front]) * GRID_DIVISIONS + 0.5) * GRID_DIVISIONS / (GRID_DIVISIONS + 1)
    cells = np.floor(position)
    gaps = np.abs(cells[:, None] - cells).sum(axis=2)
    closeness, dominates = np.maximum(objectives - gaps, 0), dominance(cells)
    rank, crowding = cells.sum(axis=1), np.zeros(len(front))
    offset = np.linalg.norm(position - cells, axis=1)
    chosen = []
    for _ in range(count):
        chosen.append(pick := np.lexsort((offset, crowding, rank))[0])
        rank[pick] = np.inf
        crowding += closeness[pick]
        same, beaten = gaps[pick] == 0, dominates[pick]
        penalty = np.where(same | beaten | np.isinf(rank), 0, closeness[pick])
        # A neighbour passes its penalty on to what it dominates, so that they stay behind it.
        near = np.flatnonzero(penalty)
        penalty = np.maximum(penalty, (penalty[near, None] * dominates[near]).max(axis=0, initial=0))
        rank += np.where(same, objectives + 2, np.where(beaten, objectives, penalty))
    return front[chosen]


def least_crowded(points: Floats, kept: Ints, front: Ints, count: int) -> Ints:
    """Drop the most crowded point of the front, by shift-based density, until `count` are left."""
    distances = _shifted_distances(points[front])
    left = np.ones(len(front), dtype=np.bool_)
    for _ in range(len(front) - count):
        dropped = np.flatnonzero(left)[distances.min(axis=1)[left].argmin()]
        left[dropped], distances[:, dropped] = False, np.inf
    return front[left]


def _by_fronts(points: Floats, fronts: Ints, count: int, cut: _Cut) -> Ints:
    """Whole fronts while they fit, then a cut of the next."""
    last = np.sort(fronts)[count - 1]
    kept = np.flatnonzero(fronts < last)
    return np.concatenate([kept, cut(points, kept, np.flatnonzero(fronts == last), count - len(kept))])


def _shifted_distances(points: Floats) -> Floats:
    """Entry (a, b) counts only the objectives in which b is worse, so a poor point looks crowded."""
    squares = np.zeros((len(points), len(points)))
    for column in points.T:
        squares += np.maximum(column - column[:, None], 0) ** 2
    np.fill_diagonal(squares, np.inf)
    return np.sqrt(squares)
