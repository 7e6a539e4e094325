"""Spreading over close sites. Latency is judged by an event simulation, not by the cost model."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from benchmarks.routing_events import Sites, latencies, poisson_arrivals
from benchmarks.routing_spread import slot
from edgeplace_solvers.budget import HIGHEST_PRICE, price_scale
from edgeplace_solvers.routing.cost import evaluate, flows_of
from edgeplace_solvers.routing.optimum import optimal_shares
from edgeplace_solvers.routing.overload import share_by_capacity
from edgeplace_solvers.routing.queues import Queues
from edgeplace_solvers.routing.solve import least_power, route
from edgeplace_solvers.routing.spreading import Caution, with_spreading
from tests.support.routing import awkward_routing

UNEVEN = np.array([2.0, 4.0, 7.0, 9.0])


def four_sites(delay, run=(0.2, 0.2, 0.2, 0.2), proxies=1):
    return Sites(np.full(4, 2.0), np.array(run), delay * (1 - np.eye(4)), proxies)


def spread(problem, caution=None):
    return route(with_spreading(problem, route(problem), caution)).weights


def with_stage(problem, **fields):
    return replace(problem, stages=(replace(problem.stages[0], **fields),))


def with_one_core_a_site(problem):
    use = np.array([np.tile(stage.utilisation_per_request, (len(stage.run), 1)) for stage in problem.stages])
    stage, _, site = np.indices(use.shape).reshape(3, -1)
    none = np.zeros(use[:, 0].size)
    queue = stage * use.shape[1] + site
    queues = Queues(none + 1, none, none, none + 1, none + np.inf, queue, np.arange(use.size), use.ravel())
    return replace(problem, queues=queues)


@pytest.mark.slow
def test_the_simulation_agrees_with_the_known_mean_of_a_two_core_queue():
    arrivals = poisson_arrivals(np.random.default_rng(0), np.full((1, 4), 5.0), 10_000)
    seconds = latencies(four_sites(0.05), arrivals, np.roll(np.eye(4), 1, axis=1))
    assert seconds.mean() == pytest.approx(0.1 + 0.2 / (1 - 0.5**2), rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("proxies", [1, 3])
def test_close_sites_are_as_quick_as_under_least_request_where_the_optimum_is_not(proxies):
    sites = four_sites(0.004, proxies=proxies)
    problem, arrivals = slot(sites, UNEVEN), poisson_arrivals(np.random.default_rng(5), UNEVEN[None], 5000)
    ours, optimum, least_request = (
        latencies(sites, arrivals, weights).mean()
        for weights in (spread(problem)[0], route(problem).weights[0], None)
    )
    assert ours < 1.02 * least_request < optimum


@pytest.mark.slow
def test_on_a_short_line_it_is_quicker_for_the_middle_site_to_share_than_to_keep_its_own():
    line, demand = np.arange(3), np.array([80.0, 20.0, 5.0])
    sites = Sites(np.ones(3), np.full(3, 0.02), 0.005 * np.abs(line[:, None] - line), proxies=1)
    arrivals = poisson_arrivals(np.random.default_rng(5), demand[None], 1000)
    (sharing,), keeping = spread(slot(sites, demand)), np.array([[46, 19, 35], [0, 100, 0], [0, 0, 100]])
    assert sharing[1, 1] < 70
    assert latencies(sites, arrivals, sharing).mean() < latencies(sites, arrivals, keeping).mean()


def test_the_further_apart_the_sites_the_more_stays_at_home():
    at_home = [spread(slot(four_sites(delay), UNEVEN))[0].diagonal().mean() for delay in (0, 0.02, 0.05, 1)]
    assert at_home == sorted(at_home)
    assert at_home[0] == 25
    assert at_home[-1] > 90


def test_a_near_pair_is_spread_over_and_a_far_pair_is_left_out():
    pair = np.arange(4) // 2
    sites = replace(four_sites(0), delay=np.where(pair[:, None] == pair, 0.001, 0.5) * (1 - np.eye(4)))
    (weights,) = spread(slot(sites, np.full(4, 6.0)))
    assert weights[0].tolist() == pytest.approx([50, 50, 0, 0], abs=2)


def test_an_idle_service_goes_no_further_for_a_faster_core_than_it_pays_to():
    (weights,) = spread(slot(four_sites(0.06, run=(0.2, 0.1, 0.1, 0.1)), np.full(4, 0.01)))
    assert weights.diagonal().tolist() == [99] * 4


def test_a_thin_link_is_not_filled():
    problem = slot(four_sites(0.001), np.full(4, 6.0))
    queues = problem.queues
    # One request a second fills the link from the first site to the second.
    link = {"capacity": 1, "others": 0, "unrouted": 0, "overhead": 1, "quota_run": np.inf}
    link |= {"queue": 4, "edge": 1, "use": 1}
    thin = Queues(**{name: np.append(getattr(queues, name), value) for name, value in link.items()})
    assert 6 * spread(replace(problem, queues=thin))[0][0, 1] / 100 < 0.2
    assert 6 * spread(problem)[0][0, 1] / 100 > 1


def test_the_highest_price_still_reaches_the_least_power():
    problem = with_stage(slot(four_sites(0.004), UNEVEN), energy=np.tile([1.0, 2, 4, 8], (4, 1)))
    priced = replace(problem, energy_price=HIGHEST_PRICE * price_scale(problem))
    assert evaluate(priced, spread(priced)).power == pytest.approx(least_power(problem), rel=0.01)


def test_no_caution_gives_the_optimum():
    problem = slot(four_sites(0.004), UNEVEN)
    assert (spread(problem, Caution().scaled(0))[0] == route(problem).weights[0]).all()


def test_a_general_solver_finds_nothing_better():
    problem = slot(four_sites(0.02, run=(0.3, 0.2, 0.2, 0.1)), UNEVEN)
    aim = with_spreading(problem, route(problem))

    def objective(logits):
        shares = np.exp(logits.reshape(4, 4))
        return evaluate(aim, [100 * shares / shares.sum(axis=1, keepdims=True)]).objective

    (shares,) = optimal_shares(aim, share_by_capacity(aim))
    assert evaluate(aim, [100 * shares]).objective == pytest.approx(
        minimize(objective, np.zeros(16)).fun, 1e-3
    )


@pytest.mark.parametrize("seed", range(60))
def test_awkward_problems_lose_no_request_and_fill_no_more_queues(seed):
    problem = with_one_core_a_site(awkward_routing(seed))
    best, weights = route(problem), spread(problem)
    for stage, ours, theirs in zip(problem.stages, weights, best.weights, strict=True):
        assert (ours.sum(axis=1) == theirs.sum(axis=1)).all()
        assert not ours[~stage.usable].any()
    if not any(best.overloaded):
        flows = flows_of(problem, [each / 100 for each in weights])
        assert problem.queues.utilisation(problem.queues.load(flows)).max() < 1
