"""Rates, cycles and sizes: what the AppGraph declares, completed by what Prometheus has seen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from operator import eq

from edgeplace.api.appgraph import AppGraphSpec, Flow
from edgeplace.api.base import Origin
from edgeplace.api.status import LearntSizes
from edgeplace.cluster.view import ClusterView
from edgeplace.controllers.appgraph.demand.cycles import DEFAULT_CYCLES, Planned, cycles_of
from edgeplace.controllers.appgraph.demand.inflows import (
    DEFAULT_RATE,
    Inflow,
    calls_per_request,
    inflows_of,
    planned_rates,
)
from edgeplace.controllers.appgraph.demand.received import LEAST_RATE, Received, weighted_mean
from edgeplace.controllers.appgraph.demand.usage import just_moved, total_usage
from edgeplace.controllers.appgraph.resolve.component import Component
from edgeplace.snapshot.readings import Calls
from edgeplace.snapshot.resources import AppGraph

__all__ = ["DEFAULT_CYCLES", "DEFAULT_RATE", "DEFAULT_SIZE", "Demand", "Inflow", "measure"]

DEFAULT_SIZE = 1e3


@dataclass(frozen=True)
class Demand:
    inflows: tuple[Inflow, ...]
    cycles: tuple[tuple[float, Origin], ...]
    learnt: dict[str, LearntSizes]
    observed_latency: float | None

    def sizes(self, flow: Flow) -> tuple[float, float]:
        learnt = self.learnt.get(_label(flow)) or LearntSizes(flow="")
        size = next(s for s in (flow.size, learnt.size, DEFAULT_SIZE) if s is not None)
        return size, next(s for s in (flow.response_size, learnt.response_size, 0.0) if s is not None)

    @property
    def doubts(self) -> list[str]:
        """The measurements that were set aside, in words."""
        return [
            f"source {inflow.status.name} is measured far below its declared rate, which is used instead: "
            "some of its requests may pass no proxy that is scraped. If none do, lower its `rate`"
            for inflow in self.inflows
            if inflow.doubted
        ]


def measure(app: AppGraph, components: Sequence[Component], cluster: ClusterView) -> Demand:
    keys = {component.name: component.workload.key for component in components}
    inside = set(keys.values())
    received = {component.name: Received.by(component) for component in components}
    from_outside = {name: got.sent_by(lambda caller: caller not in inside) for name, got in received.items()}
    inflows = inflows_of(app, components, from_outside, cluster)
    rates = planned_rates(app.spec, inflows)

    # A prober's requests say nothing of the size or the latency of the users'.
    doubted = {inflow.source.name for inflow in inflows if inflow.doubted}
    carried: dict[str, Received] = {}
    for flow in app.spec.flows:
        if flow.head in keys and flow.tail in keys:
            carried[_label(flow)] = received[flow.head].sent_by(partial(eq, keys[flow.tail]))
        elif flow.head in keys and flow.tail not in doubted:
            carried[_label(flow)] = from_outside[flow.head]
    entries = {flow.head for flow in app.spec.flows if flow.tail not in keys and _label(flow) in carried}
    latency = _latency([call for name in sorted(entries) for call in from_outside[name].calls])
    return Demand(
        inflows=inflows,
        cycles=_cycles(app.spec, components, inflows, rates, latency),
        learnt=_learnt_sizes(app, carried, rates),
        observed_latency=latency,
    )


def _label(flow: Flow) -> str:
    return f"{flow.tail}>{flow.head}"


def _latency(calls: Sequence[Calls]) -> float | None:
    """None unless most of the requests are timed where they start."""
    timed = sum(call.rate for call in calls if call.seconds is not None)
    enough = 2 * timed >= sum(call.rate for call in calls)
    return weighted_mean((call.rate, call.seconds) for call in calls) if enough else None


def _cycles(
    spec: AppGraphSpec,
    components: Sequence[Component],
    inflows: Sequence[Inflow],
    rates: Mapping[str, float],
    latency: float | None,
) -> tuple[tuple[float, Origin], ...]:
    origins = {inflow.status.rate_from for inflow in inflows}
    measured, synchronous = origins == {"Measured"}, spec.pattern == "Calls"
    # An idle app is not getting the rate that was declared for it, so the two say nothing together.
    usable = measured or (
        "Held" not in origins and any((usage := total_usage(c)) and not usage.idle for c in components)
    )
    under_way = sum(i.status.rate for i in inflows) * latency if latency and synchronous else None

    def planned(component: Component) -> Planned:
        rate = rates[component.name] if usable else 0.0
        return Planned(rate, measured, synchronous, under_way / rate if under_way and rate else None)

    steady = not any(just_moved(component, spec.placement.move_timeout) for component in components)
    return tuple(cycles_of(component, planned(component), steady=steady) for component in components)


def _learnt_sizes(
    app: AppGraph, carried: Mapping[str, Received], rates: Mapping[str, float]
) -> dict[str, LearntSizes]:
    spec, before, learnt = app.spec, {sizes.flow: sizes for sizes in app.status.sizes}, {}
    sources = {source.name for source in spec.sources}
    for flow in spec.flows:
        traffic = carried.get(_label(flow), Received())
        size = weighted_mean((call.rate, call.request_bytes) for call in traffic.calls)
        response = weighted_mean((call.rate, call.response_bytes) for call in traffic.calls)
        if size is None and traffic.streams:
            # Bytes are shared out over the requests that the graph expects, so that links carry the truth.
            tails = sources if flow.tail in sources else {flow.tail}
            alike = (other for other in spec.flows if other.head == flow.head and other.tail in tails)
            rate = sum(rates[other.tail] * calls_per_request(spec, other) for other in alike)
            if rate >= LEAST_RATE and any(stream.inbound or stream.outbound for stream in traffic.streams):
                size = sum(stream.inbound for stream in traffic.streams) / rate
                replies = [stream.outbound for stream in traffic.streams if stream.outbound is not None]
                response = sum(replies) / rate if replies else None
        sizes = LearntSizes(
            flow=_label(flow),
            size=size if flow.size is None else None,
            response_size=response if spec.pattern == "Calls" and flow.response_size is None else None,
        )
        if sizes.size is not None or sizes.response_size is not None:
            learnt[sizes.flow] = sizes
        elif sizes.flow in before:
            learnt[sizes.flow] = before[sizes.flow]
    return learnt
