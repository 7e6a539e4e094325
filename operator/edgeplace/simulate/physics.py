"""What really happens in an interval: requests are served or lost, and batteries fill or drain."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from edgeplace.simulate.cluster import Cluster
from edgeplace.simulate.queues import SAMPLES, send, serve
from edgeplace.simulate.requests import Endpoint, Link, Paths
from edgeplace.simulate.scenario import Scenario, declared_rates
from edgeplace.snapshot.base import Key
from edgeplace.snapshot.resources import AppGraph
from edgeplace_solvers.arrays import Floats

_CHARGING_EFFICIENCY = 0.92
_RESTART_CHARGE = 0.05
"""A site whose battery has run out stays dark until it is this full again."""


@dataclass(eq=False)
class AppInterval:
    rates: dict[str, float]
    """By source."""
    carried: dict[Link, float]
    """Bytes a second."""
    site_watts: Floats
    """By site: what it adds to the draw of nodes and links."""
    latencies: dict[str, Floats] = field(default_factory=dict)
    """By source, for sampled requests. Infinite for one that was lost."""
    served: dict[tuple[str, int], tuple[float, float]] = field(default_factory=dict)
    """By service and node: requests a second, and their mean seconds there."""

    @property
    def power(self) -> float:
        """Above idle, on nodes and links."""
        return float(self.site_watts.sum())


@dataclass(frozen=True, eq=False)
class Interval:
    start: float
    seconds: float
    apps: dict[Key, AppInterval]
    busy: Floats
    """Cores, by node."""
    watts: Floats
    """By node, above idle."""
    site_watts: Floats
    """By site: all that a meter there would show."""
    harvests: dict[str, float]
    charges: dict[str, float]
    """At the end."""
    dark: frozenset[str]


@dataclass(frozen=True, eq=False)
class _Shared:
    """What all apps meet in one interval."""

    seconds: float
    down: Collection[int]
    wanted: Floats
    """By node: the cores that its pods would use."""
    waits: Mapping[Link, Floats]
    backlogs: Mapping[Key | Link | None, float]
    """What the interval before left."""


class Physics:
    def __init__(self, scenario: Scenario, cluster: Cluster) -> None:
        self._scenario, self._cluster, self._truth = scenario, cluster, scenario.declared.topology
        self._rng = np.random.default_rng(scenario.settings.seed)
        self._backlogs: dict[Key | Link | None, float] = {}
        self._idle = np.array([figures.idle_power for figures in self._truth.figures])
        self._exponents = np.array([figures.power_exponent for figures in self._truth.figures])
        self._other_load = np.array([spec.other_load or 0.0 for spec in self._truth.sites])
        for name, plant in scenario.plants.items():
            self._other_load[self._truth.site_index[name]] = plant.other_load
        self.charges = {name: plant.charge for name, plant in scenario.plants.items()}
        self._dark = frozenset(name for name, charge in self.charges.items() if charge == 0)

    def down(self, time: float) -> set[str]:
        """The nodes that have failed, or whose battery is empty."""
        truth = self._truth
        unpowered = np.flatnonzero(truth.at_sites(truth.site_index[name] for name in self._dark))
        failed = (failure.node for failure in self._scenario.failures if failure.start <= time < failure.end)
        return {*truth.names(unpowered.tolist()), *failed}

    def run(self, start: float, end: float, apps: Mapping[Key, AppGraph]) -> Interval:
        truth, seconds, dark = self._truth, end - start, self._dark
        down, factor = set(truth.indices(self.down(start))), self._scenario.demand.mean(start, end)
        results, traffic = {}, {}
        messages: dict[Link, list[tuple[float, float]]] = {}
        wanted = np.zeros(len(truth.nodes))
        for key, app in apps.items():
            rates = {source: factor * rate for source, rate in declared_rates(app).items()}
            paths = Paths(app, self._endpoints(app), truth, [truth.site_index[name] for name in dark])
            loads, carried = paths.loads(rates, messages)
            results[key], traffic[key] = (
                AppInterval(rates, carried, self._link_watts(carried)),
                (paths, loads),
            )
            for name, cycles in paths.cycles.items():
                for pod, rate in zip(paths.endpoints[name], loads[name], strict=True):
                    wanted[pod.node] += min(rate * cycles / self._hertz[pod.node], self._limit(app, name))
        before, self._backlogs, waits = self._backlogs, {}, {}
        for link, sent in messages.items():
            served = send(self._rng, np.array(sent), before.get(link, 0.0), seconds)
            waits[link], self._backlogs[link] = served.waits, served.backlog
        busy, shared = np.zeros(len(wanted)), _Shared(seconds, down, wanted, waits, before)
        for key, app in apps.items():
            busy += self._serve(app, *traffic[key], results[key], shared)
        watts = busy * self._core_watts
        drawn = self._other_load + self._by_site(self._idle * [n not in down for n in range(len(watts))])
        drawn += sum(result.site_watts for result in results.values())
        drawn[[truth.site_index[name] for name in dark]] = 0.0
        harvests = self._feed(self._scenario.solar.mean(start, end), drawn, seconds)
        return Interval(start, seconds, results, busy, watts, drawn, harvests, dict(self.charges), dark)

    @property
    def _hertz(self) -> Floats:
        return self._truth.frequency * self._cluster.speeds

    @property
    def _core_watts(self) -> Floats:
        watts: Floats = self._truth.core_power * self._cluster.speeds**self._exponents
        return watts

    def _by_site(self, by_node: Floats) -> Floats:
        return np.bincount(self._truth.site_of, by_node, len(self._truth.sites)).astype(np.float64)

    def _link_watts(self, carried: Mapping[Link, float]) -> Floats:
        """By site. A link runs off the batteries at its ends, or with none, off its Edge ends."""
        truth = self._truth
        watts = np.zeros(len(truth.sites))
        for link, rate in carried.items():
            ends = [end for end in link if truth.sites[end].battery]
            ends = ends or [end for end in link if truth.sites[end].tier == "Edge"] or list(link)
            watts[ends] += rate * truth.network.joules_per_byte[link] / len(ends)
        return watts

    def _endpoints(self, app: AppGraph) -> dict[str, list[Endpoint]]:
        truth, found = self._truth, {}
        for service, ref in zip(app.spec.services, app.workload_refs.values(), strict=True):
            nodes = ((truth.node_index[pod.node], pod.key) for pod in self._cluster.pods[ref] if pod.ready)
            found[service.name] = [Endpoint(int(truth.site_of[node]), node, key) for node, key in nodes]
        return found

    def _limit(self, app: AppGraph, service: str) -> float:
        ref = app.workload_refs[service]
        return self._scenario.declared.snapshot.workloads[ref].pod_spec.cpu_limit

    def _cores_for(self, node: int, own: float, limit: float, shared: _Shared) -> float:
        """What its neighbours leave a pod that wants `own`, or its part of a node that is short of cores."""
        cores, wanted, own = self._truth.cores[node] or 1.0, shared.wanted[node], min(own, limit)
        left = cores - (wanted - own) if wanted < cores else cores * own / wanted
        return float(np.clip(left, 1e-3, limit))

    def _serve(
        self, app: AppGraph, paths: Paths, loads: Mapping[str, Floats], result: AppInterval, shared: _Shared
    ) -> Floats:
        """Fills in `result`, and returns the cores that the app keeps busy on each node."""
        truth, hertz, stays = self._truth, self._hertz, {}
        busy = np.zeros(len(hertz))
        seen = defaultdict(list)
        for name, cycles in paths.cycles.items():
            stays[name] = np.full((len(paths.endpoints[name]), SAMPLES), math.inf)
            for i, (pod, rate) in enumerate(zip(paths.endpoints[name], loads[name], strict=True)):
                if (node := pod.node) in shared.down:
                    continue
                run = (
                    cycles / hertz[node] * (1 + truth.sharing_overhead[node] * math.log(paths.tenants[node]))
                )
                cores = self._cores_for(node, rate * cycles / hertz[node], self._limit(app, name), shared)
                backlog, variability = shared.backlogs.get(pod.pod, 0.0), self._scenario.variability
                served = serve(self._rng, rate, run, cores, variability, backlog, shared.seconds)
                stays[name][i], self._backlogs[pod.pod] = served.seconds, served.backlog
                busy[node] += served.rate * cycles / hertz[node]
                if served.rate and len(answered := served.seconds[np.isfinite(served.seconds)]):
                    seen[name, node].append((served.rate, answered.mean()))
        result.served = {at: (sum(r for r, _ in pods), max(s for _, s in pods)) for at, pods in seen.items()}
        result.latencies = paths.latencies(stays, shared.waits, self._rng)
        result.site_watts += self._by_site(busy * self._core_watts)
        return busy

    def _feed(self, irradiance: float, drawn: Floats, seconds: float) -> dict[str, float]:
        """`drawn` is by site. Returns each site's harvest."""
        harvests, dark = {}, set()
        for name, plant in self._scenario.plants.items():
            harvests[name] = plant.panel * irradiance / 1000
            surplus = harvests[name] - drawn[self._truth.site_index[name]]
            gain = surplus * (_CHARGING_EFFICIENCY if surplus > 0 else 1.0) * seconds / plant.capacity
            self.charges[name] = float(min(max(self.charges[name] + gain, 0.0), 1.0))
            if self.charges[name] <= (_RESTART_CHARGE if name in self._dark else 0.0):
                dark.add(name)
        self._dark = frozenset(dark)
        return harvests
