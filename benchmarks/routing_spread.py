"""Simulated requests under the model's optimum, under spreading, and under Envoy's own balancers."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass

import click
import numpy as np

from benchmarks.live import print_table
from benchmarks.routing_events import Arrivals, Sites, latencies, poisson_arrivals
from edgeplace_solvers.arrays import Floats, Ints
from edgeplace_solvers.routing.problem import RoutingProblem, Stage
from edgeplace_solvers.routing.queues import Queues
from edgeplace_solvers.routing.solve import route
from edgeplace_solvers.routing.spreading import Caution, with_spreading

ROUND_TRIPS = (0.02, 0.1, 0.4, 1.0)
"""The mean between two sites, over the mean run."""
KINDS = ("steady", "drifting", "bursts")
_PERIOD = 50
"""In mean runs: how long a rate lasts."""
_GRID = ((0.0, 0.5, 1.0), (0.0, 0.1, 0.4, 0.8), (0.0, 1.0))


@dataclass(frozen=True, eq=False)
class Case:
    sites: Sites
    arrivals: Arrivals
    problem: RoutingProblem
    """What the planner is told: mean rates, each about 5% off."""


def slot(sites: Sites, demand: Floats) -> RoutingProblem:
    size = len(demand)
    stage = Stage(demand, sites.cores / sites.run, sites.run, 2 * sites.delay, np.zeros((size, size)))
    edges, none = np.arange(size**2), np.zeros(size)
    at = edges % size
    queues = Queues(sites.cores, none, none, none + 1, none + np.inf, at, edges, sites.run[at])
    return RoutingProblem((stage,), standby_weight=1, queues=queues)


def random_case(rng: np.random.Generator, round_trip: float, kind: str, requests: int) -> Case:
    """Half of the cases have pods of uneven speed. No rate takes the whole past 90% of capacity."""
    size = int(rng.integers(3, 7))
    points = rng.random((size, 2))
    distance = np.linalg.norm(points[:, None] - points, axis=2)
    sites = Sites(
        cores=np.full(size, float(rng.choice([1, 2, 4, 8]))),
        run=rng.lognormal(0, rng.choice([0, 0.3]), size),
        delay=distance * round_trip / 2 * size * (size - 1) / distance.sum(),
        proxies=int(rng.choice([1, 3, 10])),
    )
    capacity = (sites.cores / sites.run).sum()
    demand = rng.lognormal(0, rng.uniform(0.1, 0.7), size)
    demand *= rng.uniform(0.3, 0.75) * capacity / demand.sum()
    rates = np.tile(demand, (max(round(requests / demand.sum() / _PERIOD), 1), 1))
    if kind == "drifting":
        rates *= rng.lognormal(0, 0.2, rates.shape)
    elif kind == "bursts":
        rates[::10, rng.integers(size)] *= 3
    rates *= np.minimum(0.9 * capacity / rates.sum(axis=1, keepdims=True), 1)
    told = rates.mean(axis=0) * rng.lognormal(0, 0.05, size)
    return Case(sites, poisson_arrivals(rng, rates, _PERIOD), slot(sites, told))


def _times(case: Case, weights: Floats | Ints | None) -> Floats:
    seconds = latencies(case.sites, case.arrivals, weights)
    return np.array([seconds.mean(), np.percentile(seconds, 99)])


def against_baselines(case: Case, cautions: Sequence[Caution]) -> Floats:
    """For each caution: its mean and its p99, each over the best baseline's."""
    size, best = len(case.sites.cores), route(case.problem)
    baseline = np.min([_times(case, each) for each in (np.eye(size), np.ones((size, size)), None)], axis=0)
    routings = (route(with_spreading(case.problem, best, caution)) for caution in cautions)
    ratios: Floats = np.array([_times(case, routing.weights[0]) for routing in routings]) / baseline
    return ratios


def _groups(seed: int, count: int, cautions: Sequence[Caution]) -> Iterator[tuple[str, float, Floats]]:
    for number, (kind, round_trip) in enumerate(itertools.product(KINDS, ROUND_TRIPS)):
        rng = np.random.default_rng([seed, number])
        cases = (random_case(rng, round_trip, kind, 30_000) for _ in range(count))
        yield kind, round_trip, np.array([against_baselines(case, cautions) for case in cases])


def _cells(ratios: Floats) -> list[str]:
    """The geometric mean and the worst, of ratios that are cases by mean and p99."""
    return [f"{np.exp(np.log(each).mean()) - 1:+.0%} / {each.max() - 1:+.0%}" for each in ratios.T]


def _tune(count: int) -> None:
    cautions = [Caution(*values) for values in itertools.product(*_GRID)]
    ratios = np.array([group for _, _, group in _groups(1, count, cautions)])
    by_kind = ratios.reshape(len(KINDS), -1, len(cautions), 2)
    print_table(
        ["Smoothing", "Insurance", "Tail", *(f"{kind}: {of}" for kind in KINDS for of in ("mean", "p99"))],
        (
            [*astuple(caution), *(cell for kind in by_kind for cell in _cells(kind[:, index]))]
            for index, caution in enumerate(cautions)
        ),
    )


@click.command(help=__doc__)
@click.option("--quick", is_flag=True, help="Two cases a row.")
@click.option("--tune", is_flag=True, help="Try a grid of the rule's constants, on other cases.")
def main(quick: bool, tune: bool) -> None:
    if tune:
        _tune(2 if quick else 8)
        return
    print_table(
        ["Demand", "Round trip / run", "Optimum: mean", "Optimum: p99", "Spread: mean", "Spread: p99"],
        (
            [kind, round_trip, *_cells(ratios[:, 0]), *_cells(ratios[:, 1])]
            for kind, round_trip, ratios in _groups(2, 2 if quick else 30, [Caution().scaled(0), Caution()])
        ),
    )


if __name__ == "__main__":
    main()
