"""Whether a working placement is worth leaving for another."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from edgeplace.api.reasons import Cause
from edgeplace.controllers.appgraph.app import App
from edgeplace.controllers.appgraph.placement.trial import undone_of
from edgeplace_solvers.arrays import Floats
from edgeplace_solvers.joint.verdict import judge
from edgeplace_solvers.placement.fit import Violation
from edgeplace_solvers.placement.problem import Assignment, PlacementProblem

_LONGEST_PROOF = 3600.0
_JOINING = 120.0
"""Seconds that a new node may take to be Ready for the first time."""


def cause_to_move(
    app: App, held: Assignment, target: Assignment, faults: Collection[Violation]
) -> Cause | None:
    """None if the gain is not worth a rollout."""
    if faults:
        return Cause.UNREACHABLE if any(fault.unreachable for fault in faults) else Cause.OVERLOADED
    now, then = judge(app.problem, held).order, judge(app.problem, target).order
    worthwhile = 1 - app.graph.spec.placement.min_gain
    if then.overload < now.overload * worthwhile:
        return Cause.OVERLOADED
    if then.overload > now.overload or then.crowding > now.crowding:
        return None
    if then.crowding < now.crowding:
        return Cause.REPLICAS_TOGETHER
    if then.late != now.late:
        return None if then.late else Cause.DEADLINE_MISSED
    return Cause.BETTER_PLACEMENT if then.value < now.value * worthwhile else None


def relieves(app: App, plan: Assignment, other: Assignment) -> bool:
    """Whether the other plan is on time where this one is not, or much less overloaded."""
    return cause_to_move(app, plan, other, ()) in (Cause.OVERLOADED, Cause.DEADLINE_MISSED)


def as_pinned(app: App, held: Assignment, best: Assignment) -> Assignment:
    """A template pin cannot say how many replicas each node gets, so to change only that is no move."""
    services = zip(app.components, held, best, strict=True)
    return tuple(now if component.pinning.same(now, then) else then for component, now, then in services)


def time_to_prove(app: App) -> Floats:
    """For each node, the seconds until it has been Ready for a whole cooldown. A flapping one never has."""
    topology, needed = app.topology, min(app.graph.spec.placement.cooldown, _LONGEST_PROOF)
    uptime = app.now - topology.ready_since
    # A node that gives no time, or one far in the future, says nothing of its uptime.
    recent = topology.ready & (topology.ready_since > 0) & (np.abs(uptime) < needed)
    return np.where(recent, needed - uptime, 0.0)


def time_to_trust(app: App, held: Assignment, target: Assignment) -> float:
    """Seconds until the nodes that the target adds have proved themselves. A new node need not."""
    nodes, waits = app.topology.nodes, time_to_prove(app)
    added = {node for now, then in zip(held, target, strict=True) for node in set(then) - set(now)}
    returned = (node for node in added if nodes[node].ready_since > nodes[node].created + _JOINING)
    return max((float(waits[node]) for node in returned), default=0.0)


def without_doubtful_nodes(app: App) -> PlacementProblem:
    """A service may stay on a node that has just come back, or that a move was undone from, but none is
    sent there by choice."""
    problem, topology, undone = app.problem, app.topology, undone_of(app)
    nodes = np.arange(len(topology.nodes))
    trusted = (time_to_prove(app) == 0) & ~np.isin(nodes, topology.indices(undone.nodes if undone else ()))
    if trusted.all():
        return problem
    services = (
        replace(service, allowed=service.allowed & (trusted | np.isin(nodes, service.current or ())))
        for service in problem.services
    )
    return replace(problem, services=tuple(services))
