from dataclasses import replace

import pytest

from edgeplace.api.readouts import format_time
from edgeplace.controllers.energybudget import Account, PowerUsage
from edgeplace.controllers.loop import decide
from edgeplace.plan.solving import solve_now
from edgeplace.snapshot.base import Key
from edgeplace_solvers.placement.problem import Cost
from tests.support.manifests import budget, chain, deployment, node
from tests.support.mesh import routed
from tests.support.world import World, traffic


def run_for(world, slots):
    for _ in range(slots):
        world.now += 15
        world.step()
    return world.snapshot().budgets[Key("default", "cap")].status


@pytest.mark.slow
def test_a_budget_moves_requests_to_the_thrifty_site_until_it_holds():
    # All local, the app draws 0.65 W. All at ridge, it would draw 0.15 W.
    world = routed(budget("cap", averagePower="0.4W", window="30m"), rates=(20, 10))
    world.settle()
    status = run_for(world, 120)
    assert status.average_power <= 0.4 * 1.01
    assert status.condition("WithinBudget").status == "True"
    assert 30 < world.status().weights["web"]["harbour"]["ridge"] < 90


@pytest.mark.slow
def test_an_impossible_budget_says_so_and_its_queue_stops_growing():
    world = routed(budget("cap", averagePower="0.01W", window="10m"), rates=(20, 10))
    world.settle()
    first, second = run_for(world, 15), run_for(world, 15)
    assert second.condition("WithinBudget").reason == "Infeasible"
    assert second.least_power == pytest.approx(0.15, rel=0.1)
    assert second.queue_joules == first.queue_joules > 0


@pytest.mark.slow
def test_a_gap_in_metrics_pauses_the_accounts():
    world = routed(budget("cap", averagePower="0.4W"))
    world.readings = traffic("web", {"harbour-1": 20.0, "ridge-1": 10.0})
    world.settle()
    before = run_for(world, 3)
    world.readings = replace(traffic("web", {}), failure="Prometheus did not answer")
    during = run_for(world, 10)
    assert during.queue_joules == before.queue_joules > 0
    assert during.condition("WithinBudget").status == "Unknown"


def test_of_a_long_time_with_no_operator_only_the_start_counts():
    world = routed(budget("cap", averagePower="0.4W"), rates=(20, 10))
    power = run_for(world, 1).power
    world.now += 36_000
    status = run_for(world, 1)
    assert status.accounted_seconds == 900
    assert status.queue_joules == pytest.approx(900 * (power - 0.4), rel=0.01)


def test_a_misspelt_app_is_named_with_a_suggestion():
    world = routed(budget("cap", averagePower="1W", appGraphs=["ap"]))
    ready = run_for(world, 1).condition("Ready")
    assert (ready.reason, "did you mean 'app'" in ready.message) == ("UnknownName", True)


def test_a_thirty_day_average_follows_steps_too_small_to_print():
    world, month = World(budget("cap", averagePower="100W", window="30d")), 30 * 86400
    before = {"power": "180W", "averagePower": "100W", "accountedSeconds": month}
    world.patch("EnergyBudget", "cap", {"status": before | {"updatedAt": format_time(world.now)}})
    for _ in range(240):
        world.now += 15
        snapshot = world.snapshot()
        account = Account(snapshot.budgets[Key("default", "cap")], snapshot)
        for write in account.writes([PowerUsage(180.0, 50.0, Cost(0.1, 1.0, 180.0), stale=False)]):
            world.patch(write.kind, "cap", write.body)
    # One hour in 720 was 80 W over.
    assert world.snapshot().budgets[Key("default", "cap")].status.average_power == pytest.approx(
        100.111, abs=1e-3
    )


def test_an_app_that_runs_on_with_a_broken_graph_does_not_count_as_drawing_nothing():
    world = routed(budget("cap", averagePower="0.1W", window="30m"), rates=(20, 10))
    world.settle()
    run_for(world, 3)
    world.patch("AppGraph", "app", {"spec": {"services": [{"name": "web", "workload": {"name": "wbe"}}]}})
    before, after = run_for(world, 1), run_for(world, 20)
    assert after.queue_joules == before.queue_joules > 0
    assert after.condition("WithinBudget").status == "Unknown"


@pytest.mark.parametrize("earlier", [None, 0.1])
def test_a_new_floor_is_written_though_the_power_is_steady(earlier):
    world = World(budget("cap", averagePower="100W"))

    def account(floor):
        world.now += 15
        snapshot = world.snapshot()
        draw = PowerUsage(1 / 3, floor, Cost(0.1, 1.0, 1 / 3), stale=False)
        writes = Account(snapshot.budgets[Key("default", "cap")], snapshot).writes([draw])
        for write in writes:
            world.patch(write.kind, "cap", write.body)
        return writes

    account(earlier)
    account(1 / 7)
    status = world.snapshot().budgets[Key("default", "cap")].status
    assert status.least_power == pytest.approx(1 / 7, rel=1e-3)
    assert account(1 / 7) == []


def test_a_budget_pulls_no_other_app_into_a_pass_and_still_counts_them_all():
    apps = [chain(name, [name], rate=rate) for name, rate in zip("abc", (1, 2, 4), strict=True)]
    world = World(node("harbour-1"), *map(deployment, "abc"), *apps, budget("cap", averagePower="100W"))
    usages, powers = {}, []
    for name in "abc":
        plan = decide(world.snapshot(), world.settings, solve_now, [Key("default", name)], usages=usages)
        assert [app.graph.name for app in plan.apps] == [name]
        usages = plan.usages
        powers += [w.body["status"]["power"] for (w,) in plan.others if w.kind == "EnergyBudget"]
    world.step()
    assert powers == [world.objects["EnergyBudget", "cap"]["status"]["power"]], "only once all are known"


def test_an_average_that_cannot_be_read_starts_afresh_and_not_from_zero():
    world = routed(budget("cap", averagePower="0.4W"), rates=(20, 10))
    power = run_for(world, 3).power
    lost = {"averagePower": "some", "averageWatts": None, "accountedSeconds": 86400}
    world.patch("EnergyBudget", "cap", {"status": lost})
    status = run_for(world, 1)
    assert status.average_power == pytest.approx(power, rel=0.2)
    assert status.queue_joules > 0
