"""Whether a plan fits."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from edgeplace_solvers.arrays import Floats
from edgeplace_solvers.placement.graph import vertex_name
from edgeplace_solvers.placement.problem import Assignment, PlacementProblem
from edgeplace_solvers.placement.room import room_of
from edgeplace_solvers.placement.traffic import follow


@dataclass(frozen=True)
class Violation:
    service: int | None
    """None only for a flow that joins a source straight to a sink."""
    node: int | None
    """None where no one node is at fault."""
    reason: str
    resource: int | None = None
    """The column of `Nodes.free` that ran out, if one did."""
    unreachable: bool = False
    """The fault is a flow with no network path."""


def violations(problem: PlacementProblem, assignment: Assignment) -> list[Violation]:
    """Every rule that the assignment breaks. It fits if there is none."""
    room = room_of(problem)
    free = room.supply.copy()
    for index, replicas in enumerate(assignment):
        np.subtract.at(free, list(replicas), room.demand[index])
    found = []
    for index, (service, replicas) in enumerate(zip(problem.services, assignment, strict=True)):
        if not service.fixed:
            found += [
                *_spread_faults(problem, index, replicas),
                *_node_faults(problem, assignment, index, free),
            ]
        elif sorted(replicas) != sorted(service.current or ()):
            found.append(Violation(index, None, "is fixed, and may not move"))
    if all(assignment):
        found += _path_faults(problem, assignment)
    return found


def _spread_faults(problem: PlacementProblem, index: int, replicas: tuple[int, ...]) -> Iterator[Violation]:
    service = problem.services[index]
    at_site = Counter(problem.nodes.site[list(replicas)].tolist()).values()
    if len(replicas) != service.replicas:
        yield Violation(index, None, f"has {len(replicas)} replicas, not {service.replicas}")
    elif len(at_site) not in service.site_counts:
        yield Violation(index, None, f"runs at {len(at_site)} sites, not {service.sites}")
    elif max(at_site) - min(at_site) > 1 and not service.uneven:
        yield Violation(index, None, "is spread unevenly over its sites")


def _node_faults(
    problem: PlacementProblem, assignment: Assignment, index: int, free: Floats
) -> Iterator[Violation]:
    room = room_of(problem)
    for node, count in Counter(assignment[index]).items():
        if not problem.services[index].allowed[node]:
            yield Violation(index, node, "is not allowed on the node")
        # Like the scheduler, ignore a shortage of something that the pod does not ask for.
        *short, overloaded = ((free[node] < 0) & (room.demand[index] > 0)).tolist()
        for resource in np.flatnonzero(short).tolist():
            yield Violation(index, node, "requests more than the node has free", resource)
        if overloaded:
            yield Violation(index, node, "needs more cores than the node has spare")
        for rival in sorted(room.rivals[index]):
            if rival == index and count > 1:
                yield Violation(index, node, "may have only one replica on a node")
            elif rival != index and node in assignment[rival]:
                yield Violation(index, node, f"may not share a node with {problem.services[rival].name}")


def _path_faults(problem: PlacementProblem, assignment: Assignment) -> Iterator[Violation]:
    traffic, count = follow(problem, assignment), len(problem.services)
    for flow, out, back in zip(problem.flows, traffic.request, traffic.response, strict=True):
        if math.isinf(out + back):
            ends = [vertex for vertex in (flow.head, flow.tail) if vertex < count]
            blamed = min(ends, key=lambda service: problem.services[service].fixed, default=None)
            tail, head = vertex_name(problem, flow.tail), vertex_name(problem, flow.head)
            yield Violation(blamed, None, f"no network path from {tail} to {head}", unreachable=True)
