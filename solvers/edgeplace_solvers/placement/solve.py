"""The one way in to every placement algorithm."""

from functools import partial
from importlib import import_module

from edgeplace_solvers.placement.checks import check
from edgeplace_solvers.placement.cost import evaluate
from edgeplace_solvers.placement.fit import violations
from edgeplace_solvers.placement.money import with_prices_as_energy, with_real_costs
from edgeplace_solvers.placement.problem import NoPlacementError, Objective, Placement, PlacementProblem
from edgeplace_solvers.placement.published import adapted
from edgeplace_solvers.placement.repair import require_room

ALGORITHMS = {
    "auto": "edgeplace_solvers.placement.auto",
    "edem": "edgeplace_solvers.placement.edem",
    "dem": "edgeplace_solvers.placement.dem",
    "ffdde": "edgeplace_solvers.placement.ffd_evolution",
    "llffd": "edgeplace_solvers.placement.ffd_least_loaded",
    "moead": "edgeplace_solvers.placement.moead",
    "momfea-ms": "edgeplace_solvers.placement.momfea",
}
"""Each module has `solve(problem, seed, time_limit) -> Placement`, and is imported when first used.

All but `auto` know nothing of queues, and are given a problem that has none."""


def place(
    problem: PlacementProblem, algorithm: str = "auto", *, seed: int = 0, time_limit: float = 10.0
) -> Placement:
    """A plan that fits, or `NoPlacementError`. One that is late or overloaded is still returned.

    The same problem and seed give the same plan, unless `time_limit` (seconds) cuts the search short.
    """
    if algorithm not in ALGORITHMS:
        raise ValueError(f"unknown placement algorithm {algorithm!r}: choose from {', '.join(ALGORITHMS)}")
    check(problem)
    if problem.objective is Objective.COST:
        cheapest = place(with_prices_as_energy(problem), algorithm, seed=seed, time_limit=time_limit)
        return with_real_costs(cheapest, partial(evaluate, problem))
    for service in problem.services:
        if not service.fixed and service.sites > 1:
            raise ValueError(
                f"{service.name} runs at {service.sites} sites: choose its nodes and fix it first"
            )
    require_room(problem)
    solve = import_module(ALGORITHMS[algorithm]).solve
    placement: Placement = (solve if algorithm == "auto" else adapted(solve))(problem, seed, time_limit)
    # What no choice of nodes can mend shows up here, such as no path between two fixed services.
    if faults := violations(problem, placement.assignment):
        raise NoPlacementError(faults[0].reason, faults[0].service)
    return placement


def warm_up() -> None:
    """Load the compiled search now, rather than in the first `place` that needs it.

    This takes up to a minute after an install, and one or two from then on.
    """
    from edgeplace_solvers.placement.search.race import load_kernel

    load_kernel()
