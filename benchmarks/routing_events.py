"""An event simulation of proxies and pods. It shares no code or formula with the planner.

A site has one pod, whose requests share its cores equally. Each proxy picks as Envoy does, and sees only
its own requests: by earliest deadline under weights, or the less busy of two random pods.
"""

import heapq
from dataclasses import dataclass

import numba
import numpy as np

from edgeplace_solvers.arrays import Floats, Ints

_SENT, _ARRIVED, _DUE, _ANSWERED = range(4)


@dataclass(frozen=True, eq=False)
class Sites:
    cores: Floats
    run: Floats
    """Mean seconds of a request on one core."""
    delay: Floats
    """One-way seconds, origin by destination."""
    proxies: int


@dataclass(frozen=True, eq=False)
class Arrivals:
    time: Floats
    origin: Ints
    work: Floats
    """In units of the mean."""


def poisson_arrivals(rng: np.random.Generator, rates: Floats, seconds: float) -> Arrivals:
    """`rates` are periods by sites, and each period lasts `seconds`. Work is exponential."""
    cells = np.repeat(np.arange(rates.size), rng.poisson(rates * seconds).ravel())
    period, origin = np.divmod(cells, rates.shape[1])
    time = (period + rng.random(len(cells))) * seconds
    order = time.argsort()
    return Arrivals(time[order], origin[order], rng.exponential(size=len(cells)))


def latencies(sites: Sites, arrivals: Arrivals, weights: Floats | Ints | None, seed: int = 0) -> Floats:
    """Each request's seconds, under weights by origin and destination, or under least-request."""
    rng, count, size = np.random.default_rng(seed), len(arrivals.time), len(sites.cores)
    proxy = arrivals.origin * sites.proxies + rng.integers(sites.proxies, size=count)
    choices = rng.integers(size, size=(count, 2))
    if weights is not None:
        with np.errstate(divide="ignore"):
            gaps = 1 / np.repeat(weights, sites.proxies, axis=0)
        choices[:] = _in_turn(proxy, gaps, gaps * rng.uniform(0.01, 1, gaps.shape))[:, None]
    delay = np.repeat(sites.delay, sites.proxies, axis=0)
    seconds: Floats = _serve(arrivals.time, arrivals.work, proxy, choices, delay, sites.cores, sites.run)
    return seconds


@numba.njit  # type: ignore[untyped-decorator]
def _in_turn(proxy: Ints, gaps: Floats, deadlines: Floats) -> Ints:
    picks = np.empty_like(proxy)
    for request, each in enumerate(proxy):
        picks[request] = site = deadlines[each].argmin()
        deadlines[each, site] += gaps[each, site]
    return picks


@numba.njit  # type: ignore[untyped-decorator]
def _serve(
    sent: Floats, work: Floats, proxy: Ints, choices: Ints, delay: Floats, cores: Floats, run: Floats
) -> Floats:
    seconds, served_at = np.zeros_like(sent), np.zeros_like(proxy)
    in_flight = np.zeros_like(delay)
    # By site: the work that each request there has had since time began, and when that was last updated.
    progress, updated, due = np.zeros_like(cores), np.zeros_like(cores), np.zeros_like(cores)
    running = [[(np.inf, -1)] for _ in cores]
    events = [(sent[0], _SENT, 0)]
    while events:
        now, kind, request = heapq.heappop(events)
        caller, site = proxy[request], served_at[request]
        if kind == _SENT:
            first, second = choices[request]
            served_at[request] = site = (
                second if in_flight[caller, second] < in_flight[caller, first] else first
            )
            in_flight[caller, site] += 1
            heapq.heappush(events, (now + delay[caller, site], _ARRIVED, request))
            if request + 1 < len(sent):
                heapq.heappush(events, (sent[request + 1], _SENT, request + 1))
        elif kind == _ANSWERED:
            in_flight[caller, site] -= 1
            seconds[request] = now - sent[request]
        elif kind == _ARRIVED or (now == due[site] and running[site][0][1] == request):
            queue = running[site]
            progress[site] += (now - updated[site]) * cores[site] / max(len(queue) - 1, cores[site])
            updated[site] = now
            if kind == _ARRIVED:
                heapq.heappush(queue, (progress[site] + work[request] * run[site], request))
            else:
                heapq.heappop(queue)
                heapq.heappush(events, (now + delay[caller, site], _ANSWERED, request))
            if len(queue) > 1:
                left = max(queue[0][0] - progress[site], 0.0)
                due[site] = now + left * max(len(queue) - 1, cores[site]) / cores[site]
                heapq.heappush(events, (due[site], _DUE, queue[0][1]))
    return seconds
