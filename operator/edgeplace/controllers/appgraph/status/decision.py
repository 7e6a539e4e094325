"""What was decided for an app that has a plan, with what the cost model predicts for it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from edgeplace.controllers.appgraph.app import App
from edgeplace.controllers.appgraph.placement.choice import Choice
from edgeplace.controllers.appgraph.rollout.service_plan import ServicePlan
from edgeplace.controllers.appgraph.routing.route import RoutingPlan
from edgeplace.controllers.appgraph.routing.weights import Weights, best_weights
from edgeplace_solvers.placement.cost import cost_of
from edgeplace_solvers.placement.crowding import crowding
from edgeplace_solvers.placement.problem import Assignment, Cost, PlacementProblem
from edgeplace_solvers.placement.split import Routes
from edgeplace_solvers.placement.traffic import Traffic, follow


@dataclass(frozen=True, eq=False)
class Decision:
    app: App
    choice: Choice
    problem: PlacementProblem
    """At the frequencies that nodes really run at."""
    assignment: Assignment
    weights: Weights
    cost: Cost
    shares: Routes
    """The routes that `cost` counts on. `weights` differ from them until the pods have moved."""
    traffic: Traffic

    @property
    def latency(self) -> float | None:
        return reported_latency(self.cost)

    @property
    def front(self) -> tuple[tuple[Assignment, Cost], ...]:
        return self.choice.placement.front if self.choice.placement else ()


def predict(app: App, choice: Choice, plans: Sequence[ServicePlan], routing: RoutingPlan) -> Decision | None:
    """None for an app with no plan, or with one that leaves a service out of reach."""
    problem, assignment, weights = app.problem_as_capped, tuple(plan.nodes for plan in plans), routing.weights
    if not all(assignment) or not (choice.target or (not choice.failure and app.planned_before)):
        return None
    planned = weights if routing.serving == assignment else best_weights(app, assignment)
    shares = routing.real_shares(app, assignment, planned.shares)
    traffic = follow(problem, assignment, shares)
    cost = cost_of(problem, traffic, crowding(problem, assignment))
    if not math.isfinite(cost.latency):
        return None
    return Decision(app, choice, problem, assignment, weights, cost, shares, traffic)


def as_it_runs(app: App) -> Traffic | None:
    """With the pods where they are, for an app that only recommends."""
    running = tuple(component.ready_on for component in app.components)
    if app.graph.enforced or not all(running):
        return None
    return follow(app.problem_as_capped, running, best_weights(app, running).shares)


def reported_latency(cost: Cost) -> float | None:
    """Under overload the queues never end, so there is no figure to give."""
    return cost.latency if math.isfinite(cost.latency) and not cost.overload else None
