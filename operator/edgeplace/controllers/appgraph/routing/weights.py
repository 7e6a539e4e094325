"""The weights of an app's routed services: solved for where pods are, and changed only when it pays."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from edgeplace.controllers.appgraph.app import App
from edgeplace.controllers.appgraph.routing.relays import without_idle_relays
from edgeplace.controllers.appgraph.routing.spreading import spread
from edgeplace.plan.settings import Settings
from edgeplace_solvers.arrays import Floats, Ints
from edgeplace_solvers.joint import routing_problem
from edgeplace_solvers.placement.problem import Assignment, PlacementProblem
from edgeplace_solvers.routing.cost import evaluate
from edgeplace_solvers.routing.problem import NoModelError, RoutingProblem
from edgeplace_solvers.routing.solve import route

Table = dict[str, dict[str, int]]
"""Whole percent by origin site and destination site, with no zeros."""

_LEAST_GAIN = 0.01
"""New weights must lower the objective by this much, or noise in the rates would keep them twitching."""


@dataclass(frozen=True, eq=False)
class Weights:
    problem: RoutingProblem | None = None
    """None where nothing is routed."""
    matrices: Mapping[int, Ints] = field(default_factory=dict)
    """By service index."""
    tables: dict[str, Table] = field(default_factory=dict)
    """By service name, for the origins that can send it requests."""
    overloaded: tuple[str, ...] = ()
    fallback: str | None = None
    """Why lyapunov-hs stood in for lyapunov-il."""

    @property
    def shares(self) -> dict[int, Floats]:
        return {service: matrix / 100 for service, matrix in self.matrices.items()}


def compute_weights(app: App, assignment: Assignment, settings: Settings) -> Weights:
    """For pods that serve on `assignment`: the weights in force, unless the app's router finds better."""
    return _weights(app, assignment, settings, None)


def best_weights(app: App, assignment: Assignment) -> Weights:
    """Whatever is in force, so that plans are compared alike."""
    return _weights(app, assignment, Settings(), "auto")


def _weights(app: App, assignment: Assignment, settings: Settings, algorithm: str | None) -> Weights:
    policy, problem = app.graph.spec.routing, app.problem_as_capped
    # Under Subsets a proxy never fails over, so a standby's share would only be a detour.
    standby = policy.standby_weight if policy.mechanism == "Locality" else 0
    slot, services = routing_problem(problem, assignment, standby_weight=standby)
    if not services:
        return Weights()

    router, fallback = algorithm or policy.algorithm, None
    try:
        routing = route(slot, router, seed=settings.seed, model=settings.router_model)
    except NoModelError as error:
        routing, fallback = route(slot, "lyapunov-hs", seed=settings.seed), str(error)
    aim = slot
    if policy.algorithm == "auto":
        aim, routing = spread(problem, assignment, services, slot, routing)

    fresh = dict(zip(services, routing.weights, strict=True))
    origins = {service: _origins(problem, assignment, service, fresh[service]) for service in services}
    matrices = fresh
    if algorithm is None and (standing := _in_force(app, assignment, fresh, origins)):
        cost = evaluate(aim, list(standing.values())).objective
        if np.isfinite(cost) and (app.stale or routing.cost.objective >= cost * (1 - _LEAST_GAIN)):
            matrices = standing
    if matrices is fresh and router == "auto":
        matrices = dict(zip(services, without_idle_relays(aim, routing), strict=True))

    sites = app.topology.site_names
    tables = {
        app.components[service].name: {
            sites[origin]: {sites[to]: int(matrix[origin, to]) for to in np.flatnonzero(matrix[origin])}
            for origin in origins[service]
        }
        for service, matrix in matrices.items()
    }
    overloaded = (
        app.components[s].name for s, flag in zip(services, routing.overloaded, strict=True) if flag
    )
    return Weights(slot, matrices, {name: t for name, t in tables.items() if t}, tuple(overloaded), fallback)


def _origins(problem: PlacementProblem, assignment: Assignment, service: int, matrix: Ints) -> list[int]:
    """The sites of its sources and of its callers' pods."""
    sites = set()
    for flow in problem.flows:
        if flow.head == service and flow.tail < len(assignment):
            sites |= set(problem.nodes.site[list(assignment[flow.tail])].tolist())
        elif flow.head == service:
            sites.add(problem.sources[flow.tail - len(assignment)].site)
    return sorted(site for site in sites if matrix[site].any())


def _in_force(
    app: App, assignment: Assignment, fresh: Mapping[int, Ints], origins: Mapping[int, list[int]]
) -> dict[int, Ints] | None:
    """The last weights, if they were made for this spec, these origins and these destinations."""
    status, topology = app.graph.status, app.topology
    if status.observed_generation != app.graph.generation:
        return None
    standing = {}
    for service, matrix in fresh.items():
        component = app.components[service]
        table, serving = status.weights.get(component.name, {}), topology.sites_of(assignment[service])
        before = (
            component.status.running_on if app.graph.enforced and component.pods else component.status.nodes
        )
        if topology.sites_of(topology.indices(before)) != serving:
            return None
        standing[service] = matrix.copy()
        for origin in origins[service]:
            row = {
                topology.site_index.get(to, -1): n
                for to, n in table.get(topology.site_names[origin], {}).items()
            }
            if not row or not row.keys() <= serving:
                return None
            standing[service][origin] = 0
            standing[service][origin, list(row)] = list(row.values())
    return standing
