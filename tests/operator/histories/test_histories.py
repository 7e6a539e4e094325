"""Random histories against the real `decide`. `EDGEPLACE_HISTORIES` is a count, or seeds such as 82:83."""

import os

import pytest

from tests.operator.histories.history import History
from tests.operator.histories.scenario import scenario_of

SEEDS = range(*map(int, os.environ.get("EDGEPLACE_HISTORIES", "150").split(":")))


@pytest.mark.parametrize("seed", SEEDS)
def test_every_promise_is_kept_whatever_happens(seed):
    History(scenario_of(seed)).check()
