from dataclasses import replace
from itertools import pairwise

import pytest

from edgeplace_solvers.placement.cost import evaluate, objective_value, rank
from edgeplace_solvers.placement.problem import Flow, NoPlacementError, Objective
from edgeplace_solvers.placement.solve import place
from tests.support.problems import (
    awkward_problem,
    brute_force,
    harbour,
    network,
    random_problem,
    with_service,
)

WITH_FRONTS = ["moead", "momfea-ms"]
SEARCHES = ["ffdde", *WITH_FRONTS]
ALL = ["llffd", *SEARCHES]


@pytest.mark.parametrize("algorithm", SEARCHES)
@pytest.mark.parametrize(
    "problem",
    [harbour(), harbour(objective=Objective.ENERGY), harbour(objective=Objective.ENERGY, deadline=0.08)],
)
def test_the_objective_picks_the_plan(algorithm, problem):
    assert place(problem, algorithm).assignment == brute_force(problem)


def test_llffd_gives_each_service_the_least_loaded_node_that_takes_it():
    assert place(harbour(), "llffd").assignment == ((0,), (1,))
    assert place(with_service(harbour(), 0, fixed=True, current=(1,)), "llffd").assignment == ((1,), (0,))
    alone = with_service(harbour(), 1, allowed=harbour().nodes.site == 0)
    assert place(alone, "llffd").assignment == ((0,), (0,))


@pytest.mark.parametrize("algorithm", WITH_FRONTS)
def test_the_front_trades_latency_for_energy_and_holds_the_plan(algorithm):
    problem = random_problem(1, services=3, nodes_per_site=1)
    placement = place(problem, algorithm)
    assert len(placement.front) > 1
    assert (placement.assignment, placement.cost) in placement.front
    assert all(cost == evaluate(problem, plan) for plan, cost in placement.front)
    for (_, quicker), (_, slower) in pairwise(placement.front):
        assert quicker.latency < slower.latency
        assert quicker.energy > slower.energy


@pytest.mark.parametrize("algorithm", ALL)
def test_an_app_with_nothing_to_move_stays(algorithm):
    problem = with_service(with_service(harbour(), 0, fixed=True, current=(1,)), 1, fixed=True, current=(0,))
    assert place(problem, algorithm).assignment == ((1,), (0,))


@pytest.mark.parametrize("algorithm", ALL)
def test_services_that_cannot_fit_together_are_reported(algorithm):
    problem = harbour(conflicts=frozenset({(0, 1)}))
    for index in range(2):
        problem = with_service(problem, index, allowed=problem.nodes.site == 0)
    with pytest.raises(NoPlacementError, match="no room"):
        place(problem, algorithm)


@pytest.mark.parametrize("algorithm", ALL)
@pytest.mark.filterwarnings("error")
def test_a_flow_that_no_plan_can_carry_is_reported(algorithm):
    problem = harbour(network=network([[1e-4, float("inf")], [float("inf"), 1e-4]]))
    problem = replace(
        with_service(problem, 0, fixed=True, current=(1,)), flows=(Flow(2, 0, 1), Flow(1, 3, 1))
    )
    with pytest.raises(NoPlacementError, match="no network path"):
        place(problem, algorithm)


@pytest.mark.parametrize("algorithm", SEARCHES)
def test_a_search_with_no_time_still_gives_a_plan(algorithm):
    problem = random_problem(0, services=12, sites=4)
    placement = place(problem, algorithm, time_limit=0)
    assert placement.cost == evaluate(problem, placement.assignment)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ALL)
@pytest.mark.parametrize("seed", range(12))
@pytest.mark.filterwarnings("error")
def test_awkward_problems_get_a_plan_that_fits_whenever_one_exists(algorithm, seed):
    problem = awkward_problem(seed, services=3)
    if (best := brute_force(problem)) is None:
        with pytest.raises(NoPlacementError):
            place(problem, algorithm)
        return
    # `place` raises if the plan breaks a fit rule.
    found = place(problem, algorithm, time_limit=600).cost
    if algorithm != "llffd" and all(service.replicas == 1 for service in problem.services):
        assert rank(problem, found) == rank(problem, evaluate(problem, best))


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", SEARCHES)
def test_a_search_beats_llffd_and_repeats_with_its_seed(algorithm):
    problem = random_problem(1, services=15, sites=5)
    placement, again = (place(problem, algorithm, seed=7, time_limit=600) for _ in range(2))
    assert placement == again
    assert objective_value(problem, placement.cost) < 0.5 * objective_value(
        problem, place(problem, "llffd").cost
    )
