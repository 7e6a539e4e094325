"""How many requests enter an app at each site."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from graphlib import TopologicalSorter

import numpy as np

from edgeplace.api.appgraph import AppGraphSpec, Flow, Source
from edgeplace.api.base import Origin
from edgeplace.api.status import SourceStatus
from edgeplace.cluster.view import ClusterView
from edgeplace.controllers.appgraph.demand.cycles import DEFAULT_CYCLES
from edgeplace.controllers.appgraph.demand.received import Received
from edgeplace.controllers.appgraph.demand.usage import IDLE_CORES, just_moved, total_usage
from edgeplace.controllers.appgraph.resolve.component import Component
from edgeplace.snapshot.resources import AppGraph

DEFAULT_RATE = 1.0

_IMPLAUSIBLY_FEW = 20
"""A first measurement this many times below the declared rate may be of a prober alone."""
_MOST_GUESSED_BYTES = 1e6
"""A second, on any flow, at a rate that rests on a guess: a guess alone must not fill a link."""


@dataclass(frozen=True)
class Inflow:
    """A declared source, or its twin at a site where its requests also turn out to start."""

    source: Source
    site: str
    status: SourceStatus
    doubted: bool = False
    """Its measured rate was set aside for the declared one."""


def inflows_of(
    app: AppGraph, components: Sequence[Component], from_outside: Mapping[str, Received], cluster: ClusterView
) -> tuple[Inflow, ...]:
    by_name = {component.name: component for component in components}
    by_entry: dict[str, list[tuple[Source, Flow | None]]] = defaultdict(list)
    for source in app.spec.sources:
        flows = (f for f in app.spec.flows if f.tail == source.name and f.head in by_name and f.per_request)
        flow = next(flows, None)
        by_entry[flow.head if flow else ""].append((source, flow))

    # An edit of the AppGraph lets go of measurements that are being held.
    remembered = app.status.observed_generation == app.generation and cluster.snapshot.readings.enabled
    earlier = {status.name: status for status in app.status.sources if remembered}
    measured = {name: s.rate for name, s in earlier.items() if s.rate_from in ("Measured", "Held")}
    inflows: list[Inflow] = []
    for name, sources in by_entry.items():
        received = from_outside.get(name, Received())
        inflows += _Entry(cluster, app.spec, by_name.get(name), sources, received, measured).inflows()
    if all(inflow.status.rate_from == "Default" for inflow in inflows):
        last = earlier.get(inflows[0].status.name)
        rate = _rate_from_cpu(app.spec, components, inflows, last.rate if last else None)
        inflows = [replace(i, status=i.status.model_copy(update={"rate": rate})) for i in inflows]
    return tuple(inflows)


def planned_rates(spec: AppGraphSpec, inflows: Sequence[Inflow]) -> dict[str, float]:
    """Requests a second at each source and service, as the cost model will count them."""
    offered: dict[str, float] = defaultdict(float)
    for inflow in inflows:
        offered[inflow.source.name] += inflow.status.rate
    feeding: dict[str, list[Flow]] = {name: [] for name in spec.vertex_names}
    for flow in spec.flows:
        feeding[flow.head].append(flow)

    rates: dict[str, float] = {}
    reached_from: dict[str, set[str]] = {}
    tails = {name: [flow.tail for flow in flows] for name, flows in feeding.items()}
    for name in TopologicalSorter(tails).static_order():
        if spec.pattern == "Calls":
            rates[name] = offered[name] + sum(rates[f.tail] * f.per_request for f in feeding[name])
        else:
            reached_from[name] = ({name} if offered[name] else set()).union(
                *(reached_from[tail] for tail in tails[name])
            )
            rates[name] = sum(offered[source] for source in sorted(reached_from[name]))
    return rates


def calls_per_request(spec: AppGraphSpec, flow: Flow | None) -> float:
    return flow.per_request if flow and spec.pattern == "Calls" else 1.0


@dataclass(frozen=True)
class _Entry:
    """A service, with the sources whose requests are counted there."""

    cluster: ClusterView
    spec: AppGraphSpec
    component: Component | None
    sources: Sequence[tuple[Source, Flow | None]]
    received: Received
    measured: Mapping[str, float]
    """By source: the rate that was last measured."""

    def inflows(self) -> Iterator[Inflow]:
        seen, (first, first_flow) = self._rates_by_site(), self.sources[0]
        held = (name.partition("@")[2] for name in self.measured if name.startswith(f"{first.name}@"))
        known_sites = self.cluster.topology.site_index.keys()
        elsewhere = ({*seen, *held} & known_sites) - {source.site for source, _ in self.sources}
        origins = [(source, source.name, source.site, flow) for source, flow in self.sources]
        origins += [(first, f"{first.name}@{site}", site, first_flow) for site in sorted(elsewhere)]
        # Users' requests start, as far as the cluster goes, at the ingress, wherever the users are.
        through_ingress = self.received.through_ingress
        moving = self.component is not None and just_moved(self.component, self.spec.placement.move_timeout)

        for source, name, site, flow in origins:
            calls_each = calls_per_request(self.spec, flow)
            origin: Origin = "Measured"
            if moving and seen and name in self.measured:
                rate = self.measured[name]
            elif site in seen:
                # Sources that share a site and a service cannot be told apart, so they split its rate.
                share = _weight(source) / sum(_weight(other) for other, _, at, _ in origins if at == site)
                rate = seen[site] * share / calls_each
            elif seen and (name in self.measured or through_ingress) and not _unscraped(site, self.cluster):
                # The others are still counted, so the metric works and this site has gone quiet.
                rate = 0.0
            elif name in self.measured:
                rate, origin = self.measured[name], "Held"
            else:
                rate, origin = (DEFAULT_RATE, "Default") if source.rate is None else (source.rate, "Declared")

            is_first_reading = origin == "Measured" and name == source.name and name not in self.measured
            declared = (source.rate or 0) * calls_each
            forwarded = sum(seen.values()) - seen.get(site, 0) if through_ingress else 0
            doubted = is_first_reading and self._implausible(rate * calls_each + forwarded, declared)
            if doubted:
                rate, origin = _weight(source), "Declared"
            if name == source.name or rate > 0:
                yield Inflow(source, site, SourceStatus(name=name, rate=rate, rate_from=origin), doubted)

    def _rates_by_site(self) -> dict[str, float]:
        topology, flow = self.cluster.topology, self.sources[0][1]
        counts = [(call.node, call.rate) for call in self.received.calls]
        if flow and flow.size:
            counts += [(stream.node, stream.inbound / flow.size) for stream in self.received.streams]
        seen: dict[str, float] = defaultdict(float)
        for node, rate in counts:
            if node in topology.node_index:
                seen[topology.site_names[topology.site_of[topology.node_index[node]]]] += rate
            elif not node:
                # Not at the site that serves them, or the users would seem to follow the service about.
                total = sum(_weight(source) for source, _ in self.sources)
                for source, _ in self.sources:
                    seen[source.site] += rate * _weight(source) / total
        return dict(seen)

    def _implausible(self, counted: float, declared: float) -> bool:
        """Whether the count is far too low, and nothing else shows that the service is that quiet."""
        component, readings, topology = self.component, self.cluster.snapshot.readings, self.cluster.topology
        if component is None or counted * _IMPLAUSIBLY_FEW >= declared:
            return False
        if component.workload.key in readings.served:
            return False  # Its own proxies count every request.
        nodes = sorted(set(component.ready_on))
        if usage := total_usage(component):
            used = usage.cores
        elif nodes and all(name in readings.busy for name in topology.names(nodes)):
            used = sum(readings.busy[topology.node_names[node]] * topology.cores[node] for node in nodes)
        else:
            return True
        needed = declared * (component.spec.cycles or 0) / topology.frequency[nodes].max()
        return bool(used > max(needed / 2, IDLE_CORES * len(component.ready_on)))


def _rate_from_cpu(
    spec: AppGraphSpec, components: Sequence[Component], inflows: Sequence[Inflow], last: float | None
) -> float:
    """With no rate declared or measured: the rate at each source that would use the CPU that is used.

    To leave it at one a second would make each request seem to take seconds, and the network seem free.
    """
    visits = planned_rates(spec, inflows)
    running = [
        component for component in components if visits[component.name] and component.workload.replicas
    ]
    declared = [component for component in running if component.spec.cycles]
    witnesses = declared or running
    used = [(component, usage) for component in witnesses if (usage := total_usage(component))]
    if not used or (len(used) < len(witnesses) and last and last != DEFAULT_RATE):
        return last or DEFAULT_RATE
    if all(usage.idle for _, usage in used):
        return DEFAULT_RATE
    each = sum(visits[component.name] * (component.spec.cycles or DEFAULT_CYCLES) for component, _ in used)
    times = sum(usage.cycles_per_second for _, usage in used) / each
    if declared:
        return times * DEFAULT_RATE
    heaviest = max(
        visits[flow.tail] * calls_per_request(spec, flow) * max(flow.size or 0, flow.response_size or 0, 1)
        for flow in spec.flows
    )
    return max(min(times, _MOST_GUESSED_BYTES / heaviest), 1.0) * DEFAULT_RATE


def _unscraped(site: str, cluster: ClusterView) -> bool:
    """Whether it has ready nodes, yet Prometheus has their load no more than it has their requests."""
    topology, busy = cluster.topology, cluster.snapshot.readings.busy
    nodes = topology.names(np.flatnonzero(topology.ready & (topology.site_of == topology.site_index[site])))
    return bool(nodes and busy) and not any(node in busy for node in nodes)


def _weight(source: Source) -> float:
    return source.rate or DEFAULT_RATE
