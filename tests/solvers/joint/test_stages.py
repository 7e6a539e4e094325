from dataclasses import replace

import numpy as np
import pytest

from edgeplace_solvers.joint import routing_problem
from edgeplace_solvers.placement.cost import evaluate
from edgeplace_solvers.placement.problem import Flow, Pattern, PlacementProblem, Source
from edgeplace_solvers.routing.solve import route
from tests.support.problems import network, nodes, random_problem, service, with_service


def shop(**fields):
    """Users at two sites call `api`, which calls `store` twice. Each site has three nodes."""
    on = nodes([0, 0, 0, 1, 1, 1], frequency=[1e9] * 3 + [2e9] * 3)
    problem = PlacementProblem(
        network=network([[1e-4, 0.01], [0.01, 1e-4]], 1e-8, 1e-6),
        nodes=on,
        services=(service("store", on, 2e6), service("api", on, 10e6, routed=True, pod_cores=2)),
        sources=(Source("north", 0, 30), Source("south", 1, 10)),
        flows=(Flow(2, 1, 1e3, 1e4), Flow(3, 1, 5e3, 1e4), Flow(1, 0, 100, 900, per_request=2)),
        pattern=Pattern.CALLS,
    )
    return replace(problem, **fields)


def test_a_stage_has_the_capacity_of_the_pods_that_are_there():
    routing, services = routing_problem(shop(energy_price=0.3), ((5,), (0, 0, 1, 3)), standby_weight=2)
    (stage,) = routing.stages
    assert (services, routing.energy_price, routing.standby_weight) == ((1,), 0.3, 2)
    assert stage.demand.tolist() == [30, 10]
    assert stage.capacity == pytest.approx([600, 400])
    assert stage.run == pytest.approx([0.01, 0.005])


def test_a_destination_pays_for_the_calls_that_it_makes():
    (stage,) = routing_problem(shop(), ((5,), (0, 3)))[0].stages
    assert stage.transfer[0, 0] == pytest.approx(2e-4 + 11e3 * 1e-8 + 2 * (0.02 + 1e3 * 1e-8))
    assert route(routing_problem(shop(), ((5,), (0, 3)))[0]).weights[0][0].tolist() == [0, 100]


def test_routed_callers_come_first():
    routing, services = routing_problem(with_service(shop(), 0, routed=True), ((2, 5), (0, 3)))
    assert services == (1, 0)
    assert (routing.stages[1].callers, routing.stages[1].demand.tolist()) == (((0, 2.0),), [0, 0])


@pytest.mark.parametrize("store_routed", [False, True])
@pytest.mark.parametrize("assignment", [((), (0, 3)), ((5,), ()), ((), ())])
def test_a_service_may_have_no_ready_pod(assignment, store_routed):
    routing = route(routing_problem(with_service(shop(), 0, routed=store_routed), assignment)[0])
    assert routing.weights[0].sum(axis=1).tolist() == [100 * bool(assignment[1])] * 2
    assert np.isfinite(routing.cost.objective)


def test_the_routing_optimum_is_the_apps():
    problem, assignment = shop(sources=(Source("north", 0, 250), Source("south", 1, 100))), ((5,), (0, 3))
    (table,) = route(routing_problem(problem, assignment)[0]).weights
    tried = [np.array([[kept, 100 - kept], [0, 100]]) for kept in range(101)]
    latencies = [evaluate(problem, assignment, {1: each / 100}).latency for each in tried]
    assert 0 < table[0, 0] < 100
    assert table.tolist() == tried[int(np.argmin(latencies))].tolist()


@pytest.mark.parametrize("pattern", Pattern)
@pytest.mark.parametrize("seed", range(8))
def test_routing_and_placement_agree_on_the_apps_power(seed, pattern):
    rng = np.random.default_rng(seed)
    problem = random_problem(seed, services=6, sites=3, pattern=pattern)
    problem = replace(
        problem,
        network=replace(problem.network, joules_per_byte=2e-8 * (1 - np.eye(4))),
        services=tuple(replace(each, routed=bool(rng.random() < 0.5)) for each in problem.services),
        flows=tuple(replace(flow, size=1e5, response_size=3e5) for flow in problem.flows),
    )
    assignment = tuple(tuple(sorted(rng.integers(7, size=3).tolist())) for _ in problem.services)
    routing, services = routing_problem(problem, assignment)
    found = route(routing)
    routes = {index: table / 100 for index, table in zip(services, found.weights, strict=True)}
    assert found.cost.power == pytest.approx(evaluate(problem, assignment, routes).power)
