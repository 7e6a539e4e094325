"""What an app draws from its energy budget, and the least that it could."""

from dataclasses import replace

from edgeplace.cluster.draw import request_watts
from edgeplace.controllers.appgraph.placement.choice import ask
from edgeplace.controllers.appgraph.status.decision import Decision
from edgeplace.plan.power import PowerUsage
from edgeplace.plan.solving import Solver
from edgeplace_solvers.joint import routing_problem
from edgeplace_solvers.placement.cost import evaluate
from edgeplace_solvers.placement.problem import Objective
from edgeplace_solvers.routing.solve import least_power


def power_usage(decision: Decision, solver: Solver) -> PowerUsage:
    app, cost, routing = decision.app, decision.cost, decision.weights.problem
    thrifty = replace(app.problem, objective=Objective.ENERGY, energy_price=0.0)
    least = None
    if answer := ask(app, solver, "least power", thrifty):
        floors = [cost.power]
        if routing:
            floors.append(least_power(routing))
        if answer.placement and routing:
            floors.append(least_power(routing_problem(thrifty, answer.placement.assignment)[0]))
        elif answer.placement:
            floors.append(evaluate(thrifty, answer.placement.assignment).power)
        least = min(floors)
    watts = request_watts(app.topology, decision.problem, decision.traffic.load).tolist()
    by_site = {name: drawn for name, drawn in zip(app.topology.site_names, watts, strict=True) if drawn}
    return PowerUsage(cost.power, least, routing or cost, app.stale is not None, by_site)
