"""Where else a service could have gone, with the rest of the plan as it is."""

from dataclasses import dataclass, replace

import numpy as np

from edgeplace.controllers.appgraph.routing.weights import best_weights
from edgeplace.controllers.appgraph.status.capacity import overloaded
from edgeplace.controllers.appgraph.status.decision import Decision
from edgeplace.scheduling.eligibility import Exclusions
from edgeplace_solvers import joint
from edgeplace_solvers.placement.cost import evaluate, rank, rates
from edgeplace_solvers.placement.load import load_of
from edgeplace_solvers.placement.problem import Assignment, Cost, NoPlacementError, PlacementProblem
from edgeplace_solvers.placement.room import room_of
from edgeplace_solvers.placement.split import split_of
from edgeplace_solvers.queueing import FULL

_MOST_TRIED = 4
"""Of a service's nodes. Each is given up in turn, and each turn is a search."""


@dataclass(frozen=True)
class Alternative:
    nodes: tuple[int, ...]
    cost: Cost


def runner_up(decision: Decision, index: int, seed: int, time_limit: float) -> Alternative | None:
    """The best plan that moves only this service, leaves one of its nodes, and overloads no more."""
    held, found = _held(decision), []
    service = decision.problem.services[index]
    for node in list(dict.fromkeys(decision.assignment[index]))[:_MOST_TRIED]:
        elsewhere = service.allowed & (np.arange(len(service.allowed)) != node)
        services = list(held.services)
        services[index] = replace(service, allowed=elsewhere, current=None)
        try:
            other = joint.plan(
                replace(held, services=tuple(services)), "auto", seed=seed, time_limit=time_limit
            )
        except NoPlacementError:
            continue
        if (cost := cost_of(decision, other.assignment)).overload <= decision.cost.overload:
            found.append(Alternative(other.assignment[index], cost))
    return min(found, key=lambda alternative: rank(decision.problem, alternative.cost), default=None)


def cost_of(decision: Decision, assignment: Assignment) -> Cost:
    """Under the best weights for it, so that two plans are compared alike."""
    shares = best_weights(decision.app, assignment).shares
    return evaluate(decision.problem, assignment, shares)


def ruled_out(decision: Decision, index: int) -> Exclusions:
    """The nodes that could not take one of its replicas, each under the first reason that applies."""
    app, room = decision.app, room_of(_held(decision))
    free = room.supply.copy()
    for other, nodes in enumerate(decision.assignment):
        if other != index:
            np.subtract.at(free, list(nodes), room.demand[other])
    short = (free < room.demand[index]) & (room.demand[index] > 0)
    everywhere = np.arange(len(free))
    reasons = {
        **app.components[index].exclusions,
        "not allowed for now": ~decision.problem.services[index].allowed,
        "no network path": ~room_of(decision.problem).reachable[index][decision.problem.nodes.site],
        **{
            f"may not share a node with {app.components[rival].name}": np.isin(
                everywhere, decision.assignment[rival]
            )
            for rival in sorted(room.rivals[index] - {index})
        },
        **{f"not enough {resource}": short[:, column] for column, resource in enumerate(app.resources)},
        **_overloads(decision, index),
    }
    found, unlisted = {}, ~np.isin(everywhere, decision.assignment[index])
    for reason, nodes_hit in reasons.items():
        if (fresh := nodes_hit & unlisted).any():
            found[reason], unlisted = fresh, unlisted & ~fresh
    return found


def _overloads(decision: Decision, index: int) -> Exclusions:
    """The nodes on which one replica would fill the node or its CPU limit, or all of them a link."""
    problem, topology, plan = decision.problem, decision.app.topology, decision.assignment
    service, nodes = problem.services[index], problem.nodes
    needed = (
        rates(problem)[index] * service.cycles / len(plan[index]) + service.other_work
    ) / nodes.frequency
    cores = topology.cores if nodes.cores is None else nodes.cores
    busy = cores - nodes.spare_cores
    for node, use in decision.traffic.load.nodes.items():
        busy[node] = use.busy
    found = {
        "too few spare cores for its requests": busy + needed > FULL * cores,
        "its requests would fill its CPU limit": needed > FULL * service.cpu_limit,
    }
    if len(topology.sites_of(plan[index])) > 1:
        return found
    full_now = {shared.name for shared in overloaded(decision.app, decision.traffic.load)}
    for site, node in dict(zip(nodes.site.tolist(), range(len(cores)), strict=True)).items():
        there = (*plan[:index], (node,) * len(plan[index]), *plan[index + 1 :])
        full = overloaded(decision.app, load_of(problem, there, split_of(problem, there)))
        if link := next((each for each in full if each.kind == "Link" and each.name not in full_now), None):
            found[link.shortage] = found.get(link.shortage, False) | (nodes.site == site)
    return found


def _held(decision: Decision) -> PlacementProblem:
    """Every service fixed where the plan has it."""
    sites_of = decision.app.topology.sites_of
    services = (
        replace(service, fixed=True, current=nodes, replicas=len(nodes), sites=len(sites_of(nodes)))
        for service, nodes in zip(decision.problem.services, decision.assignment, strict=True)
    )
    return replace(decision.problem, services=tuple(services))
