"""Random routing problems: sites scattered over a region, with demand that does not match their capacity."""

from dataclasses import replace
from enum import StrEnum

import numpy as np

from edgeplace_solvers.arrays import Floats
from edgeplace_solvers.routing.overload import normalise
from edgeplace_solvers.routing.problem import RoutingProblem, Stage

LAN_LATENCY = 0.2e-3


def random_latency(rng: np.random.Generator, sites: int) -> Floats:
    """One-way seconds between points in a square that takes 2-20 ms to cross."""
    points = rng.random((sites, 2)) * rng.uniform(2e-3, 20e-3)
    latency: Floats = LAN_LATENCY + np.linalg.norm(points[:, None] - points, axis=2)
    return latency


def random_routing(
    rng: np.random.Generator, sites: int, utilisation: float, stages: int = 1
) -> RoutingProblem:
    """A chain of services, each with demand at `utilisation` of its capacity.

    A service has 1-4 one-core pods at about four sites in five, and takes 5-50 million cycles. Cores run at
    1-3 GHz and draw 1-8 W. Demand is log-normal over the sites.
    """
    latency = random_latency(rng, sites)
    frequency, core_power = rng.uniform(1e9, 3e9, sites), rng.uniform(1, 8, sites)
    demand = rng.lognormal(0, 1, sites)
    chain: list[Stage] = []
    for index in range(stages):
        pods = rng.integers(1, 5, sites) * (rng.random(sites) < 0.8)
        pods[rng.integers(sites)] = rng.integers(1, 5)
        run = rng.uniform(5e6, 50e6) / frequency
        capacity = pods / run
        energy = core_power * run + rng.uniform(0, 0.01) * (1 - np.eye(sites))
        if chain:
            calls = float(capacity.sum() / chain[-1].capacity.sum())
            chain.append(Stage(np.zeros(sites), capacity, run, 2 * latency, energy, ((index - 1, calls),)))
        else:
            demand *= utilisation * capacity.sum() / demand.sum()
            chain.append(Stage(demand, capacity, run, 2 * latency, energy))
    return RoutingProblem(tuple(chain))


class Demand(StrEnum):
    WANDERING = "wandering"
    """Busy spots wander among the sites, under a steady total."""
    WAVES = "waves"
    """The total also swings by 30% either way, four times."""
    STEPS = "steps"
    """The total and the busy spots jump, about ten times."""


def shifting_slots(rng: np.random.Generator, sites: int, slots: int, kind: Demand) -> list[RoutingProblem]:
    """One service at about half its capacity, under demand that is uneven, shifting and noisy."""
    (stage,) = random_routing(rng, sites, utilisation=0.5).stages
    time = np.linspace(0, 1, slots)
    if kind is Demand.STEPS:
        spell = np.searchsorted(np.sort(rng.random(10)), time)
        spots, total = rng.normal(size=(11, sites))[spell], rng.uniform(0.7, 1.3, 11)[spell]
    else:
        spots = 1.4 * np.sin(2 * np.pi * (np.outer(time, rng.uniform(1, 5, sites)) + rng.random(sites)))
        total = 1 + (kind is Demand.WAVES) * 0.3 * np.sin(2 * np.pi * (4 * time + rng.random()))
    demand = (
        normalise(np.exp(spots)) * (stage.demand.sum() * total)[:, None] * rng.uniform(0.8, 1.2, spots.shape)
    )
    return [RoutingProblem((replace(stage, demand=each),)) for each in demand]
