from dataclasses import replace

import numpy as np
import pytest

from edgeplace_solvers.placement.bound import lower_bound
from edgeplace_solvers.placement.cost import evaluate, meets_deadline, objective_value
from edgeplace_solvers.placement.exhaustive import every_plan
from edgeplace_solvers.placement.problem import Objective
from tests.support.problems import awkward_problem, harbour

IN_THE_CLOUD = ((1,), (1,))


@pytest.mark.parametrize("seeds", [range(4), pytest.param(range(4, 150), marks=pytest.mark.slow)])
def test_no_plan_that_is_on_time_beats_the_bound(seeds):
    for seed in seeds:
        base = awkward_problem(seed, services=3)
        base = replace(base, nodes=replace(base.nodes, core_price=1.0 + base.nodes.site))
        costs = sorted((evaluate(base, plan) for plan in every_plan(base)), key=lambda cost: cost.latency)
        for deadline in [None, costs[len(costs) // 8].latency] if costs else []:
            for objective in Objective:
                problem = replace(base, objective=objective, deadline=deadline)
                on_time = [cost for cost in costs if meets_deadline(problem, cost)]
                best, *_, worst = sorted(on_time * 2, key=lambda cost: objective_value(problem, cost))
                assert 0 < lower_bound(problem, worst) <= objective_value(problem, best) * (1 + 1e-9), seed


def bound_of(problem):
    return lower_bound(problem, evaluate(problem, IN_THE_CLOUD))


def test_the_latency_bound_is_exact_for_a_chain_with_room():
    assert bound_of(harbour()) == pytest.approx(0.063996)


def test_the_energy_bound_knows_that_the_best_node_fills_up():
    one_each = replace(harbour().nodes, free=np.ones((2, 1)))
    assert bound_of(harbour(objective=Objective.ENERGY, nodes=one_each)) == pytest.approx(0.127 + 0.0375)


def test_a_deadline_raises_the_energy_bound():
    assert bound_of(harbour(objective=Objective.ENERGY)) == pytest.approx(0.142)
    assert 0.25 < bound_of(harbour(objective=Objective.ENERGY, deadline=0.072)) <= 0.3325
