"""When work has to leave a battery, and when it may come. Charges run from 0 to 1."""

from dataclasses import dataclass

import numpy as np

from edgeplace_solvers.arrays import Floats
from edgeplace_solvers.online.forecast import STEP, History

# The next four are shares of the charge above the reserve, so that any reserve leaves a gap between
# leaving and coming back.
_HYSTERESIS = 0.125
_HIGHEST_FLOOR = 0.7
_LONGEST_LEAD = 0.1
_FULL = 0.875

_LEAST_LEAD = 0.01
_SHORTEST_STAY = round(2 * 3600 / STEP)
_DRAIN_WINDOW = round(3 * 3600 / STEP)
"""Long enough for a gauge that reads whole percent."""


@dataclass(frozen=True)
class Battery:
    capacity: float
    """Joules."""
    reserve: float
    charge: float

    @property
    def spent(self) -> bool:
        """Whether only the reserve is left, or less."""
        return self.charge <= self.reserve

    @property
    def recharged(self) -> bool:
        return self.charge > self.reserve + self.usable(_HYSTERESIS) or self.full

    @property
    def full(self) -> bool:
        return self.charge > self.reserve + self.usable(_FULL)

    def usable(self, share: float) -> float:
        return share * (1 - self.reserve)


@dataclass(frozen=True, eq=False)
class Outlook:
    """A battery's next two days, as some work sees them."""

    battery: Battery
    harvest: Floats
    """Watts in each slot."""
    floor: Floats
    """The charge that the work must leave behind at the start of each slot."""

    def leaving_charge(self, draw: float, lead: float) -> float:
        """Where a move must start, to be over in `lead` seconds, before the floor. `draw` is the site's."""
        battery = self.battery
        spent = max((draw - self.harvest[0]) * lead / battery.capacity, _LEAST_LEAD)
        return float(self.floor[0] + min(spent, battery.usable(_LONGEST_LEAD)))

    def sustains(self, draw: Floats) -> bool:
        """Whether work that brings the site to this draw could stay long enough to be worth two moves."""
        battery, level = self.battery, self.battery.charge
        if battery.full:
            return True  # Otherwise the harvest goes to waste.
        if level <= self.floor[0] + battery.usable(_HYSTERESIS):
            return False
        for slot in range(_SHORTEST_STAY):
            level = min(level + (self.harvest[slot] - draw[slot]) * STEP / battery.capacity, 1.0)
            if level < self.floor[slot + 1]:
                return False
        return True


def floor_for(battery: Battery, harvest: Floats, prior_draw: Floats) -> Floats:
    """The charge at each slot from which `prior_draw` alone would never reach the reserve."""
    deficit = np.concatenate([[0.0], np.cumsum(prior_draw - harvest)]) * STEP / battery.capacity
    worst_to_come = np.maximum.accumulate(deficit[::-1])[::-1]
    floor: Floats = battery.reserve + np.minimum(worst_to_come - deficit, battery.usable(_HIGHEST_FLOOR))
    return floor[:-1]


def quietest_draw(capacity: float, charges: History, harvests: History) -> float | None:
    """The watts that a site drew at its quietest, from what came in and what the battery kept of it."""
    count = min(len(charges.values), len(harvests.values))
    if count <= _DRAIN_WINDOW or charges.end != harvests.end:
        return None
    charge, harvest = np.array(charges.values[-count:]), np.array(harvests.values[-count:])
    # A full battery turns harvest away, and an empty one feeds nothing.
    charge[(charge < 0.02) | (charge > 0.95)] = np.nan
    draws = harvest[1:] - np.diff(charge) * capacity / STEP
    means = np.lib.stride_tricks.sliding_window_view(draws, _DRAIN_WINDOW).mean(axis=1)
    known = np.sort(means[np.isfinite(means)])
    return float(known[len(known) // 10]) if len(known) else None
