"""What the AppGraph controller tells the EnergyBudget controller."""

from collections.abc import Mapping
from dataclasses import dataclass, field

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
    by_site: Mapping[str, float] = field(default_factory=dict)
    """Where `power` is drawn."""
