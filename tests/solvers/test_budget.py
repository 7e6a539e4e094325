import math
from dataclasses import replace

import numpy as np
import pytest

from edgeplace_solvers.budget import HIGHEST_PRICE, Budget, BudgetState, advance, energy_price, price_scale
from edgeplace_solvers.placement.problem import Cost
from edgeplace_solvers.routing.generate import Demand, shifting_slots
from tests.support.routing import one_service

BUDGET = Budget(average_power=40, window=3600)


def after(powers, seconds=10.0, budget=BUDGET, state=None):
    state = state or BudgetState()
    for power in powers:
        state = advance(budget, state, power, seconds)
    return state


def test_the_queue_holds_what_was_overspent_and_never_goes_below_zero():
    assert after([50, 45]).queue == 150
    assert after([50, 45, 30]).queue == 50
    assert after([10, 50]).queue == 100


def test_the_average_is_exact_within_a_window_and_forgets_after():
    assert after([50, 45, 25]).average_power == pytest.approx(40)
    late = after([80] * 360 + [20] * 2000)
    assert (late.average_power, late.observed) == (pytest.approx(20, abs=0.3), 3600)


def test_the_length_of_an_interval_hardly_matters():
    fine, coarse = after([44] * 1800, seconds=1), after([44] * 60, seconds=30)
    assert fine.queue == pytest.approx(coarse.queue)
    assert fine.pressure == pytest.approx(coarse.pressure, rel=0.1)


@pytest.mark.parametrize(("power", "seconds"), [(math.nan, 10), (math.inf, 10), (50, 0), (50, -5)])
def test_an_unknown_power_or_a_clock_that_steps_back_changes_nothing(power, seconds):
    assert advance(BUDGET, after([50]), power, seconds) == after([50])


def test_a_budget_that_is_met_sets_no_price():
    assert energy_price(BUDGET, after([39, 20, 40] * 100), scale=1.0) == 0


@pytest.mark.parametrize("budget", [BUDGET, replace(BUDGET, weight=1e-3), replace(BUDGET, average_power=0)])
def test_a_budget_that_cannot_be_met_stays_bounded(budget):
    state = after([90] * 100, seconds=1e6, budget=budget)
    assert state.queue == pytest.approx(0.1 * budget.average_power * budget.window)
    assert energy_price(budget, state, scale=2.0) == pytest.approx(2 * HIGHEST_PRICE)


def test_the_price_goes_within_a_window_once_there_is_slack():
    assert energy_price(BUDGET, after([25] * 360, state=after([90] * 5000)), scale=1.0) == 0


def test_a_given_weight_makes_the_price_the_queue_over_it():
    assert energy_price(replace(BUDGET, weight=1000), after([50, 45]), scale=1.0) == 0.15


def test_the_scale_is_seconds_of_service_for_each_joule():
    routed, unrouted = one_service([10, 30], [100, 100], run=0.01, work=0.05), Cost(0.2, 0.5, 2.0)
    assert price_scale(routed) == pytest.approx(0.2)
    assert price_scale(routed, unrouted) == pytest.approx((0.4 + 0.8) / (2 + 2))
    assert price_scale() == price_scale(one_service([0], [0]), Cost(math.inf, 1, 1)) == 0


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "tightness"), [(0, 0.75), (1, 0.5), (2, 0.25)])
def test_an_untuned_budget_holds_and_costs_little_more_than_hindsight(seed, tightness):
    from benchmarks.budget import SITES, follow_budget, power_range

    slots = shifting_slots(np.random.default_rng(seed), SITES, 1000, Demand.WANDERING)
    free, least = power_range(slots)
    budget = free - tightness * (free - least)
    assert free > 1.02 * budget
    outcome = follow_budget(slots, budget)
    assert outcome.over_budget <= 1
    assert outcome.over_hindsight <= 3
