"""Random histories against the real `decide`. `EDGEPLACE_HISTORIES` is a count, or seeds such as 82:83."""

import os

import pytest

from tests.operator.histories.history import BrokenPromiseError, History
from tests.operator.histories.scenario import scenario_of

SEEDS = range(*map(int, os.environ.get("EDGEPLACE_HISTORIES", "150").split(":")))
ONCE_FAILED = (
    *(
        895,
        897,
        1016,
        1135,
        1243,
        1374,
        1628,
        1814,
        2334,
        3062,
        3198,
        3628,
        3804,
        4720,
        4788,
        4958,
        5322,
        5552,
    ),
    *(6538, 7065, 7392, 7682, 7811, 8196, 8380, 8776, 8854, 9650),
)
"""Each found a fault that the first seeds do not."""
PINNED_OLD_RELEASE = 1982


@pytest.mark.parametrize("seed", sorted({*SEEDS, *ONCE_FAILED} - {PINNED_OLD_RELEASE}))
def test_every_promise_is_kept_whatever_happens(seed):
    History(scenario_of(seed)).check()


@pytest.mark.xfail(strict=True, raises=BrokenPromiseError, reason="an old ReplicaSet keeps its template pin")
def test_a_scale_up_during_a_bad_release_gets_as_many_old_pods_as_with_no_pin():
    History(scenario_of(PINNED_OLD_RELEASE)).check()
