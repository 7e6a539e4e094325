"""The virtual queue that holds apps to a long-term average power, and the price that it puts on energy."""

import math
from dataclasses import dataclass

import numpy as np

from edgeplace_solvers.placement.problem import Cost
from edgeplace_solvers.routing.overload import share_by_capacity
from edgeplace_solvers.routing.problem import RoutingProblem

HIGHEST_PRICE = 400.0
"""In units of `price_scale`. It equals the marginal delay of a site that is 95% busy: 1 / (1 - 0.95)^2."""

_ALLOWANCE = 0.01


@dataclass(frozen=True)
class Budget:
    average_power: float
    window: float
    """Seconds."""
    weight: float | None = None
    """The Lyapunov weight V, in joules squared a second, in place of the one derived from the window."""


@dataclass(frozen=True)
class BudgetState:
    """All that must survive a restart."""

    queue: float = 0.0
    """Joules drawn over the budget and not yet paid back (Eq. 15)."""
    average_power: float = 0.0
    """Watts: the mean so far, which past one window forgets at the window's pace."""
    observed: float = 0.0
    """The seconds that `average_power` stands on, at most one window."""


def advance(budget: Budget, state: BudgetState, power: float, seconds: float) -> BudgetState:
    """The state after drawing `power` for `seconds`. An unknown (NaN) power changes nothing."""
    if not (math.isfinite(power) and seconds > 0):
        return state
    longest = _ALLOWANCE * budget.average_power * budget.window
    queue = min(max(state.queue + (power - budget.average_power) * seconds, 0.0), longest)
    remembered = max(min(state.observed, budget.window - seconds), 0.0)
    average = (state.average_power * remembered + power * seconds) / (remembered + seconds)
    return BudgetState(queue, average, min(remembered + seconds, budget.window))


def energy_price(budget: Budget, state: BudgetState, scale: float) -> float:
    """The seconds that a joule is worth, Q / V, for apps with this `price_scale`."""
    if budget.weight is not None:
        return min(state.queue / budget.weight, HIGHEST_PRICE * scale)
    filled = state.queue / (_ALLOWANCE * budget.average_power * budget.window)
    return scale * math.expm1(min(filled, 1.0) * math.log1p(HIGHEST_PRICE))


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
