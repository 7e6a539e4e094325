"""The energy budget over 1,000 slots of shifting demand, against the best schedule in hindsight."""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.routing_lp import least_objective
from edgeplace_solvers.budget import Budget, BudgetState, advance, energy_price, price_scale
from edgeplace_solvers.routing.generate import Demand, shifting_slots
from edgeplace_solvers.routing.problem import RoutingProblem
from edgeplace_solvers.routing.solve import least_power, route

SITES = 5
SLOT_SECONDS = 15.0
TIGHTNESS = (0.25, 0.5, 0.75)
"""Where the budget lies, from the power drawn with none (0) to the least possible (1)."""
SEEDS = {Demand.WANDERING: 3, Demand.WAVES: 2, Demand.STEPS: 2}


@dataclass(frozen=True)
class Outcome:
    """In percent."""

    over_budget: float
    over_hindsight: float


def power_range(slots: Sequence[RoutingProblem]) -> tuple[float, float]:
    """The average watts with no budget, and at the least, from every tenth slot."""
    sample = slots[::10]
    return float(np.mean([route(slot).cost.power for slot in sample])), float(
        np.mean([*map(least_power, sample)])
    )


def follow_budget(slots: Sequence[RoutingProblem], average_power: float) -> Outcome:
    """Route each slot in turn, from an empty queue, with the whole run as the window."""
    budget, state = Budget(average_power, len(slots) * SLOT_SECONDS), BudgetState()
    costs = []
    for slot in slots:
        price = energy_price(budget, state, price_scale(slot))
        costs.append(cost := route(replace(slot, energy_price=price)).cost)
        state = advance(budget, state, cost.power, SLOT_SECONDS)
    latency = np.average(
        [cost.latency for cost in costs], weights=[slot.stages[0].demand.sum() for slot in slots]
    )
    return Outcome(
        over_budget=100 * (float(np.mean([cost.power for cost in costs])) / average_power - 1),
        over_hindsight=100 * (latency / least_objective(slots, average_power, tangents=40) - 1),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one seed, one budget and 300 slots")
    quick = parser.parse_args().quick
    print("| Demand | Tightness | Power over budget (%), by seed | Latency over hindsight (%), by seed |")
    print("|---|---|---|---|")
    for kind in Demand:
        runs = [
            shifting_slots(np.random.default_rng(seed), SITES, 300 if quick else 1000, kind)
            for seed in range(1 if quick else SEEDS[kind])
        ]
        ranges = [power_range(slots) for slots in runs]
        for tightness in TIGHTNESS[1:2] if quick else TIGHTNESS:
            outcomes = [
                follow_budget(slots, free - tightness * (free - least))
                for slots, (free, least) in zip(runs, ranges, strict=True)
            ]
            power = ", ".join(f"{each.over_budget:+.2f}" for each in outcomes)
            latency = ", ".join(f"{each.over_hindsight:+.1f}" for each in outcomes)
            print(f"| {kind} | {tightness} | {power} | {latency} |", flush=True)


if __name__ == "__main__":
    main()
