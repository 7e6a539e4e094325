"""The CPU cycles that a service spends on a request, where the AppGraph does not say."""

import math
from collections import Counter
from dataclasses import dataclass

from edgeplace.api.base import Origin
from edgeplace.controllers.appgraph.demand.received import LEAST_RATE, weighted_mean
from edgeplace.controllers.appgraph.demand.usage import IDLE_CORES, Usage, hertz, total_usage, usage_by_node
from edgeplace.controllers.appgraph.resolve.component import Component
from edgeplace.snapshot.readings import Served
from edgeplace_solvers.queueing import core_stretch, throttling

DEFAULT_CYCLES = 1e7

_STEADY_RATE = 4.0
"""Requests a second at one pod. From here on, what it uses when idle adds under 5 ms to each."""
_FEW = 0.05
"""A service that is seen to answer less than this share of its planned rate gets its work another way."""
_TICK = 1e-3
"""Proxies time requests in whole milliseconds."""
_LONG_POLL = 5.0
"""Seconds. A mean response time beyond this is taken for waiting, unless the node's load can bound it."""


@dataclass(frozen=True)
class Planned:
    """What the graph says of a service's requests."""

    rate: float
    """Requests a second. Zero if nothing is to be learnt from it."""
    measured: bool
    """Whether the sources' rates, which it follows from, are."""
    synchronous: bool
    """Whether a request's work is done by the time it is answered."""
    seconds: float | None = None
    """The longest that one of them can take on average, going by the latency of the whole app."""


def cycles_of(component: Component, planned: Planned, *, steady: bool) -> tuple[float, Origin]:
    """While the app is not `steady`, an earlier figure holds, so that a move cannot change its own plan."""
    if component.spec.cycles is not None:
        return component.spec.cycles, "Declared"
    readings, status = component.readings, component.status
    earlier = status.cycles if status.cycles_from in ("Measured", "Held") else None
    if earlier and not steady:
        return earlier, "Held"
    served = [
        sample
        for sample in readings.served.get(component.workload.key, ())
        if sample.rate > 0 and sample.node in component.topology.node_index
    ]
    if readings.pod_cpu:
        cycles = _from_cpu(component, served, planned, earlier)
    else:
        cycles = _from_response_times(component, served)
    if cycles:
        return cycles, "Measured"
    return (earlier, "Held") if earlier else (DEFAULT_CYCLES, "Default")


def _from_cpu(
    component: Component, served: list[Served], planned: Planned, earlier: float | None
) -> float | None:
    if sum(sample.rate for sample in served) > planned.rate * _FEW:
        on_node = usage_by_node(component)
        served = [sample for sample in served if sample.node in on_node]
        parts = [on_node[sample.node] for sample in served]
        usage: Usage | None = Usage(
            pods=sum(part.pods for part in parts),
            cores=sum(part.cores for part in parts),
            cycles_per_second=sum(part.cycles_per_second for part in parts),
        )
        rate = sum(sample.rate for sample in served)
        seconds = weighted_mean((sample.rate, sample.seconds) for sample in served)
    else:
        usage, rate, seconds = total_usage(component), planned.rate, planned.seconds
        if usage and rate and not planned.measured:
            # Whatever the true rate is, the plan then has the load that is measured.
            return usage.cycles_per_second / rate
    if not usage or not usage.cores or rate < LEAST_RATE:
        return None

    # Requests keep no cores busy once they are answered, which shows up work that is not theirs.
    under_way = math.inf if seconds is None else rate * (seconds + _TICK)
    explicable = under_way * _widest(component)
    most = min(usage.cores, explicable) if planned.synchronous else usage.cores
    cycles_per_core = usage.cycles_per_second / usage.cores / rate
    if rate >= _STEADY_RATE * usage.pods:
        return most * cycles_per_core

    # Over a trickle, idle use may be most of what is measured, so the measurement only bounds the cycles.
    # Of the use, none is surely work at the idle allowance, and all of it at twice that.
    least = min(max(2 * (usage.cores - IDLE_CORES * usage.pods), 0.0), most, under_way)
    if usage.cores > explicable:
        least = 0.0
    assumed = earlier or DEFAULT_CYCLES
    bounded = min(max(assumed, least * cycles_per_core), most * cycles_per_core)
    return bounded if earlier or bounded != assumed else None


def _widest(component: Component) -> float:
    """The most cores that one request can keep busy."""
    cores = component.topology.cores[list(component.scheduled_on)].max(initial=1.0)
    return max(min(float(cores), component.workload.pod_spec.cpu_limit), 1.0)


def _from_response_times(component: Component, served: list[Served]) -> float | None:
    """For a cluster with no container metrics: a response time, less the waits that can be seen in it."""
    if not served:
        return None
    readings, topology, key = component.readings, component.topology, component.workload.key
    own_calls = readings.calls_by_caller.get(key, ())
    waiting = sum(c.rate * (c.seconds or 0) for c in own_calls) / sum(sample.rate for sample in served)
    waits_unseen = any(stream.caller == key for streams in readings.streams.values() for stream in streams)
    pods_on, estimates = Counter(component.scheduled_on), []
    for sample in served:
        node, busy = topology.node_index[sample.node], readings.busy.get(sample.node)
        if sample.seconds <= waiting or (busy is None and (waits_unseen or sample.seconds > _LONG_POLL)):
            continue
        cores = float(topology.cores[node]) or 1.0
        queues = _Queues(
            cores, cores * (busy or 0), component.workload.pod_spec.cpu_limit, pods_on[node] or 1
        )
        seconds = queues.work_in(sample.seconds - waiting, sample.rate)
        if busy is not None:
            # A wait on a database cannot be seen, but the work is no more than all that the node does.
            seconds = min(seconds, cores * busy / sample.rate)
        estimates.append((sample.rate, seconds * hertz(topology, node)))
    return weighted_mean(estimates)


@dataclass(frozen=True)
class _Queues:
    """Where the requests to a service's pods on one node wait for CPU."""

    cores: float
    busy: float
    limit: float
    pods: int

    def work_in(self, seconds: float, rate: float) -> float:
        """The seconds of CPU a request for which the cost model gives this response time."""
        low, high = 0.0, min(seconds, min(self.cores, self.limit * self.pods) / rate)
        for _ in range(30):
            middle = (low + high) / 2
            low, high = (middle, high) if self._response_time(middle, rate) < seconds else (low, middle)
        return high

    def _response_time(self, work: float, rate: float) -> float:
        seconds = work * core_stretch(self.cores, max(self.busy, rate * work))
        if math.isfinite(self.limit):
            seconds += throttling(self.limit, rate * work / self.pods, work)
        return seconds
