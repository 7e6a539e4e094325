"""What a plan costs once routing has done its best with it, and which of two plans is better."""

import math
from dataclasses import dataclass

from edgeplace_solvers.arrays import Floats
from edgeplace_solvers.joint.stages import routing_problem
from edgeplace_solvers.placement.cost import Rank, evaluate, rank
from edgeplace_solvers.placement.problem import Assignment, Cost, PlacementProblem
from edgeplace_solvers.routing.cost import loads_of
from edgeplace_solvers.routing.optimum import optimal_shares
from edgeplace_solvers.routing.overload import share_by_capacity
from edgeplace_solvers.routing.solve import route

_TIE = 1e-5
"""Above the routing solver's own error, which must never be the reason for a move."""
_NEARLY_FULL = 1e-9
"""The overload that a plan counts as having when routing can only share its load by capacity."""


@dataclass(frozen=True, eq=False)
class Verdict:
    assignment: Assignment
    cost: Cost
    order: Rank
    loads: dict[int, Floats]
    """For each routed service, the requests per second at each site."""

    def beats(self, other: "Verdict") -> bool:
        for own, others in zip(self.order, other.order, strict=True):
            if not math.isclose(own, others, rel_tol=_TIE):
                return own < others
        return False


def judge(problem: PlacementProblem, assignment: Assignment) -> Verdict:
    """By the routing optimum before rounding, which is quicker to find and has no steps to trap a search."""
    routing, services = routing_problem(problem, assignment)
    sharings = share_by_capacity(routing)
    shares = optimal_shares(routing, sharings)
    cost = evaluate(problem, assignment, dict(zip(services, shares, strict=True)))
    order = rank(problem, cost)
    # Slow nodes that cannot keep up are often the thriftiest, so no objective may prefer an overload.
    if not order.overload and any(sharing.overloaded.any() for sharing in sharings):
        order = Rank(_NEARLY_FULL, cost.crowding, True, cost.latency, cost.energy)
    return Verdict(assignment, cost, order, dict(zip(services, loads_of(routing, shares), strict=True)))


def judge_unrouted(problem: PlacementProblem, assignment: Assignment) -> Verdict:
    """With each caller at its nearest site, as `place` judges. It solves no routing problem."""
    cost = evaluate(problem, assignment)
    return Verdict(assignment, cost, rank(problem, cost), {})


def best_routes(problem: PlacementProblem, assignment: Assignment) -> dict[int, Floats]:
    """The routing optimum before rounding, by routed service."""
    routing, services = routing_problem(problem, assignment)
    return dict(zip(services, optimal_shares(routing, share_by_capacity(routing)), strict=True))


def routed_cost(problem: PlacementProblem, assignment: Assignment) -> Cost:
    """The cost under the whole-percent weights that `auto` would write."""
    routing, services = routing_problem(problem, assignment)
    weights = route(routing).weights
    return evaluate(problem, assignment, {v: each / 100 for v, each in zip(services, weights, strict=True)})
