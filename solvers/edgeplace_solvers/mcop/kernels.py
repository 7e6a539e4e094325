"""The two loops that evaluate a plan. They run as they are, or compiled by numba for long experiments.

`seconds` has a row for each task: its time on each core, then to upload, run on the server and download.
The predecessors of task `t` are `before[before_from[t] : before_from[t + 1]]`.
"""

import numpy as np

from edgeplace_solvers.arrays import Floats, Ints


def run_times(
    bounds: Ints, before_from: Ints, before: Ints, seconds: Floats, location: Ints, order: Ints, ratio: Floats
) -> tuple[Floats, Floats]:
    """Each task's start and finish, as its device sees them (Eq. 3 to 14).

    Each core, the uplink and the downlink take one task at a time, in `order`. The server has no queue.
    """
    server = seconds.shape[1] - 3
    start, finish = np.zeros(len(order)), np.zeros(len(order))
    handed_over, computed = np.zeros(len(order)), np.zeros(len(order))
    for application in range(len(bounds) - 1):
        free = np.zeros(server + 1)
        downlink_free = 0.0
        for task in order[bounds[application] : bounds[application + 1]]:
            where = location[task]
            ready, inputs_on_server = free[where], 0.0
            for edge in range(before_from[task], before_from[task + 1]):
                earlier = before[edge]
                # An upload need not wait for a result that is already on its way to the server.
                ready = max(ready, handed_over[earlier] if where == server else finish[earlier])
                inputs_on_server = max(inputs_on_server, computed[earlier])
            start[task] = ready
            if where == server:
                handed_over[task] = ready + seconds[task, server]
                computed[task] = max(handed_over[task], inputs_on_server) + seconds[task, server + 1]
                downlink_free = max(computed[task], downlink_free) + seconds[task, server + 2]
                finish[task] = downlink_free
            else:
                handed_over[task] = finish[task] = ready + seconds[task, where] / ratio[task]
            free[where] = handed_over[task]
    return start, finish


def slowest_ratios(
    bounds: Ints,
    before_from: Ints,
    before: Ints,
    seconds: Floats,
    location: Ints,
    order: Ints,
    start: Floats,
    completion: Floats,
    rising_ratios: Floats,
) -> Floats:
    """The lowest frequency for each local task at which nothing else starts later (Algorithm 3)."""
    server = seconds.shape[1] - 3
    ratio, needed_by = np.ones(len(order)), np.full(len(order), np.inf)
    for application in range(len(bounds) - 1):
        next_start = np.full(server, completion[application])
        for task in order[bounds[application] : bounds[application + 1]][::-1]:
            for edge in range(before_from[task], before_from[task + 1]):
                needed_by[before[edge]] = min(needed_by[before[edge]], start[task])
            core = location[task]
            if core == server:
                continue
            for candidate in rising_ratios:
                if start[task] + seconds[task, core] / candidate <= min(needed_by[task], next_start[core]):
                    ratio[task] = candidate
                    break
            next_start[core] = start[task]
    return ratio
