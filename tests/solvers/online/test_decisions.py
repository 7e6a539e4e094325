import math
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from edgeplace_solvers.online.battery import Battery, Outlook, floor_for, quietest_draw
from edgeplace_solvers.online.dso import scaling_ratio, slack, sub_deadlines
from edgeplace_solvers.online.forecast import STEP, History, forecast_demand, forecast_harvest
from edgeplace_solvers.online.harvesting import Run, Scaling, Setting
from edgeplace_solvers.online.scaling import RATIOS, lowest_ratio, settle
from edgeplace_solvers.online.timing import Timing
from edgeplace_solvers.placement.cost import evaluate
from edgeplace_solvers.placement.problem import Pattern
from tests.support.problems import harbour, loaded_problem

SPLIT, AT_THE_EDGE = ((0,), (1,)), ((0,), (0,))
NIGHT_THEN_DAY = (0.0,) * 48 + (40.0,) * 48
WATT_HOURS = 3600


def test_sub_deadlines_follow_upward_rank():
    # In ms: transfers of 4.2, 10 and 8.046, around runs of 3.75 and 31.75 on the fastest node.
    expected = np.array([4.2 + 3.75, 4.2 + 3.75 + 10 + 31.75]) / 57.746 * 0.2
    assert sub_deadlines(Timing.of(harbour(), SPLIT), 0.2) == pytest.approx(expected)


def test_the_ratio_is_halfway_to_the_least_speed():
    assert scaling_ratio(start=10, finish=20, sub_deadline=50) == (10 / 40 + 1) / 2
    assert scaling_ratio(start=10, finish=60, sub_deadline=50) == 1


@pytest.mark.parametrize("pattern", Pattern)
@pytest.mark.parametrize("deadline", [0.15, 0.3, 3.0])
def test_dso_s_ratios_keep_the_deadline(pattern, deadline):
    timing = Timing.of(replace(harbour(), pattern=pattern), AT_THE_EDGE)
    ratios = slack(timing, deadline).ratio
    assert 0.5 < ratios.min() < 1
    assert timing.latency(timing.mean(ratios)) <= deadline


def test_auto_takes_the_lowest_ratio_whose_tail_is_on_time():
    timing, everything = Timing.of(harbour(), AT_THE_EDGE), np.ones(2, dtype=bool)
    ratios = [lowest_ratio(timing, deadline, everything) for deadline in (0.05, 0.2, 0.3, 100)]
    assert 1 == ratios[0] > ratios[1] > ratios[2] > ratios[3] == RATIOS[0]


def test_a_ratio_rises_at_once_and_falls_by_clear_steps():
    assert [settle(needed, 0, before=0.6) for needed in (0.61, 0.6, 0.54, 0.5)] == [0.65, 0.6, 0.6, 0.5]
    assert settle(0.3, utilisation=0.6, before=None) == 0.75


@pytest.mark.parametrize("values", [(), (5.0,), (math.nan,) * 287 + (5.0,), NIGHT_THEN_DAY[:80]])
def test_a_short_history_forecasts_nothing(values):
    assert forecast_harvest(History(0, values), 0, 5.0) is None
    assert (forecast_demand(History(0, values), 0, 7.0) == 7).all()


def test_the_harvest_forecast_is_the_darkest_day_at_the_right_hours():
    days = (*NIGHT_THEN_DAY, *(value / 4 for value in NIGHT_THEN_DAY), *NIGHT_THEN_DAY)
    forecast = forecast_harvest(History(0, days), 3 * STEP + 1, None)
    assert forecast[:96] == pytest.approx(np.roll(NIGHT_THEN_DAY, -3) / 4)


def sunny_days(hour, night=0.0):
    """Three days of a 60 W panel, up to this hour."""
    hours = (hour - np.arange(287, -1, -1) / 4) % 24
    return np.where((hours > 6) & (hours < 18), 60 * np.sin(np.pi * (hours - 6) / 12), night)


def forecast_of(values):
    return forecast_harvest(History(0, tuple(values)), 0, None)


@pytest.mark.parametrize("hour", [3, 12, 19])
def test_nights_with_no_values_are_forecast_as_nights_of_no_power(hour):
    assert forecast_of(sunny_days(hour, math.nan)) == pytest.approx(forecast_of(sunny_days(hour)))


def test_a_gap_that_has_not_recurred_is_not_taken_for_a_night():
    values = sunny_days(12, math.nan)
    values[:-100] = math.nan
    assert forecast_of(values) is None


@pytest.mark.parametrize("night", [0.0, math.nan])
@pytest.mark.parametrize(
    ("slots", "watts"),
    [([103], 65535), ([103], 200), ([163], 65535), ([287], 65535), (range(103, 109), 65535)],
)
def test_wild_samples_do_not_bend_the_forecast(night, slots, watts):
    values = sunny_days(19, night)
    values[list(slots)] = watts
    assert forecast_of(values) == pytest.approx(forecast_of(sunny_days(19)))


def test_a_bright_day_after_two_dark_ones_is_not_wild():
    values = tuple(sunny_days(12) * np.repeat([0.1, 1], [230, 58]))
    assert History(0, values).as_harvest.values == values


def test_demand_fades_from_the_present_to_the_usual():
    forecast = forecast_demand(History(0, NIGHT_THEN_DAY), 48 * STEP, 10.0)
    assert forecast[[0, 40, 60, 97]] == pytest.approx([10, 40, 0, 40], abs=0.01)


def test_the_floor_is_what_the_night_will_take():
    floor = floor_for(Battery(400 * WATT_HOURS, 0.2, 0.5), np.array(NIGHT_THEN_DAY), np.full(96, 4.0))
    assert floor[[0, 24, 48, 95]] == pytest.approx([0.32, 0.26, 0.2, 0.2])


def test_no_charge_both_sends_work_away_and_takes_it_back():
    rng = np.random.default_rng(0)
    for _ in range(500):
        battery = Battery(10 ** rng.uniform(3, 8), rng.choice([0, 1, rng.random()]), rng.random())
        harvest, draw = rng.uniform(0, 60) * rng.random(16), np.full(16, rng.uniform(0, 100))
        outlook = Outlook(battery, harvest, floor_for(battery, harvest, draw * rng.random()))
        leaving = outlook.leaving_charge(draw[0], 600)
        assert leaving >= battery.reserve
        assert battery.charge > leaving or not outlook.sustains(draw)


def test_the_quietest_draw_ignores_a_full_battery():
    draws = np.array([30.0] * 40 + [8.0] * 40)
    charges = [1.0] * 30 + (0.9 + np.cumsum(5 - draws) * STEP / (1000 * WATT_HOURS)).tolist()
    found = quietest_draw(1000 * WATT_HOURS, History(0, tuple(charges)), History(0, (5.0,) * 110))
    assert found == pytest.approx(8)


def test_on_the_paper_s_model_work_waits_for_the_harvest_unless_it_is_offloaded():
    setting = Setting(period=0.5, duration=50, capacity=1, harvest=0.1)  # A request takes 0.142 J.
    static, dso = (
        Run(harbour(), AT_THE_EDGE, 1, 1.0, setting).finish(Scaling.NEVER, offloading)
        for offloading in (False, True)
    )
    assert static.latencies[0] == pytest.approx(0.099076, abs=1e-6)
    assert len(static.latencies) == int((1 + 51 * 0.1) / 0.142)
    assert (static.cost, len(dso.latencies)) == (0, 100)
    assert dso.edge_energy < 2 < dso.cloud_energy


def test_timing_at_any_speed_is_the_cost_models_on_slower_nodes():
    compared = 0
    for seed, ratio in product(range(30), (1.0, 0.6)):
        problem = loaded_problem(seed)
        plan = tuple(
            tuple(range(index % 2, index % 2 + s.replicas)) for index, s in enumerate(problem.services)
        )
        nodes = problem.nodes
        others = (nodes.cores - nodes.spare_cores) / ratio
        slower = replace(nodes, frequency=nodes.frequency * ratio, spare_cores=nodes.cores - others)
        timing, cost = Timing.of(problem, plan), evaluate(replace(problem, nodes=slower), plan)
        compared += not cost.overload
        assert timing.latency(timing.mean(np.full(len(plan), ratio))) == pytest.approx(cost.latency), seed
    assert compared > 5


def test_a_busy_neighbour_keeps_a_node_fast():
    def ratio(spare_cores):
        problem = harbour()
        nodes = replace(problem.nodes, cores=np.array([4.0, 8.0]), spare_cores=np.array([spare_cores, 8.0]))
        return lowest_ratio(
            Timing.of(replace(problem, nodes=nodes), AT_THE_EDGE), 0.6, np.ones(2, dtype=bool)
        )

    assert ratio(4) + 0.3 < ratio(1.8)
