"""What the AppGraph controller tells the EnergyBudget controller."""

from dataclasses import dataclass

from edgeplace_solvers.placement.problem import Cost
from edgeplace_solvers.routing.problem import RoutingProblem


@dataclass(frozen=True)
class PowerUsage:
    """One app's part in a budget."""

    power: float
    least_power: float | None
    """None while the solver is working on it."""
    basis: RoutingProblem | Cost
    """What the price's scale is taken from."""
    stale: bool
