"""DSO's sub-deadlines and frequency ratios (doi:10.1016/j.future.2025.108009, section 5)."""

from dataclasses import dataclass

import numpy as np

from edgeplace_solvers.arrays import Floats
from edgeplace_solvers.online.timing import Timing
from edgeplace_solvers.placement.cost import start_times
from edgeplace_solvers.placement.graph import graph_of
from edgeplace_solvers.placement.problem import Pattern


@dataclass(frozen=True, eq=False)
class Slack:
    """By service."""

    ratio: Floats
    """The share of full speed that it is to run at."""
    used: Floats
    """The share of its sub-deadline that has passed when it ends at full speed. Past 1 is a miss."""


def sub_deadlines(timing: Timing, deadline: float) -> Floats:
    """Eq. 21-23: for each service of a Pipeline, the time from a request's start by which it must end.

    Ranks take each service's run on the fastest node, as Eq. 23 does, so the chain ends at the deadline.
    """
    problem, traffic = timing.problem, timing.traffic
    graph, count = graph_of(problem), len(problem.services)
    fastest = np.array([service.cycles for service in problem.services]) / problem.nodes.frequency.max()
    rank = np.array(timing.with_runs(fastest).run)
    for vertex in reversed(graph.order):
        onward = (rank[problem.flows[i].head] + traffic.request[i] for i in graph.outgoing[vertex])
        rank[vertex] += max(onward, default=0.0)
    limits: Floats = (rank.max() - rank[:count] + fastest) / rank.max() * deadline
    return limits


def scaling_ratio(start: float, finish: float, sub_deadline: float) -> float:
    """Eq. 29: halfway between full speed and the speed that just meets the sub-deadline."""
    if finish >= sub_deadline:
        return 1.0
    return (sub_deadline + finish - 2 * start) / (2 * (sub_deadline - start))


def slack(timing: Timing, deadline: float) -> Slack:
    """Each service's ratio, once those before it have slowed down to theirs."""
    problem, count = timing.problem, len(timing.problem.services)
    ratios, full_speed = np.ones(count), timing.mean(np.ones(count))
    if problem.pattern is Pattern.CALLS:
        # Calls add up, so each service gets the same multiple of its own time.
        used = timing.latency(full_speed) / deadline
        return Slack(ratios * scaling_ratio(0.0, used, 1.0), np.full(count, used))

    limits = sub_deadlines(timing, deadline)
    finishes = np.array(start_times(problem, timing.with_runs(full_speed))[:count]) + full_speed
    for service in (vertex for vertex in graph_of(problem).order if vertex < count):
        start = start_times(problem, timing.with_runs(timing.mean(ratios)))[service]
        ratios[service] = scaling_ratio(start, start + full_speed[service], limits[service])
    return Slack(ratios, finishes / limits)
