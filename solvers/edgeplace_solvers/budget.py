"""The virtual queue that holds apps to a long-term average power, and the price that it puts on energy.

With a fixed V the price is Q / V, so a budget that needs a high price must stay in debt to keep it, and no
one V suits both a loose budget and a tight one. The derived price comes from a second queue, `pressure`. It
takes the same overspend, counted against a V that grows with the time observed, and is served a little more
slowly while Q is not empty. The price is exponential in it, because each further watt saved costs more.
"""

import math
from dataclasses import dataclass

import numpy as np

from edgeplace_solvers.placement.problem import Cost
from edgeplace_solvers.routing.overload import share_by_capacity
from edgeplace_solvers.routing.problem import RoutingProblem

HIGHEST_PRICE = 400.0
"""In units of `price_scale`. It equals the marginal delay of a site that is 95% busy: 1 / (1 - 0.95)^2."""

_SPAN = 0.16
"""The overspend that takes the price from none to the highest, as a share of the horizon's energy."""
_REPAYMENT = 6.0
"""The horizons over which the queue is paid back."""
_FIRST_HORIZON = 0.025
"""Of the window. The horizon is this plus the time observed, so a new budget finds its price quickly."""
_LONGEST_QUEUE = 0.1
"""Of the window's energy. More debt is dropped, so that a budget which cannot be met builds up no more."""


@dataclass(frozen=True)
class Budget:
    average_power: float
    window: float
    """Seconds."""
    weight: float | None = None
    """A fixed Lyapunov weight V, in joules squared a second, in place of the derived one."""


@dataclass(frozen=True)
class BudgetState:
    """All that must survive a restart."""

    queue: float = 0.0
    """Joules drawn over the budget and not yet paid back (Eq. 15)."""
    average_power: float = 0.0
    """Watts: the mean so far, which past one window forgets at the window's pace."""
    observed: float = 0.0
    """The seconds that `average_power` stands on, at most one window."""
    pressure: float = 0.0
    """Where the price stands between none (0) and the highest (1)."""


def advance(budget: Budget, state: BudgetState, power: float, seconds: float) -> BudgetState:
    """The state after drawing `power` for `seconds`. An unknown (NaN) power changes nothing."""
    if not (math.isfinite(power) and seconds > 0):
        return state
    excess = power - budget.average_power
    longest = _LONGEST_QUEUE * budget.average_power * budget.window
    queue = min(max(state.queue + excess * seconds, 0.0), longest)

    seconds = min(seconds, budget.window)
    observed = min(state.observed + seconds, budget.window)
    average = state.average_power + (power - state.average_power) * seconds / observed

    horizon = observed + _FIRST_HORIZON * budget.window
    overspend = (excess + queue / (_REPAYMENT * horizon)) * seconds
    pressure = state.pressure + overspend / max(_SPAN * budget.average_power * horizon, 1e-12)
    return BudgetState(queue, average, observed, min(max(pressure, 0.0), 1.0))


def energy_price(budget: Budget, state: BudgetState, scale: float) -> float:
    """The seconds that a joule is worth to apps with this `price_scale`."""
    if budget.weight is not None:
        return min(state.queue / budget.weight, HIGHEST_PRICE * scale)
    return scale * math.expm1(state.pressure * math.log1p(HIGHEST_PRICE))


def price_scale(*apps: RoutingProblem | Cost) -> float:
    """Seconds of service for each joule: the price at which time and energy weigh about the same.

    Give each app's routing problem, or the cost of its placement if it routes nothing.
    """
    seconds = watts = 0.0
    for app in apps:
        if isinstance(app, Cost):
            if app.energy > 0 and math.isfinite(app.latency):
                seconds += app.latency * app.power / app.energy
                watts += app.power
            continue
        for stage, sharing in zip(app.stages, share_by_capacity(app), strict=True):
            flows = sharing.demand[:, None] * sharing.shares
            seconds += flows.sum(axis=0) @ stage.idle_run
            watts += np.sum(flows * np.where(stage.usable, stage.energy, 0.0))
    return float(seconds / watts) if watts > 0 else 0.0
