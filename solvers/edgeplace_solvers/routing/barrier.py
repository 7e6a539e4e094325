"""A barrier method for flows that load any number of shared queues.

    minimise    cost @ flow + the sum over queues of waiting(usage @ flow) + pull.seconds(flow)
    subject to  balance @ flow = what it is at the start,   flow >= 0

`interior` is quicker, but needs each edge to end in one queue with a known curve. Here each Newton step is
checked by a line search instead, which holds for any convex curve.
"""

from collections.abc import Callable

import numpy as np

from edgeplace_solvers.arrays import Floats
from edgeplace_solvers.routing.problem import Pull
from edgeplace_solvers.routing.queues import Waiting

_TOLERANCE = 1e-7
_MAX_STEPS = 150
_TO_BOUNDARY = 0.995
_SHORTEST_STEP = 1e-9


def minimise(
    cost: Floats,
    balance: Floats,
    usage: Floats,
    waiting: Callable[[Floats], Waiting],
    pull: Pull,
    start: Floats,
) -> Floats:
    """Ties are shared in proportion to `start`. Every iterate is feasible, so an early stop is usable."""
    rows, share = np.vstack([balance, usage]), start / start.sum()
    flow, waits = start, waiting(usage @ start)
    gradient = cost + waits.slope @ usage
    barrier = float(gradient @ flow)
    reduced_cost = barrier * share / flow
    for _ in range(_MAX_STEPS):
        # Newton's step, with the edges eliminated: one row for each origin and each queue.
        conductance = flow / (reduced_cost + pull.stiffness * flow)
        force = barrier * share / flow - gradient - pull.slope(flow)
        scaled = rows * np.concatenate([np.ones(len(balance)), np.sqrt(waits.curvature)])[:, None]
        system = (scaled * conductance) @ scaled.T
        system[np.diag_indices(len(rows))] += np.arange(len(rows)) >= len(balance)
        try:
            step = conductance * (force - np.linalg.solve(system, scaled @ (conductance * force)) @ scaled)
        except np.linalg.LinAlgError:
            break
        gain, total = float(force @ step), float(cost @ flow + waits.seconds.sum())
        if max(gain, barrier) < _TOLERANCE * total:
            break
        length = _longest(flow, step)
        while length > _SHORTEST_STEP:
            tried = waiting(usage @ (flow + length * step))
            rise = length * cost @ step + (tried.seconds - waits.seconds).sum()
            rise += length * step @ pull.slope(flow + length * step / 2)
            if rise - barrier * share @ np.log1p(length * step / flow) <= -0.1 * length * gain:
                break
            length /= 2
        else:
            if barrier < _TOLERANCE * total:
                break
            barrier /= 10
            continue
        cost_step = barrier * share / flow - reduced_cost - step * reduced_cost / flow
        reduced_cost = reduced_cost + _longest(reduced_cost, cost_step) * cost_step
        flow, waits = flow + length * step, tried
        gradient = cost + waits.slope @ usage
        if gain < 2 * barrier:
            barrier = max(min(barrier / 30, total), _TOLERANCE * total / 2)
    return flow


def _longest(values: Floats, step: Floats) -> float:
    """The share of a step that keeps every value positive."""
    return _TO_BOUNDARY / max(float((-step / values).max()), _TO_BOUNDARY)
