"""Random apps whose services run at several sites, with users at every site."""

import numpy as np

from edgeplace_solvers.placement.problem import (
    Flow,
    Network,
    Nodes,
    Objective,
    Pattern,
    PlacementProblem,
    Service,
    Source,
)
from edgeplace_solvers.routing.generate import random_latency


def random_spread_app(
    rng: np.random.Generator, sites: int, spread: tuple[int, ...], utilisation: float, nodes_per_site: int = 2
) -> PlacementProblem:
    """A chain of calls, whose services run at `spread` sites each, with two one-core replicas a site.

    Demand is log-normal over the sites, and would keep each service `utilisation` busy on average nodes.
    A site's nodes run within 15% of one speed, 1-3 GHz, and each holds 1-4 replicas.
    """
    site = np.repeat(np.arange(sites), nodes_per_site)
    frequency = rng.uniform(1e9, 3e9, sites)[site] * rng.uniform(0.85, 1.15, len(site))
    nodes = Nodes(
        site=site,
        frequency=frequency,
        core_power=rng.uniform(0.5, 1.5, len(site)) * (frequency / 1e9) ** 2,
        sharing_overhead=np.zeros(len(site)),
        spare_cores=np.full(len(site), 8.0),
        free=rng.integers(1, 5, (len(site), 1)).astype(np.float64),
    )
    rate = rng.lognormal(0, 1, sites)
    rate *= 200 * spread[0] / rate.sum()
    everywhere = np.ones(len(site), dtype=np.bool_)
    cycles_a_site = utilisation * 2 * frequency.mean() / rate.sum()
    services = tuple(
        Service(
            f"service-{index}",
            cycles_a_site * count,
            np.ones(1),
            everywhere,
            2 * count,
            count,
            routed=count > 1,
        )
        for index, count in enumerate(spread)
    )
    edges = [(len(spread) + source, 0) for source in range(sites)] + [
        (i, i + 1) for i in range(len(spread) - 1)
    ]
    between_sites = 1 - np.eye(sites)
    return PlacementProblem(
        network=Network(
            random_latency(rng, sites), 8 / 1e9 + 8 / 250e6 * between_sites, 2e-8 * between_sites
        ),
        nodes=nodes,
        services=services,
        sources=tuple(Source(f"users-{index}", index, float(each)) for index, each in enumerate(rate)),
        flows=tuple(Flow(tail, head, 2e3, 20e3) for tail, head in edges),
        pattern=Pattern.CALLS,
        objective=Objective.LATENCY,
    )
