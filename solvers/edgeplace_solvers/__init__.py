"""Placement, routing and energy algorithms on arrays, with no Kubernetes in them."""

from edgeplace_solvers.joint import plan, routing_problem
from edgeplace_solvers.placement.cost import evaluate
from edgeplace_solvers.placement.fit import Violation, violations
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
