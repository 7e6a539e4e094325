import numpy as np
import pytest

from edgeplace_solvers.evolution.pareto import front_numbers, normalised, trade_off


def test_fronts_are_peeled_in_turn_and_equal_points_share_one():
    points = np.array([[1, 3], [3, 1], [3, 1], [3, 3], [4, 3], [0, 9]], dtype=float)
    assert front_numbers(points).tolist() == [0, 0, 0, 1, 2, 0]
    assert trade_off(points).tolist() == [5, 0, 1]


@pytest.mark.parametrize("seed", range(5))
def test_the_trade_off_is_the_first_front(seed):
    points = np.random.default_rng(seed).integers(9, size=(25, 2)).astype(float)
    assert (
        points[trade_off(points)].tolist() == np.unique(points[front_numbers(points) == 0], axis=0).tolist()
    )


def test_a_constant_column_normalises_to_zero():
    assert normalised(np.array([[2.0, 5], [6, 5], [3, 5]])).tolist() == [[0, 0], [1, 0], [0.25, 0]]
