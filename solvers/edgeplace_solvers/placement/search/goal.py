"""What one annealing run minimises, and how it cools."""

from typing import NamedTuple


class Goal(NamedTuple):
    counts_latency: bool
    counts_energy: bool
    """With both, the objective is their product."""
    energy_price: float
    deadline: float
    energy_floor: float
    """Less than this is rounding error, and has no logarithm to speak of."""
    ties_only: bool
    """Keep the start's objective, and improve what breaks ties."""


class Schedule(NamedTuple):
    work: int
    """Roughly, the flows and pods to visit. Counting work instead of time makes a run repeatable."""
    hot: float
    cold: float
    """A temperature is the fraction by which the objective may easily get worse in one step."""
    thrift: float
    """The share of moves that look for efficient nodes, rather than fast ones."""
    blur: float
    """Seconds per unit of temperature within which a path counts as nearly critical."""
    drag: float
    """The weight of time spent off the critical path, which would otherwise grow until it is critical."""
