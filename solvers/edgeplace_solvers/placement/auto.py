"""The default algorithm: exact on tiny problems, and otherwise annealing from the best known plans."""

from contextlib import suppress
from dataclasses import replace

from edgeplace_solvers.placement import dem, edem
from edgeplace_solvers.placement.bound import lower_bound
from edgeplace_solvers.placement.cost import evaluate, meets_deadline, objective_value
from edgeplace_solvers.placement.exhaustive import every_plan, plan_count
from edgeplace_solvers.placement.inertia import best_of, stay_put, undo_idle_moves
from edgeplace_solvers.placement.problem import (
    Assignment,
    NoPlacementError,
    Objective,
    Placement,
    PlacementProblem,
)
from edgeplace_solvers.placement.repair import pack_tightly

EXHAUSTIVE_PLANS = 1000
"""Trying this many takes about as long as a typical search, and needs no compiler."""


def solve(problem: PlacementProblem, seed: int, time_limit: float, *, effort: float = 1.0) -> Placement:
    """`effort` multiplies the search's budget of work."""
    if plan_count(problem) <= EXHAUSTIVE_PLANS:
        return _solve_exactly(problem)
    plan = undo_idle_moves(problem, _search(problem, seed, time_limit, effort))
    cost = evaluate(problem, plan)
    return Placement(plan, cost, lower_bound(problem, cost))


def _solve_exactly(problem: PlacementProblem) -> Placement:
    plan = _best(problem, list(every_plan(problem)))
    cost = evaluate(problem, plan)
    bound = objective_value(problem, cost) if meets_deadline(problem, cost) else lower_bound(problem, cost)
    return Placement(plan, cost, bound)


def _search(problem: PlacementProblem, seed: int, time_limit: float, effort: float) -> Assignment:
    from edgeplace_solvers.placement.search.race import Race, load_kernel

    load_kernel()
    race = Race(problem, seed, time_limit, effort)
    plans = _starts(problem, seed, time_limit)

    def on_time(plan: Assignment) -> bool:
        return meets_deadline(problem, evaluate(problem, plan))

    fastest = replace(problem, objective=Objective.LATENCY, deadline=None, energy_price=0.0)
    if problem.objective is Objective.LATENCY and not problem.energy_price:
        # The least latency is the answer, whether or not it meets the deadline.
        problem = fastest
    elif problem.deadline is not None and not any(map(on_time, plans)):
        for leader in race.leaders(fastest, plans):
            plans.append(leader)
            if on_time(leader):
                break
        else:
            return race.break_ties(fastest, _best(fastest, plans))
    return race.break_ties(problem, _best(problem, [*plans, *race.leaders(problem, plans)]))


def _starts(problem: PlacementProblem, seed: int, time_limit: float) -> list[Assignment]:
    """EDEM's plan, DEM's and the current one, where they find room."""
    plans: list[Assignment] = []
    for heuristic in (edem, dem):
        with suppress(NoPlacementError):
            plans.append(heuristic.solve(problem, seed, time_limit).assignment)
    if any(service.current and not service.fixed for service in problem.services):
        with suppress(NoPlacementError):
            plans.append(stay_put(problem, plans[0] if plans else ((0,),) * len(problem.services)))
    return plans


def _best(problem: PlacementProblem, plans: list[Assignment]) -> Assignment:
    """With no plan to choose from, packing fails too, and names the service to blame."""
    return best_of(problem, dict.fromkeys(plans) or [pack_tightly(problem).assignment()])
