"""Where else a service could have gone, with the rest of the plan as it is."""

from dataclasses import dataclass, replace

import numpy as np

from edgeplace.decide.app_plan import Decision
from edgeplace.decide.cluster.eligibility import Exclusions
from edgeplace.decide.routing.weights import steer
from edgeplace_solvers import joint
from edgeplace_solvers.placement.cost import evaluate, rank
from edgeplace_solvers.placement.problem import Assignment, Cost, NoPlacementError, PlacementProblem
from edgeplace_solvers.placement.room import room_of

_MOST_TRIED = 4
"""Of a service's nodes. Each is given up in turn, and each turn is a search."""


@dataclass(frozen=True)
class Alternative:
    nodes: tuple[int, ...]
    cost: Cost


def runner_up(decision: Decision, index: int, seed: int, time_limit: float) -> Alternative | None:
    """The best plan that moves only this service, and leaves one of its nodes."""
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
        found.append(Alternative(other.assignment[index], cost_of(decision, other.assignment)))
    return min(found, key=lambda alternative: rank(decision.problem, alternative.cost), default=None)


def cost_of(decision: Decision, assignment: Assignment) -> Cost:
    """Under the best weights for it, so that two plans are compared alike."""
    shares = steer(decision.app, decision.problem, assignment, "auto").shares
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
        **app.members[index].exclusions,
        "not allowed for now": ~decision.problem.services[index].allowed,
        "no network path": ~room_of(decision.problem).reachable[index][decision.problem.nodes.site],
        **{
            f"may not share a node with {app.members[rival].name}": np.isin(
                everywhere, decision.assignment[rival]
            )
            for rival in sorted(room.rivals[index] - {index})
        },
        **{f"not enough {resource}": short[:, column] for column, resource in enumerate(app.resources)},
        "too few spare cores for its requests": short[:, -1],
    }
    found, unlisted = {}, ~np.isin(everywhere, decision.assignment[index])
    for reason, nodes_hit in reasons.items():
        if (fresh := nodes_hit & unlisted).any():
            found[reason], unlisted = fresh, unlisted & ~fresh
    return found


def _held(decision: Decision) -> PlacementProblem:
    """Every service fixed where the plan has it."""
    sites_of = decision.app.context.topology.sites_of
    services = (
        replace(service, fixed=True, current=nodes, replicas=len(nodes), sites=len(sites_of(nodes)))
        for service, nodes in zip(decision.problem.services, decision.assignment, strict=True)
    )
    return replace(decision.problem, services=tuple(services))
