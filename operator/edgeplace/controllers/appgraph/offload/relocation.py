"""Asking the solver to move some services to given nodes, around the others."""

from collections.abc import Mapping
from dataclasses import replace

from edgeplace.controllers.appgraph.app import App
from edgeplace.controllers.appgraph.placement.choice import ask
from edgeplace.plan.solving import Priority, Solver
from edgeplace_solvers.arrays import Bools
from edgeplace_solvers.joint.verdict import judge
from edgeplace_solvers.placement.cost import meets_deadline
from edgeplace_solvers.placement.problem import Assignment

Options = Mapping[int, Bools]
"""By service that is to move: the nodes that it may have."""


def relocate(
    app: App,
    solver: Solver,
    purpose: str,
    basis: Assignment,
    options: Options,
    priority: Priority = Priority.OPTIONAL,
) -> Assignment | None:
    """None while the solver works. A service that fits on none of its options stays, and the rest go."""
    movers = {i: nodes & app.components[i].allowed for i, nodes in options.items()}
    movers = {i: nodes for i, nodes in movers.items() if nodes.any()}
    while movers:
        services = tuple(
            replace(service, current=basis[i], allowed=movers.get(i, service.allowed), fixed=i not in movers)
            for i, service in enumerate(app.problem.services)
        )
        answer = ask(
            app, solver, f"{purpose} {len(movers)}", replace(app.problem, services=services), priority
        )
        if answer is None:
            return None
        if answer.placement:
            return answer.placement.assignment
        blamed = answer.failure.service if answer.failure else None
        del movers[blamed if blamed in movers else max(movers)]
    return basis


def lateness(app: App, assignment: Assignment) -> float:
    """Zero within the deadline, and otherwise the latency."""
    cost = judge(app.problem, assignment).cost
    return 0.0 if meets_deadline(app.problem, cost) else cost.latency
