"""Placement, routing and energy algorithms on arrays, with no Kubernetes in them."""

from edgeplace_solvers import joint
from edgeplace_solvers.placement import cost, fit
from edgeplace_solvers.placement.fit import Violation
from edgeplace_solvers.placement.memo import rechecking
from edgeplace_solvers.placement.problem import (
    Assignment,
    Cost,
    Flow,
    Network,
    Nodes,
    NoPlacementError,
    Objective,
    Pattern,
    Placement,
    PlacementProblem,
    Service,
    Sink,
    Source,
)
from edgeplace_solvers.routing.problem import NoModelError, Routing, RoutingCost, RoutingProblem, Stage
from edgeplace_solvers.routing.solve import route

plan = rechecking(joint.plan)
routing_problem = rechecking(joint.routing_problem)
evaluate = rechecking(cost.evaluate)
violations = rechecking(fit.violations)

__all__ = [
    "Assignment",
    "Cost",
    "Flow",
    "Network",
    "NoModelError",
    "NoPlacementError",
    "Nodes",
    "Objective",
    "Pattern",
    "Placement",
    "PlacementProblem",
    "Routing",
    "RoutingCost",
    "RoutingProblem",
    "Service",
    "Sink",
    "Source",
    "Stage",
    "Violation",
    "evaluate",
    "plan",
    "route",
    "routing_problem",
    "violations",
]
