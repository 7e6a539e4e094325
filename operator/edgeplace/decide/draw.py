"""What an app draws from its energy budget, and the least that it could."""

from dataclasses import replace

from edgeplace.decide.app.bound import App
from edgeplace.decide.budget import Draw
from edgeplace.decide.placement.choice import ask
from edgeplace.decide.routing.weights import Weights
from edgeplace_solvers.joint import routing_problem
from edgeplace_solvers.placement.cost import evaluate
from edgeplace_solvers.placement.problem import Cost, Objective
from edgeplace_solvers.routing.solve import least_power


def draw_of(app: App, cost: Cost, weights: Weights) -> Draw:
    thrifty = replace(app.problem, objective=Objective.ENERGY, energy_price=0.0)
    least = None
    if answer := ask(app, "least power", thrifty):
        floors = [cost.power]
        if weights.matrices:
            floors.append(least_power(weights.problem))
        if answer.placement and weights.matrices:
            floors.append(least_power(routing_problem(thrifty, answer.placement.assignment)[0]))
        elif answer.placement:
            floors.append(evaluate(thrifty, answer.placement.assignment).power)
        least = min(floors)
    return Draw(cost.power, least, weights.problem if weights.matrices else cost, app.stale is not None)
