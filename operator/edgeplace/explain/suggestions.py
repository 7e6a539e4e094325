"""Settings of the AppGraph that cost it much, and what changing them would gain."""

from collections.abc import Iterator
from dataclasses import replace

from edgeplace.api.quantities import DURATION, ENERGY
from edgeplace.controllers.appgraph.status.decision import Decision
from edgeplace.explain.alternatives import cost_of
from edgeplace.snapshot.base import Json
from edgeplace.wording import some
from edgeplace_solvers import joint
from edgeplace_solvers.placement.problem import (
    Assignment,
    Cost,
    NoPlacementError,
    Objective,
    PlacementProblem,
)

_MUCH_QUICKER = 0.8
"""The share of the plan's latency under which a change is worth a mention."""


def suggestions(decision: Decision, seed: int, time_limit: float) -> list[Json]:
    """Each takes a search of its own."""
    return [*_more_sites(decision, seed, time_limit), *_latency_alone(decision, seed, time_limit)]


def _more_sites(decision: Decision, seed: int, time_limit: float) -> Iterator[Json]:
    problem, sites_of = decision.problem, decision.app.topology.sites_of
    services = list(problem.services)
    for index, service in enumerate(services):
        in_reach = min(service.replicas, len(set(problem.nodes.site[service.allowed].tolist())))
        if not service.fixed and in_reach > service.site_counts[-1]:
            services[index] = replace(service, most_sites=in_reach)
    if tuple(services) == problem.services:
        return
    if (plan := _best(replace(problem, services=tuple(services)), seed, time_limit)) is None:
        return
    wider = [
        service.name
        for service, nodes in zip(problem.services, plan, strict=True)
        if not service.fixed and len(sites_of(nodes)) > service.site_counts[-1]
    ]
    cost, now = cost_of(decision, plan), decision.cost
    if wider and (_is_much_quicker(cost, now) or (cost.crowding < now.crowding and not cost.overload)):
        apart = ", with its replicas further apart" if cost.crowding < now.crowding else ""
        message = f"`sites: Auto` for {some(wider)} would give {_latency_change(cost, now)}{apart}"
        yield _suggestion("sites", "Auto", wider, cost, message)


def _latency_alone(decision: Decision, seed: int, time_limit: float) -> Iterator[Json]:
    problem, now = decision.problem, decision.cost
    if problem.objective is not Objective.BALANCED:
        return
    plan = _best(replace(problem, objective=Objective.LATENCY), seed, time_limit)
    if plan and _is_much_quicker(cost := cost_of(decision, plan), now):
        price = f"{ENERGY.format(cost.energy, 3)} a request, not {ENERGY.format(now.energy, 3)}"
        message = f"`objective: Latency` would give {_latency_change(cost, now)}, at {price}"
        yield _suggestion("objective", "Latency", [], cost, message)


def _best(problem: PlacementProblem, seed: int, time_limit: float) -> Assignment | None:
    try:
        return joint.plan(problem, "auto", seed=seed, time_limit=time_limit).assignment
    except NoPlacementError:
        return None


def _is_much_quicker(cost: Cost, now: Cost) -> bool:
    return not cost.overload and (now.overload > 0 or cost.latency < now.latency * _MUCH_QUICKER)


def _latency_change(cost: Cost, now: Cost) -> str:
    change = "with nothing overloaded" if now.overload else f"({cost.latency / now.latency - 1:+.0%})"
    return f"{DURATION.format(cost.latency, 3)} {change}"


def _suggestion(field: str, value: str, services: list[str], cost: Cost, message: str) -> Json:
    return {
        "field": field,
        "value": value,
        "services": services,
        "latencySeconds": cost.latency,
        "energyJoules": cost.energy,
        "message": message,
    }
