from types import SimpleNamespace

import pytest

from edgeplace.kube import ApiError
from edgeplace.plan.writes import Write
from edgeplace.runtime.retries import Retries
from edgeplace.runtime.writer import Outcome
from edgeplace.snapshot.base import Key

STATUS = Write("status", "AppGraph", Key("default", "app"), {"status": {}})


def pin(node, version="1"):
    body = {"metadata": {"resourceVersion": version}, "spec": {"node": node}}
    return Write("patch", "Deployment", Key("default", "web"), body, gate=False)


@pytest.fixture
def clock():
    return SimpleNamespace(now=0.0)


@pytest.mark.parametrize(
    ("status", "waits"),
    [(409, [0.5, 1, 2, 4, 8, 16, 16]), (503, [2, 4, 8, 16, 16]), (403, [15, 30, 60, 120, 240, 300, 300])],
)
def test_waits_double_up_to_a_cap_and_start_again_after_a_success(clock, status, waits):
    retries, writes = Retries(lambda: clock.now), [pin("a")]
    failure = [Outcome(writes[0], ApiError(status, "no"))]
    for wait in waits:
        assert retries.due("app", writes) == writes
        assert retries.note("app", writes, failure) == wait
        clock.now += wait / 2
        assert (retries.due("app", writes), retries.note("app", writes, [])) == ([], wait / 2)
        assert retries.due("another", writes) == writes
        clock.now += wait / 2
    assert retries.note("app", writes, [Outcome(writes[0])]) is None
    assert retries.note("app", writes, failure) == waits[0]


def test_only_the_write_that_failed_waits(clock):
    retries = Retries(lambda: clock.now)
    retries.note("app", [pin("a")], [Outcome(pin("a"), ApiError(403, "no"))])
    assert retries.due("app", [STATUS, pin("a")]) == [STATUS]
    for news in (pin("b"), pin("a", version="2")):
        assert retries.due("app", [news]) == [news]


def test_a_new_write_takes_along_the_one_that_it_depends_on(clock):
    retries = Retries(lambda: clock.now)
    retries.note("app", [STATUS], [Outcome(STATUS, ApiError(503, "away"))])
    assert retries.due("app", [STATUS]) == []
    assert retries.due("app", [STATUS, pin("b")]) == [STATUS, pin("b")]
