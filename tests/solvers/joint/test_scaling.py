from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from edgeplace_solvers.joint import plan, scaling
from edgeplace_solvers.joint.generate import random_spread_app
from edgeplace_solvers.joint.scaling import scaling_order
from edgeplace_solvers.joint.search import replaced
from edgeplace_solvers.placement.fit import violations
from tests.solvers.joint.test_plan import towns, with_database
from tests.support.problems import nodes, with_service


def on_nodes(problem, sites, **fields):
    """The same app on nodes of four cores at these sites."""
    cores = np.full(len(sites), 4.0)
    on = replace(nodes(sites, **fields), cores=cores, spare_cores=cores)
    services = tuple(replace(each, allowed=np.ones(len(sites), dtype=bool)) for each in problem.services)
    return replace(problem, nodes=on, services=services)


def one_site(replicas, **fields):
    """Three nodes where the users are, the last the fastest, and a faster one elsewhere."""
    problem = towns([5, 0], replicas=replicas, sites=1, routed=False)
    return on_nodes(problem, [0, 0, 0, 1], frequency=[1e9, 2e9, 3e9, 4e9], **fields)


def uneven(rates, replicas, **fields):
    problem = on_nodes(towns(rates, replicas=replicas), np.repeat(np.arange(len(rates)), 8), frequency=1e9)
    cores = np.ones(len(problem.nodes.site))
    problem = replace(problem, nodes=replace(problem.nodes, cores=cores, spare_cores=cores))
    return with_service(problem, 0, uneven=True, **fields)


@pytest.fixture
def evaluations(monkeypatch):
    made, evaluate = [], scaling.judge_unrouted
    monkeypatch.setattr(scaling, "judge_unrouted", lambda *plan: made.append(plan) or evaluate(*plan))
    return made


def test_the_fastest_node_comes_first_and_no_prefix_is_all_on_one_node():
    assert scaling_order(one_site(4), ((0, 1, 2, 2),), 0, 0) == ((2, 1, 2, 0), ())


def test_further_replicas_stay_at_the_site_and_apart_with_no_evaluation(evaluations):
    problem = with_service(one_site(1), 0, most_per_node=1)
    assert scaling_order(problem, ((2,),), 0, 5) == ((2,), (1, 0, 2, 1, 0))
    assert not evaluations


def test_further_replicas_take_only_the_room_that_the_others_leave():
    problem = with_database(one_site(1, memory=[1, 2, 2, 9]))
    assert sorted(scaling_order(problem, ((2,), (1,)), 0, 9)[1]) == [0, 1, 2]


def test_further_replicas_keep_to_allowed_nodes_and_conflicts():
    problem = replace(with_database(one_site(1)), conflicts=frozenset({(0, 0), (0, 1)}))
    assert scaling_order(problem, ((2,), (1,)), 0, 3)[1] == (0,)
    assert scaling_order(with_service(problem, 0, allowed=np.arange(4) > 0), ((2,), (1,)), 0, 3)[1] == ()


def test_a_busy_or_avoided_node_comes_last():
    problem = one_site(3)
    busy = replace(problem, nodes=replace(problem.nodes, spare_cores=np.array([4.0, 4.0, -1.0, 4.0])))
    for shunning in (busy, with_service(problem, 0, avoided=np.arange(4) == 2)):
        assert scaling_order(shunning, ((0, 1, 2),), 0, 0)[0] == (1, 0, 2)


def test_a_full_site_overflows_only_if_the_service_may_have_another():
    problem = one_site(2, memory=1)
    assert scaling_order(problem, ((1, 2),), 0, 3)[1] == (0,)
    assert scaling_order(with_service(problem, 0, most_sites=2, uneven=True), ((1, 2),), 0, 3)[1] == (0, 3)


def test_each_site_keeps_a_replica_and_the_busy_one_gets_the_rest():
    problem = uneven([10, 90], 4)
    kept, further = scaling_order(problem, ((0, 8, 9, 10),), 0, 2)
    assert problem.nodes.site[[*kept, *further]].tolist() == [1, 0, 1, 1, 1, 1]


def test_a_service_that_must_be_even_stays_even_at_every_size():
    problem = with_service(uneven([10, 90], 4), 0, uneven=False)
    kept, further = scaling_order(problem, ((0, 1, 8, 9),), 0, 4)
    assert problem.nodes.site[[*kept, *further]].tolist() == [1, 0] * 4


def test_a_new_site_opens_where_users_have_no_replica():
    problem = uneven([5, 0, 5, 0, 5], 2, most_sites=3)
    assert problem.nodes.site[scaling_order(problem, ((0, 16),), 0, 1)[1]] == 4


def test_very_many_replicas_follow_demand_within_a_bound_on_evaluations(evaluations):
    problem = uneven([30, 90], 2)
    further = scaling_order(problem, ((0, 8),), 0, 398)[1]
    assert Counter(problem.nodes.site[list(further)].tolist()) == {0: 99, 1: 299}
    assert len(evaluations) <= 48


@pytest.mark.parametrize("rates", [[0, 0], [1e4, 1e5]])
@pytest.mark.parametrize("assignment", [((0, 8, 9), ()), ((), (1, 10)), ((), ())])
@pytest.mark.parametrize("service", [0, 1])
def test_no_demand_an_overload_and_unplaced_services_still_get_an_order(rates, assignment, service):
    problem = with_database(uneven(rates, 3), replicas=2, sites=2, routed=True)
    kept, further = scaling_order(problem, assignment, service, 4)
    assert (tuple(sorted(kept)), len(further)) == (assignment[service], 4)


@pytest.mark.parametrize("seed", range(6))
def test_every_size_fits(seed):
    problem = random_spread_app(np.random.default_rng(seed), 5, (2, 1), 0.3, 4)
    problem = with_service(problem, 0, uneven=seed % 2 == 0)
    assignment = plan(problem).assignment
    for index, service in enumerate(problem.services):
        order = sum(scaling_order(problem, assignment, index, 6), ())
        for count in range(1, len(order) + 1):
            resized = with_service(problem, index, replicas=count, sites=min(service.sites, count))
            assert not violations(resized, replaced(assignment, index, tuple(sorted(order[:count]))))
