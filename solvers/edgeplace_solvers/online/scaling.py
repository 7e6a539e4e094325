"""The frequency ratio that `auto` asks for: the lowest at which nearly every request meets the deadline."""

import math
from bisect import bisect_left

import numpy as np

from edgeplace_solvers.arrays import Bools
from edgeplace_solvers.online.timing import Timing

_STEPS = 20
RATIOS = tuple(step / _STEPS for step in range(6, _STEPS + 1))
"""The ratios that are ever asked for."""

_HEADROOM = 1.25
"""Demand may grow by this much before the next decision takes effect."""
_BUSIEST = 0.8
_WORTH_LOWERING = 0.1


def lowest_ratio(timing: Timing, deadline: float, scalable: Bools) -> float:
    """One ratio for all `scalable` services, since energy is convex in it."""

    def on_time(ratio: float) -> bool:
        return timing.tail_latency(np.where(scalable, ratio, 1.0), _HEADROOM) <= deadline

    return RATIOS[min(bisect_left(RATIOS, True, key=on_time), len(RATIOS) - 1)]


def settle(needed: float, utilisation: float, before: float | None) -> float:
    """The ratio to ask for. It keeps up with the load, rises at once, and only falls by a clear step."""
    ratio = math.ceil(round(max(needed, utilisation / _BUSIEST) * _STEPS, 6)) / _STEPS
    ratio = min(max(ratio, RATIOS[0]), 1.0)
    return before if before is not None and 0 <= round(before - ratio, 6) < _WORTH_LOWERING else ratio
