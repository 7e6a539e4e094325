import math
from types import SimpleNamespace

import pytest

from edgeplace.kube import ApiError
from edgeplace.runtime import election
from edgeplace.snapshot.base import Key
from tests.support.api import OneObject


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(election, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


def rivals():
    api = OneObject()
    return api, *(election.Election(api, Key("ns", "lease"), 15, lambda: None) for _ in range(2))


def campaign(candidate):
    """One turn of its thread."""
    turns = iter((False, True))
    candidate.run(SimpleNamespace(is_set=lambda: next(turns), wait=lambda _: None))
    return candidate.leading


def test_a_leader_that_renews_is_never_replaced(clock):
    _, first, second = rivals()
    for clock.now in range(0, 60, 2):
        assert (campaign(first), campaign(second)) == (True, False)


def test_a_silent_leaders_last_write_is_over_before_another_leads(clock):
    api, first, second = rivals()
    campaign(first)
    last_write_ends, taken_over = 0.0, math.inf
    for clock.now in (tenth / 10 for tenth in range(200)):
        last_write_ends = clock.now + first.time_left() if first.time_left() else last_write_ends
        taken_over = min(taken_over, clock.now) if campaign(second) else taken_over
    assert 10 < last_write_ends < taken_over == 15
    assert api.object["spec"]["leaseTransitions"] == 1
    assert not campaign(first), "its renewal is of a version that has gone"


def test_one_failed_renewal_does_not_end_the_lead(clock):
    api, first, _ = rivals()
    campaign(first)
    api.errors = [ApiError(503, "away")]
    for clock.now in (2, 4, 13):
        assert campaign(first)


def test_a_leader_that_resigns_is_replaced_at_once(clock):
    _, first, second = rivals()
    campaign(first)
    first.resign()
    assert (first.time_left(), campaign(second)) == (0, True)
