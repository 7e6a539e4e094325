"""Random histories against the real `decide`. `EDGEPLACE_HISTORIES` is a count, or seeds such as 82:83."""

import os

import pytest

from tests.operator.histories.history import History
from tests.operator.histories.scenario import scenario_of

SEEDS = range(*map(int, os.environ.get("EDGEPLACE_HISTORIES", "150").split(":")))
ONCE_FAILED = (
    *(895, 897, 1016, 1135, 1243, 1374, 1628, 1814, 3062, 3198, 3628, 3804, 4720, 4788, 4958, 5322, 5552),
    *(7065, 7392, 7682, 7811, 8196, 8380, 8776, 8854, 9650),
)
"""Each found a fault that the first seeds do not."""


@pytest.mark.parametrize("seed", sorted({*SEEDS, *ONCE_FAILED}))
def test_every_promise_is_kept_whatever_happens(seed):
    History(scenario_of(seed)).check()
