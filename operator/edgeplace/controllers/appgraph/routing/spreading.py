"""Spreading an app's requests over close sites, as far as its deadline allows."""

from collections.abc import Sequence

from edgeplace_solvers.placement.cost import evaluate
from edgeplace_solvers.placement.problem import Assignment, PlacementProblem
from edgeplace_solvers.routing.problem import Routing, RoutingProblem
from edgeplace_solvers.routing.solve import route
from edgeplace_solvers.routing.spreading import Caution, with_spreading

_SLACK_TO_SPEND = 0.5
"""Of what the optimum leaves of a deadline."""


def spread(
    problem: PlacementProblem,
    assignment: Assignment,
    services: Sequence[int],
    slot: RoutingProblem,
    best: Routing,
) -> tuple[RoutingProblem, Routing]:
    """The problem to judge weights by, and its optimum. `best` is the optimum of `slot`.

    The cost model sees spreading's detours but not its gains, and `DeadlineMet` goes by the model. Spreading
    fades as the deadline nears, because a cut-off would swing the weights whenever noise crossed it.
    """
    aim = with_spreading(slot, best)
    routing = route(aim)
    if problem.deadline is None or not all(assignment):
        return aim, routing

    def latency(of: Routing) -> float:
        shares = {service: weights / 100 for service, weights in zip(services, of.weights, strict=True)}
        return evaluate(problem, assignment, shares).latency

    least = latency(best)
    allowed, added = _SLACK_TO_SPEND * (problem.deadline - least), latency(routing) - least
    if added <= allowed:
        return aim, routing
    if allowed > 0:
        aim = with_spreading(slot, best, Caution().scaled(allowed / added))
        if latency(routing := route(aim)) <= problem.deadline:
            return aim, routing
    return slot, best
