"""A whole plan that a heuristic improves one service at a time, with quick estimates to guide it."""

from collections.abc import Callable, Iterable

import numpy as np

from edgeplace_solvers.arrays import Floats, Ints
from edgeplace_solvers.placement.cost import cost_of, start_times
from edgeplace_solvers.placement.graph import graph_of
from edgeplace_solvers.placement.packing import Packing
from edgeplace_solvers.placement.problem import Cost, Flow, Pattern, Placement
from edgeplace_solvers.placement.traffic import follow
from edgeplace_solvers.placement.waits import crossing


def run_times(packing: Packing, service: int) -> Floats:
    """A service's run on each node, beside the node's other tenants."""
    nodes, others = packing.problem.nodes, packing.tenants.copy()
    others[list(packing.placed.get(service, ()))] -= 1
    stretch = 1.0 + nodes.sharing_overhead * np.log1p(others)
    times: Floats = packing.problem.services[service].cycles / nodes.frequency * stretch
    return times


class Draft:
    """Estimates suppose that all replicas sit on the anchor, and that no other service is slowed.

    They only shortlist: `move` decides on the true cost.
    """

    def __init__(self, packing: Packing) -> None:
        self.problem, self._packing = packing.problem, packing
        self._graph = graph_of(self.problem)
        self._traffic = follow(self.problem, packing.assignment())
        self.cost = cost_of(self.problem, self._traffic)

    def placement(self) -> Placement:
        return Placement(self._packing.assignment(), self.cost)

    def site(self, service: int) -> int:
        return int(self.problem.nodes.site[self._packing.placed[service][0]])

    def options(self, service: int) -> Ints:
        """The anchors that a service could move to."""
        home = self._packing.remove(service)
        anchors = self._packing.anchors(service)
        self._packing.put(service, home)
        if len(set(home)) == 1:
            anchors[home[0]] = False
        return np.flatnonzero(anchors)

    def move(self, service: int, anchors: Iterable[int], acceptable: Callable[[Cost], bool]) -> bool:
        """Move a service to the first anchor that gives an acceptable cost, if any does."""
        for anchor in anchors:
            home = self._packing.remove(service)
            self._packing.add(service, anchor)
            traffic = follow(self.problem, self._packing.assignment())
            if acceptable(cost := cost_of(self.problem, traffic)):
                self._traffic, self.cost = traffic, cost
                return True
            self._packing.remove(service)
            self._packing.put(service, home)
        return False

    def energy_change(self, service: int, anchors: Ints) -> Floats:
        """The joules that a request would gain with the service on each anchor."""
        nodes, weights = self.problem.nodes, self._graph.flow_weights
        joules = self.problem.services[service].cycles * nodes.core_power[anchors] / nodes.frequency[anchors]
        change: Floats = self._graph.weights[service] * (joules - self._traffic.run_energy[service])
        for index in self._graph.incoming[service] + self._graph.outgoing[service]:
            joules = self._on_flow(service, index, anchors, self._link_energy)
            change += weights[index] * (joules - self._traffic.link_energy[index])
        return change

    def latency_through(self, service: int, anchors: Ints) -> Floats:
        """The latency of the paths through a service, with it on each anchor."""
        graph, traffic, flows = self._graph, self._traffic, self.problem.flows
        run = run_times(self._packing, service)[anchors]
        transfers = {
            index: self._on_flow(service, index, anchors, self._link_time)
            for index in graph.incoming[service] + graph.outgoing[service]
        }
        if self.problem.pattern is Pattern.CALLS:
            latency: Floats = self.cost.latency + graph.weights[service] * (run - traffic.run[service])
            for index, seconds in transfers.items():
                if weight := graph.flow_weights[index]:
                    latency += weight * (seconds - traffic.request[index] - traffic.response[index])
            return latency
        start, remaining = start_times(self.problem, traffic), self._remaining()
        before = after = np.zeros(len(anchors))
        for index, seconds in transfers.items():
            if (tail := flows[index].tail) == service:
                after = np.maximum(after, seconds + remaining[flows[index].head])
            else:
                before = np.maximum(before, start[tail] + traffic.run[tail] + seconds)
        return before + run + after

    def _remaining(self) -> list[float]:
        """The longest time from each vertex's start to the end of the Pipeline."""
        remaining = list(self._traffic.run)
        for vertex in reversed(self._graph.order):
            onward = self._graph.outgoing[vertex]
            ends = (
                self._traffic.request[index] + remaining[self.problem.flows[index].head] for index in onward
            )
            remaining[vertex] += max(ends, default=0.0)
        return remaining

    def _on_flow(
        self, service: int, index: int, anchors: Ints, measure: Callable[[Flow, Ints, Ints], Floats]
    ) -> Floats:
        """A measure of one of a service's flows, for each anchor, over the replicas at the other end."""
        flow, site = self.problem.flows[index], self.problem.nodes.site
        other = flow.head if flow.tail == service else flow.tail
        if other in self._graph.terminal_site:
            nodes, there = np.array([-1]), np.array([self._graph.terminal_site[other]])
        else:
            nodes = np.array(self._packing.placed[other])
            there = site[nodes]
        here = site[anchors, None]
        amounts = measure(flow, here, there) if flow.tail == service else measure(flow, there, here)
        amounts[anchors[:, None] == nodes] = 0.0
        nearest = other == flow.head and other in self._packing.placed and self.problem.services[other].routed
        summary: Floats = amounts.min(axis=1) if nearest else amounts.sum(axis=1) / len(nodes)
        return summary

    def _link_time(self, flow: Flow, tail: Ints, head: Ints) -> Floats:
        return crossing(self.problem, flow, tail, head)

    def _link_energy(self, flow: Flow, tail: Ints, head: Ints) -> Floats:
        per_byte = self.problem.network.joules_per_byte
        response = flow.response_size if self.problem.pattern is Pattern.CALLS else 0.0
        return flow.size * per_byte[tail, head] + response * per_byte[head, tail]
