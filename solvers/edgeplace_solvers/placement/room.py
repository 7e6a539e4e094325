"""The fit rules as tables: what each node offers, what each replica takes, and where each may go."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from edgeplace_solvers.arrays import Bools, Floats, Ints
from edgeplace_solvers.placement.graph import graph_of
from edgeplace_solvers.placement.memo import per_problem
from edgeplace_solvers.placement.problem import PlacementProblem


@dataclass(frozen=True, eq=False)
class Room:
    """Columns are those of `Nodes.free`, and then cycles a second, which is how spare cores are counted."""

    supply: Floats
    """By node, with a margin so that an exact fit survives rounding."""
    demand: Floats
    """By service, for one replica."""
    reachable: Bools
    """Services by sites: where it has a path to everything that it exchanges data with."""
    eligible: Bools
    """Services by nodes: allowed and reachable."""
    rivals: tuple[frozenset[int], ...]
    """By service, those that it cannot share a node with, which may include itself."""


def _arrays(problem: PlacementProblem) -> Iterator[Floats | Ints | Bools]:
    nodes = problem.nodes
    yield from (nodes.free, nodes.spare_cores, nodes.frequency, nodes.site, problem.network.latency)
    for service in problem.services:
        yield from (service.requests, service.allowed)


@per_problem(_arrays)
def room_of(problem: PlacementProblem) -> Room:
    nodes, services = problem.nodes, problem.services
    supply = np.column_stack([nodes.free, np.maximum(nodes.spare_cores, 0.0) * nodes.frequency])
    demand = np.zeros((len(services), supply.shape[1]))
    allowed = np.zeros((len(services), len(supply)), dtype=np.bool_)
    for index, service in enumerate(services):
        replicas = len(service.current) if service.fixed and service.current else service.replicas
        work = graph_of(problem).rates[index] / replicas * service.cycles + service.other_work
        # Where nodes queue, a full one is a cost, and no longer a matter of fit.
        demand[index] = [*service.requests, work if nodes.cores is None else 0.0]
        allowed[index] = service.allowed
    rivals: list[set[int]] = [set() for _ in services]
    for first, second in problem.conflicts:
        rivals[first].add(second)
        rivals[second].add(first)
    reachable = _reachable(problem, allowed)
    return Room(
        supply=supply + 1e-12 * np.abs(supply) + 1e-9,
        demand=demand,
        reachable=reachable,
        eligible=allowed & reachable[:, nodes.site],
        rivals=tuple(map(frozenset, rivals)),
    )


def _reachable(problem: PlacementProblem, allowed: Bools) -> Bools:
    """Movable services that are joined by flows must all be in one part of a split network."""
    linked = np.isfinite(problem.network.latency)
    reachable = np.ones((len(problem.services), len(linked)), dtype=np.bool_)
    if linked.all():
        return reachable
    graph, site = graph_of(problem), problem.nodes.site
    for group in _movable_groups(problem):
        sites = np.ones(len(linked), dtype=np.bool_)
        for flow in problem.flows:
            if (flow.tail in group) == (flow.head in group):
                continue
            other = flow.head if flow.tail in group else flow.tail
            if other in graph.terminal_site:
                sites &= linked[graph.terminal_site[other]]
            else:
                paths = linked[site[list(problem.services[other].current or ())]]
                any_will_do = other == flow.head and problem.services[other].routed
                sites &= paths.any(axis=0) if any_will_do else paths.all(axis=0)
        members = sorted(group)
        if sites.any():
            # If nothing ties the group to one part, it takes the part that leaves it the most choice.
            parts = np.unique(linked[sites], axis=0) & sites
            sites = max(parts, key=lambda part: int((allowed[members] & part[site]).sum(axis=1).min()))
        reachable[members] = sites
    return reachable


def _movable_groups(problem: PlacementProblem) -> list[set[int]]:
    group_of = {index: {index} for index, service in enumerate(problem.services) if not service.fixed}
    for flow in problem.flows:
        if flow.tail in group_of and flow.head in group_of:
            merged = group_of[flow.tail] | group_of[flow.head]
            group_of.update(dict.fromkeys(merged, merged))
    return [group for index, group in group_of.items() if index == min(group)]
