"""DSO on the model of its paper: periodic requests, on sites that live off a steady harvest."""

from collections import Counter
from dataclasses import dataclass
from enum import Enum, auto
from math import log

from edgeplace_solvers.online.dso import scaling_ratio, sub_deadlines
from edgeplace_solvers.online.timing import Timing
from edgeplace_solvers.placement.graph import graph_of
from edgeplace_solvers.placement.problem import Assignment, PlacementProblem


class Scaling(Enum):
    NEVER = auto()
    COMPOUND = auto()
    """Algorithm 3: each round scales down the frequency that the last one left."""
    OF_FULL_SPEED = auto()
    """Eq. 29 read as a share of the top frequency, as in the operator."""


@dataclass(frozen=True)
class Setting:
    """The defaults are the paper's, with its 10 Wh battery read as 10 J."""

    period: float = 0.03
    duration: float = 20.0
    capacity: float = 10.0
    harvest: float = 1.0
    """Watts at each site."""
    cloud_price: float = 0.01
    """For a second of work."""


@dataclass(frozen=True)
class Result:
    latencies: tuple[float, ...]
    """Of the requests that were answered by the end, or within a deadline of it."""
    offered: int
    edge_energy: float
    cloud_energy: float
    cost: float


@dataclass
class _Store:
    level: float
    clock: float = 0.0
    ran_out: bool = False

    def spend(self, time: float, joules: float, setting: Setting) -> float:
        """The time from which the work has its energy."""
        self.level = min(self.level + max(time - self.clock, 0) * setting.harvest, setting.capacity)
        self.clock = max(self.clock, time)
        self.level -= joules
        if self.level >= 0:
            return time
        self.clock, self.level, self.ran_out = self.clock - self.level / setting.harvest, 0.0, True
        return self.clock


class Run:
    """One replica a service, each working through its requests in turn. `cloud` is a node with no limits."""

    def __init__(
        self, problem: PlacementProblem, start: Assignment, cloud: int, deadline: float, setting: Setting
    ) -> None:
        self._problem, self._cloud, self._deadline, self._setting = problem, cloud, deadline, setting
        self._nodes = [nodes[0] for nodes in start]
        self._limits = sub_deadlines(Timing.of(problem, start), deadline).tolist()
        self._sites = problem.nodes.site.tolist()
        self._speeds = [1.0] * len(self._sites)
        self._stores = [_Store(setting.capacity) for _ in problem.network.latency]
        self._free_at = [0.0] * len(start)
        self._edge_energy = self._cloud_energy = self._cloud_seconds = 0.0

    def finish(self, scaling: Scaling, offloading: bool) -> Result:
        setting, latencies = self._setting, []
        offered = int(setting.duration / setting.period)
        for sent in (setting.period * i for i in range(offered)):
            starts, finishes = self._follow(sent)
            if sent + max(finishes.values()) <= setting.duration + self._deadline:
                latencies.append(max(finishes.values()))
            for service, node in enumerate(self._nodes if offloading else ()):
                if finishes[service] > self._limits[service] or self._stores[self._sites[node]].ran_out:
                    self._nodes[service] = self._cloud
            if scaling is not Scaling.NEVER:
                self._scale(scaling, starts, finishes)
        cost = self._cloud_seconds * setting.cloud_price
        return Result(tuple(latencies), offered, self._edge_energy, self._cloud_energy, cost)

    def _scale(self, scaling: Scaling, starts: dict[int, float], finishes: dict[int, float]) -> None:
        """A shared server takes the highest ratio that any of its services needs."""
        needs: dict[int, float] = {}
        for service, node in enumerate(self._nodes):
            start, run, speed = starts[service], finishes[service] - starts[service], self._speeds[node]
            if scaling is Scaling.COMPOUND:
                need = speed * scaling_ratio(start, start + run, self._limits[service])
            else:
                need = scaling_ratio(start, start + run * speed, self._limits[service])
            needs[node] = max(needs.get(node, 0.0), need)
        for node in needs.keys() - {self._cloud}:
            self._speeds[node] = needs[node]

    def _follow(self, sent: float) -> tuple[dict[int, float], dict[int, float]]:
        """When each vertex starts and ends, counted from the moment that the request was sent."""
        problem, graph, tenants = self._problem, graph_of(self._problem), Counter(self._nodes)
        starts: dict[int, float] = {}
        finishes: dict[int, float] = {}
        for vertex in graph.order:
            flows = (problem.flows[index] for index in graph.incoming[vertex])
            start = max(
                (finishes[f.tail] + self._transfer(f.tail, vertex, f.size) for f in flows), default=0.0
            )
            run = 0.0
            if vertex < len(self._nodes):
                start, run = self._work(vertex, sent + start, tenants[self._nodes[vertex]])
                start -= sent
            starts[vertex], finishes[vertex] = start, start + run
        return starts, finishes

    def _work(self, service: int, arrival: float, tenants: int) -> tuple[float, float]:
        nodes, node = self._problem.nodes, self._nodes[service]
        alone = self._problem.services[service].cycles / nodes.frequency.item(node) / self._speeds[node]
        joules = alone * nodes.core_power.item(node) * self._speeds[node] ** 3
        start, in_cloud = max(arrival, self._free_at[service]), node == self._cloud
        run = alone * (1.0 if in_cloud else 1 + nodes.sharing_overhead.item(node) * log(tenants))
        if in_cloud:
            self._cloud_energy += joules
            self._cloud_seconds += run
        else:
            start = self._stores[self._sites[node]].spend(start, joules, self._setting)
            self._edge_energy += joules if start <= self._setting.duration + self._deadline else 0.0
        self._free_at[service] = start + run
        return start, run

    def _transfer(self, tail: int, head: int, size: float) -> float:
        terminals, network = graph_of(self._problem).terminal_site, self._problem.network
        if tail not in terminals and head not in terminals and self._nodes[tail] == self._nodes[head]:
            return 0.0
        pair = tuple(terminals[v] if v in terminals else self._sites[self._nodes[v]] for v in (tail, head))
        return float(network.latency.item(pair) + size * network.seconds_per_byte.item(pair))
