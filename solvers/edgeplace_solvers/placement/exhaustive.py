"""The exact answer to a problem with few enough plans to try them all."""

from collections.abc import Iterator
from itertools import combinations_with_replacement
from math import comb, prod

import numpy as np

from edgeplace_solvers.placement.packing import Packing
from edgeplace_solvers.placement.problem import Assignment, PlacementProblem


def plan_count(problem: PlacementProblem) -> int:
    """At least as many plans as `every_plan` yields."""
    packing = Packing(problem)

    def spreads(service: int) -> int:
        replicas, per_site = (
            problem.services[service].replicas,
            np.bincount(problem.nodes.site[packing.anchors(service)]),
        )
        return sum(comb(nodes + replicas - 1, replicas) for nodes in per_site.tolist())

    return prod(map(spreads, packing.unplaced()))


def every_plan(problem: PlacementProblem) -> Iterator[Assignment]:
    """Each assignment that fits."""
    packing = Packing(problem)
    services = packing.unplaced()
    options = [_spreads(packing, services[0])] if services else []
    if not services:
        yield packing.assignment()
    while options:
        service = services[len(options) - 1]
        if service in packing.placed:
            packing.remove(service)
        if not options[-1]:
            options.pop()
            continue
        packing.put(service, options[-1].pop(0))
        if len(options) == len(services):
            yield packing.assignment()
        else:
            options.append(_spreads(packing, services[len(options)]))


def _spreads(packing: Packing, service: int) -> list[tuple[int, ...]]:
    slots, site = packing.slots(service), packing.problem.nodes.site
    by_site: dict[int, list[int]] = {}
    for node in np.flatnonzero(slots).tolist():
        by_site.setdefault(site.item(node), []).append(node)
    return [
        spread
        for nodes in by_site.values()
        for spread in combinations_with_replacement(nodes, packing.problem.services[service].replicas)
        if all(spread.count(node) <= slots[node] for node in set(spread))
    ]
