import pytest

from edgeplace.cluster.topology import Topology
from edgeplace.observe.cache import Change
from edgeplace.plan.solutions import SolutionCache
from edgeplace.plan.solving import solve_now
from edgeplace.runtime.surges import Surges
from edgeplace.runtime.wakeups import Wakeups
from edgeplace.snapshot.base import Key
from tests.operator.runtime.test_scheduling import question, two_apps
from tests.support.manifests import chain
from tests.support.world import traffic

OTHER = Key("default", "other")


def surges_at(*readings):
    world, surges, found = two_apps(), Surges(), []
    for rates in readings:
        world.readings = traffic("db", rates)
        found.append(surges.apps(snapshot := world.snapshot(), Topology(snapshot)) == {OTHER})
    return found


def test_the_noise_of_counting_requests_is_no_surge_but_a_drift_adds_up_to_one():
    rates = (2.0, 2.4, 1.7, 2.6, 3.2)
    assert surges_at(*({"ridge-1": rate} for rate in rates)) == [True, False, False, False, True]


def test_at_a_high_rate_a_small_share_is_a_surge():
    assert surges_at({"ridge-1": 200}, {"ridge-1": 220}) == [True, True]


def test_demand_that_moves_or_stops_is_a_surge():
    assert surges_at({"ridge-1": 5}, {"harbour-1": 5}, {}, {}) == [True, True, True, False]


@pytest.mark.parametrize(
    ("counted", "cycles", "rate", "reused"),
    [
        (True, "10M", 2.5, True),
        (True, "10M", 4.0, False),
        (False, "10M", 2.5, False),
        (True, "2.5G", 2.5, False),
        (True, "2.5G", 1.5, False),
    ],
)
def test_noise_in_a_rate_is_only_solved_for_where_it_changes_the_latency(counted, cycles, rate, reused):
    world, memo = two_apps(), SolutionCache(counted)
    world.patch("AppGraph", "other", {"spec": {"services": [{"name": "db", "cycles": cycles}]}})
    world.readings = traffic("db", {"ridge-1": 2.0})
    memo.around(solve_now)(question(world))
    world.readings = traffic("db", {"ridge-1": rate})
    assert (memo.recall(question(world)) is not None) == reused


@pytest.mark.parametrize(
    ("patch", "wakes"),
    [
        ({"status": {"predictedLatency": 0.5}}, False),
        ({"status": {"services": []}}, True),
        ({"spec": {"deadline": "1s"}}, True),
        ({"metadata": {"finalizers": None}}, True),
    ],
)
def test_a_status_with_only_new_figures_wakes_nothing(patch, wakes):
    world, wakeups = two_apps(), Wakeups()
    before = world.snapshot().apps[OTHER]
    world.patch("AppGraph", "other", patch)
    wakeups.put(Change("AppGraph", before, world.snapshot().apps[OTHER]))
    assert bool(wakeups.take(0)) == wakes


def test_among_many_apps_one_with_no_weights_takes_its_turn():
    world = two_apps()
    world.readings = traffic("db", {"ridge-1": 2.0}, seconds=0.01)
    world.step(only=["other"])
    assert world.plan.apps[0].recheck == 15
    world.add(*(chain(f"idle-{number}", ["nothing"]) for number in range(58)))
    world.step(only=["other"])
    assert world.plan.apps[0].recheck == 60
