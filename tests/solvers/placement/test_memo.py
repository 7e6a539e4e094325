"""A problem keeps its tables, and they follow its arrays."""

import gc
import pickle
import weakref
from dataclasses import replace

import pytest

import edgeplace_solvers as solvers
from edgeplace_solvers.placement.room import room_of
from tests.support.problems import harbour
from tests.support.routing import one_service


def test_room_that_is_taken_away_in_place_is_missed():
    problem = harbour()
    best = solvers.plan(problem).assignment
    problem.nodes.free[:] = 0
    assert len(solvers.violations(problem, best)) == len(solvers.violations(replace(problem), best)) > 0
    with pytest.raises(solvers.NoPlacementError):
        solvers.plan(problem)


def test_a_node_that_is_slowed_in_place_costs_more():
    problem = harbour()
    best = solvers.plan(problem)
    problem.nodes.frequency[:] /= 2
    cost = solvers.evaluate(problem, best.assignment)
    assert cost == solvers.evaluate(replace(problem), best.assignment)
    assert cost.latency > best.cost.latency


def test_a_site_that_loses_its_capacity_in_place_gets_no_requests():
    problem = one_service([5, 5], [50, 50])
    assert solvers.route(problem).weights[0][1, 1] == 100
    problem.stages[0].capacity[1] = 0
    assert solvers.route(problem).weights[0][1, 1] == 0


def test_tables_are_made_once_and_go_with_their_problem():
    problem = harbour()
    best, room = solvers.plan(problem).assignment, weakref.ref(room_of(problem))
    assert not solvers.violations(problem, best)
    assert room_of(problem) is room()
    assert solvers.plan(pickle.loads(pickle.dumps(problem))).assignment == best
    del problem
    gc.collect()
    assert room() is None
