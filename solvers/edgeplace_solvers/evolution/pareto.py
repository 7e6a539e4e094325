"""Pareto dominance among points: one a row, with every column minimised."""

import numpy as np

from edgeplace_solvers.arrays import Bools, Floats, Ints


def dominance(points: Floats) -> Bools:
    """Entry (a, b) is whether point a dominates point b."""
    no_worse = np.ones((len(points), len(points)), dtype=np.bool_)
    for column in points.T:
        no_worse &= column[:, None] <= column
    return no_worse & ~no_worse.T


def front_numbers(points: Floats) -> Ints:
    """0 for the points that none dominates, 1 for those that only they dominate, and so on."""
    dominates = dominance(points)
    dominators = dominates.sum(axis=0)
    numbers = np.full(len(points), -1)
    while (front := (dominators == 0) & (numbers < 0)).any():
        numbers[front] = numbers.max() + 1
        dominators -= dominates[front].sum(axis=0)
    return numbers


def trade_off(points: Floats) -> Ints:
    """The undominated rows among points of two columns, by rising first column. Of equals, the earliest."""
    order = np.lexsort((points[:, 1], points[:, 0]))
    second = points[order, 1]
    keep = np.ones(len(order), dtype=np.bool_)
    keep[1:] = second[1:] < np.minimum.accumulate(second)[:-1]
    return order[keep]


def normalised(points: Floats) -> Floats:
    """Each column moved and stretched to run from 0 to 1. A constant column becomes 0."""
    span = np.ptp(points, axis=0)
    scaled: Floats = (points - points.min(axis=0)) / np.where(span > 0, span, 1)
    return scaled
