"""Whether a site's battery gains by sending work away. Its link may take more than the work did."""

from collections.abc import Collection, Iterator
from dataclasses import replace

from edgeplace.cluster.draw import request_watts
from edgeplace.controllers.appgraph.app import App
from edgeplace.controllers.appgraph.offload.relocation import lateness
from edgeplace_solvers.joint.verdict import best_routes
from edgeplace_solvers.placement.fit import violations
from edgeplace_solvers.placement.graph import graph_of
from edgeplace_solvers.placement.problem import Assignment
from edgeplace_solvers.placement.traffic import follow

_TRICKLE = 1e-3
"""Requests a second. An app with no demand is judged by what its first requests would cost."""
_ROUNDING = 1e-9


def drains(app: App, sites: Collection[int], basis: Assignment, target: Assignment) -> bool:
    """Whether these sites would draw more after the move, for what their links would carry."""
    if not app.topology.network.joules_per_byte.any():
        return False
    return _watts_at(app, sites, target) > _watts_at(app, sites, basis) + _ROUNDING


def gainful_part(app: App, sites: Collection[int], basis: Assignment, target: Assignment) -> Assignment:
    """The whole move, unless that drains the sites. Then the part that saves them most, if any does."""
    if not drains(app, sites, basis, target):
        return target
    latest = max(lateness(app, basis), lateness(app, target))
    sound = (
        part
        for part in _later_stages(app, basis, target)
        if not violations(app.problem, part) and lateness(app, part) <= latest
    )
    return min((basis, *sound), key=lambda plan: _watts_at(app, sites, plan))


def _later_stages(app: App, basis: Assignment, target: Assignment) -> Iterator[Assignment]:
    """The move with more and more of its first services left behind, as these often shrink the data."""
    part = list(target)
    for service in graph_of(app.problem).order:
        if service < len(part) and part[service] != basis[service]:
            part[service] = basis[service]
            yield tuple(part)


def _watts_at(app: App, sites: Collection[int], assignment: Assignment) -> float:
    """What the app adds to these sites' draw. It is taken at full speed, since caps follow a move."""
    problem, topology = app.problem, app.topology
    if not any(source.rate for source in problem.sources):
        problem = replace(problem, sources=tuple(replace(each, rate=_TRICKLE) for each in problem.sources))
    load = follow(problem, assignment, best_routes(problem, assignment)).load
    watts = request_watts(topology, problem, load)
    for service, nodes in zip(problem.services, assignment, strict=True):
        for node in nodes:
            cores = service.other_work / topology.frequency[node]
            watts[topology.site_of[node]] += cores * topology.core_power[node]
    return float(watts[list(sites)].sum())
