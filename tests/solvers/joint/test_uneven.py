from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
import pytest

from edgeplace_solvers.joint import plan
from edgeplace_solvers.joint.generate import random_spread_app
from edgeplace_solvers.joint.verdict import judge
from edgeplace_solvers.placement.fit import violations
from edgeplace_solvers.placement.problem import NoPlacementError
from tests.solvers.joint.test_plan import towns, with_database
from tests.solvers.joint.test_scaling import on_nodes
from tests.support.problems import network, running_at, with_service


def uneven(problem, **fields):
    return replace(problem, services=tuple(replace(s, uneven=True, **fields) for s in problem.services))


def test_the_busy_site_gets_three_replicas_and_the_quiet_one_gets_one():
    problem = towns([150, 10], replicas=4)
    assert plan(problem).assignment == ((0, 0, 1, 1),)
    assert plan(uneven(problem)).assignment == ((0, 0, 0, 1),)


def test_only_an_uneven_service_may_have_uneven_counts():
    problem = towns([150, 10], replicas=4)
    assert violations(problem, ((0, 0, 0, 1),))
    assert not violations(uneven(problem), ((0, 0, 0, 1),))
    assert violations(uneven(problem), ((0, 0, 0, 0),))


def test_an_odd_replica_goes_where_it_does_most_good():
    assert plan(uneven(towns([80, 20], replicas=3))).assignment == ((0, 0, 1),)


@pytest.mark.parametrize("limit", [{"most_per_node": 3}, {"most_per_site": 3}])
def test_counts_stop_short_of_crowding(limit):
    problem = uneven(towns([300, 5], replicas=5))
    assert plan(problem).assignment == ((0, 0, 0, 0, 1),)
    assert plan(with_service(problem, 0, **limit)).assignment == ((0, 0, 0, 1, 1),)


def test_it_fits_where_no_even_spread_does():
    assert plan(uneven(towns([1, 1, 1], memory=[1, 3, 0], replicas=4))).assignment == ((0, 1, 1, 1),)


@pytest.mark.parametrize(
    ("memory", "reason"),
    [
        ([2, 1, 1], "the roomiest sites that it may use take 3 of its 4"),
        ([9, 0, 0], "2 sites must each take a"),
    ],
)
def test_too_little_room_names_the_service(memory, reason):
    with pytest.raises(NoPlacementError, match=f"no room for api: {reason}"):
        plan(uneven(towns([1, 1, 1], memory=memory, replicas=4)))


def test_a_tie_keeps_the_current_counts():
    problem = uneven(towns([0, 0, 0], replicas=4, network=network(np.full((3, 3), 1e-3))))
    assert plan(running_at(problem, ((1, 2, 2, 2),))).assignment == ((1, 2, 2, 2),)


def test_many_replicas_follow_the_demand():
    problem = uneven(towns([7000, 1000], replicas=200, memory=1000))
    assert 150 < plan(problem).assignment[0].count(0) < 190


def test_a_caller_and_its_callee_both_follow_the_demand():
    problem = uneven(
        with_database(towns([150, 10], replicas=4), cycles=10e6, replicas=4, sites=2, routed=True)
    )
    assert plan(problem).assignment == ((0, 0, 0, 1), (0, 0, 0, 1))


def test_at_one_site_a_fast_node_gets_more_replicas():
    problem = towns([5], replicas=8, sites=1, routed=False)
    problem = on_nodes(problem, [0] * 12, frequency=[3e9, 2e9, *[1e9] * 10])
    placement = plan(uneven(problem, most_per_node=5))
    assert placement.assignment == ((0,) * 5 + (1,) * 3,)
    assert placement.lower_bound <= placement.cost.latency


def test_with_no_time_the_plan_still_fits():
    problem = uneven(towns([150, 10, 30], replicas=7))
    assert not violations(problem, plan(problem, time_limit=0).assignment)


@pytest.mark.parametrize("seed", range(4))
def test_a_chain_fits_repeats_and_is_no_worse_than_its_even_plan(seed):
    even = random_spread_app(np.random.default_rng(seed), 6, (2, 3, 1), 0.7)
    even = replace(even, conflicts=frozenset({(0, 2)}))
    assignment = plan(problem := uneven(even), time_limit=600).assignment
    assert not violations(problem, assignment)
    assert assignment == plan(uneven(even), time_limit=600).assignment
    assert not judge(problem, plan(even, time_limit=600).assignment).beats(judge(problem, assignment))


@pytest.mark.parametrize("seed", range(12))
def test_the_counts_match_brute_force(seed):
    sites, nodes_per_site = (3, 2) if seed % 2 else (5, 1)
    problem = random_spread_app(np.random.default_rng(seed), sites, (2,), 0.6, nodes_per_site)
    cores = np.full(sites * nodes_per_site, 2.0)
    problem = replace(problem, nodes=replace(problem.nodes, cores=cores, spare_cores=cores))
    most_sites = 4 if seed % 4 > 1 else None
    problem = uneven(problem, replicas=5, routed=seed % 3 > 0, most_sites=most_sites, most_per_node=3)
    every = [(each,) for each in combinations_with_replacement(range(len(cores)), 5)]
    fitting = [assignment for assignment in every if not violations(problem, assignment)]
    chosen = judge(problem, plan(problem, time_limit=600).assignment)
    assert chosen.assignment in fitting
    assert not any(judge(problem, other).beats(chosen) for other in fitting)
