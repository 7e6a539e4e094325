"""`auto`, Lyapunov-HS and its imitation against a linear program, on generated slots."""

import argparse
import time
from dataclasses import replace
from itertools import islice, product

import numpy as np

from benchmarks.routing_lp import least_objective
from edgeplace_solvers.budget import price_scale
from edgeplace_solvers.routing.generate import random_routing
from edgeplace_solvers.routing.lyapunov.collect import demonstrate, varied_problems
from edgeplace_solvers.routing.lyapunov.imitation import RouterModel, train
from edgeplace_solvers.routing.problem import NoModelError, RoutingProblem
from edgeplace_solvers.routing.solve import ALGORITHMS, route, warm_up

UTILISATIONS = (0.3, 0.5, 0.7, 0.85)
NEAR_OVERLOAD = (0.93,)


def problems(sites: int, stages: int, utilisations: tuple[float, ...], seeds: int) -> list[RoutingProblem]:
    """Every other one has an energy price at which time and energy weigh the same."""
    found = []
    for index, (utilisation, seed) in enumerate(product(utilisations, range(seeds))):
        problem = random_routing(np.random.default_rng([sites, stages, index]), sites, utilisation, stages)
        found.append(replace(problem, energy_price=seed % 2 * price_scale(problem)))
    return found


def compare(cases: list[RoutingProblem], model: RouterModel) -> str:
    """For each algorithm: percent over the bound (median and worst), and median CPU milliseconds."""
    bounds = np.array([least_objective([case]) for case in cases])
    cells, objectives = [], {}
    for algorithm in ALGORITHMS:
        try:
            objectives[algorithm], seconds = np.array([_timed(case, algorithm, model) for case in cases]).T
        except NoModelError:
            cells += ["no model", "-"]
            continue
        gaps = 100 * (objectives[algorithm] / bounds - 1)
        digits = 2 if algorithm == "auto" else 1
        cells += [
            f"{np.median(gaps):.{digits}f} / {gaps.max():.{digits}f}",
            f"{1e3 * np.median(seconds):.1f}",
        ]
    auto = objectives.pop("auto")
    beaten = ", ".join(str((auto > each * (1 + 1e-9)).sum()) for each in objectives.values())
    return " | ".join([str(len(cases)), *cells, beaten])


def _timed(problem: RoutingProblem, algorithm: str, model: RouterModel) -> tuple[float, float]:
    started = time.process_time()
    return route(problem, algorithm, model=model).cost.objective, time.process_time() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer slots, and at most 30 sites")
    quick = parser.parse_args().quick
    warm_up()
    rng = np.random.default_rng(0)
    lessons = islice(varied_problems(rng, 2, 30), 300 if quick else 2000)
    model = train([demonstrate(problem, "auto", seed=0) for problem in lessons], rng)
    shapes = [(3, 1, 10), (6, 1, 10), (10, 1, 10), (30, 1, 6), (100, 1, 2), (6, 3, 6), (30, 3, 2)]
    columns = [f"{algorithm} {unit}" for algorithm in ALGORITHMS for unit in ("(%)", "(ms)")]
    for utilisations in (UTILISATIONS, NEAR_OVERLOAD):
        print(f"\nDemand at {', '.join(f'{each:.0%}' for each in utilisations)} of capacity\n")
        print(f"| Sites | Services | Slots | {' | '.join(columns)} | auto beaten by each |\n{'|---' * 10}|")
        for sites, stages, seeds in shapes:
            if not quick or sites * stages <= 30:
                cases = problems(sites, stages, utilisations, 1 if quick else seeds)
                print(f"| {sites} | {stages} | {compare(cases, model)} |", flush=True)


if __name__ == "__main__":
    main()
