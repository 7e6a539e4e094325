"""One interval of one app's requests, each followed through the pods that Kubernetes would send it to."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from graphlib import TopologicalSorter

import numpy as np

from edgeplace.api.appgraph import Flow
from edgeplace.cluster.topology import Topology
from edgeplace.controllers.appgraph.demand.measure import DEFAULT_CYCLES, DEFAULT_SIZE
from edgeplace.simulate.queues import SAMPLES
from edgeplace.snapshot.base import Key
from edgeplace.snapshot.resources import AppGraph
from edgeplace_solvers.arrays import Floats, Ints

_MOST_CALLS = 8
"""Past this many calls a request, this many are drawn and scaled up."""
_EACH = np.arange(SAMPLES)

Link = tuple[int, int]
"""Its two sites, in the direction of travel."""


@dataclass(frozen=True)
class Endpoint:
    """A ready pod, or a source or a sink, which is on no node."""

    site: int
    node: int = -1
    pod: Key | None = None


@dataclass(frozen=True, eq=False)
class Hop:
    """A flow between its ends' endpoints. Arrays are tail by head."""

    flow: Flow
    odds: Floats
    seconds: Floats
    crossings: list[tuple[int, int, Link, float]]
    """A tail, a head, a link between them, and the bytes of the message that is sent on it."""


class Paths:
    """Where an app's requests go, with the pods and the weights as they are."""

    def __init__(
        self, app: AppGraph, pods: Mapping[str, Sequence[Endpoint]], truth: Topology, dark: Collection[int]
    ) -> None:
        spec = app.spec
        self._app, self._truth, self._dark, self._calls = app, truth, dark, spec.pattern == "Calls"
        self.cycles = {service.name: service.cycles or DEFAULT_CYCLES for service in spec.services}
        self.tenants = Counter(node for found in pods.values() for node in {pod.node for pod in found})
        self.endpoints = dict(pods)
        self.endpoints |= {end.name: [Endpoint(truth.site_index[end.site])] for end in spec.sources}
        self.endpoints |= {end.name: [Endpoint(truth.site_index[end.site])] for end in spec.sinks}
        self._into: dict[str, list[Hop]] = defaultdict(list)
        self._out_of: dict[str, list[Hop]] = defaultdict(list)
        for hop in map(self._hop, spec.flows):
            self._into[hop.flow.head].append(hop)
            self._out_of[hop.flow.tail].append(hop)
        feeders = {name: [hop.flow.tail for hop in self._into[name]] for name in self.endpoints}
        self._order = list(TopologicalSorter(feeders).static_order())
        self._waits: Mapping[Link, Floats] = {}

    def loads(
        self, rates: Mapping[str, float], messages: dict[Link, list[tuple[float, float]]]
    ) -> tuple[dict[str, Floats], dict[Link, float]]:
        """The requests a second at each endpoint, and the bytes a second on each link.

        Adds each flow's rate and sending time to the `messages` of the links that it crosses.
        """
        totals = {name: np.zeros(len(found)) for name, found in self.endpoints.items()}
        carried: dict[Link, float] = defaultdict(float)
        for source, rate in rates.items():
            loads = {source: np.array([0.0 if self.endpoints[source][0].site in self._dark else rate])}
            for name in self._order:
                hops = [hop for hop in self._into[name] if hop.flow.tail in loads]
                sent = [loads[hop.flow.tail][:, None] * hop.odds * self._times(hop) for hop in hops]
                for part, hop in zip(sent, hops, strict=True):
                    for tail, head, link, size in hop.crossings:
                        if part[tail, head]:
                            carried[link] += float(part[tail, head] * size)
                            seconds = size * self._truth.network.seconds_per_byte[link]
                            messages.setdefault(link, []).append((part[tail, head], seconds))
                if sent:
                    # A Pipeline's service runs once for all its inputs, where the first one went.
                    loads[name] = np.sum([part.sum(axis=0) for part in sent[: None if self._calls else 1]], 0)
                    totals[name] += loads[name]
        return totals, carried

    def latencies(
        self, stays: Mapping[str, Floats], waits: Mapping[Link, Floats], rng: np.random.Generator
    ) -> dict[str, Floats]:
        """By source, for sampled requests: infinite if lost. `stays` is endpoint by sample, by service."""
        self._waits = waits
        sources = [source.name for source in self._app.spec.sources]
        if self._calls:
            answered = self._responses(stays, rng)
            found = {source: answered[source][0] for source in sources}
        else:
            found = {source: self._pipeline(source, stays, rng) for source in sources}
        return {s: found[s] + (math.inf if self.endpoints[s][0].site in self._dark else 0) for s in sources}

    def _pipeline(self, source: str, stays: Mapping[str, Floats], rng: np.random.Generator) -> Floats:
        at, done = {source: np.zeros(SAMPLES, dtype=np.int64)}, {source: np.zeros(SAMPLES)}
        for name in self._order:
            if not (hops := [hop for hop in self._into[name] if hop.flow.tail in at]):
                continue
            if not self.endpoints[name]:
                return np.full(SAMPLES, math.inf)
            at[name] = _draw(hops[0].odds, at[hops[0].flow.tail], rng)
            inputs = [
                done[hop.flow.tail] + self._cross(hop, at[hop.flow.tail], at[name], rng) for hop in hops
            ]
            done[name] = np.max(inputs, axis=0) + (stays[name][at[name], _EACH] if name in stays else 0.0)
        return np.asarray(np.max(list(done.values()), axis=0))

    def _responses(self, stays: Mapping[str, Floats], rng: np.random.Generator) -> dict[str, Floats]:
        """From the last callees back to the sources, each making its calls one after another."""
        answered: dict[str, Floats] = {}
        for name in reversed(self._order):
            callers = np.repeat(np.arange(len(self.endpoints[name])), SAMPLES)
            total = stays[name].ravel().copy() if name in stays else np.zeros(len(callers))
            for hop in self._out_of[name]:
                times = hop.flow.per_request
                for call in range(min(math.ceil(times), _MOST_CALLS)):
                    made = rng.random(len(callers)) < times - call
                    total[made] += self._call(hop, callers[made], answered, rng) * max(times / _MOST_CALLS, 1)
            answered[name] = total.reshape(-1, SAMPLES)
        return answered

    def _call(
        self, hop: Hop, callers: Ints, answered: Mapping[str, Floats], rng: np.random.Generator
    ) -> Floats:
        if not self.endpoints[hop.flow.head]:
            return np.full(len(callers), math.inf)
        callees, picks = _draw(hop.odds, callers, rng), rng.integers(SAMPLES, size=len(callers))
        return np.asarray(self._cross(hop, callers, callees, rng) + answered[hop.flow.head][callees, picks])

    def _cross(self, hop: Hop, tails: Ints, heads: Ints, rng: np.random.Generator) -> Floats:
        seconds: Floats = hop.seconds[tails, heads]
        for tail, head, link, _ in hop.crossings:
            if link in self._waits and (crossing := (tails == tail) & (heads == head)).any():
                seconds[crossing] += self._waits[link][rng.integers(SAMPLES, size=crossing.sum())]
        return seconds

    def _times(self, hop: Hop) -> float:
        return hop.flow.per_request if self._calls else 1.0

    def _hop(self, flow: Flow) -> Hop:
        tails, heads, network = self.endpoints[flow.tail], self.endpoints[flow.head], self._truth.network
        size = DEFAULT_SIZE if flow.size is None else flow.size
        odds, seconds = np.zeros((2, len(tails), len(heads)))
        crossings = []
        for i, tail in enumerate(tails):
            odds[i] = self._odds(flow.head, tail.site, heads)
            for j, head in enumerate(heads):
                legs = [((tail.site, head.site), size), ((head.site, tail.site), flow.response_size or 0.0)]
                for pair, sent in legs[: 1 + self._calls] if tail.node < 0 or tail.node != head.node else ():
                    seconds[i, j] += network.latency[pair] + sent * network.seconds_per_byte[pair]
                    links = network.links(*pair) if sent else ()
                    crossings += [(i, j, link, sent) for link in links]
                if head.site in self._dark:
                    seconds[i, j] = math.inf
        return Hop(flow, odds, seconds, crossings)

    def _odds(self, service: str, origin: int, pods: Sequence[Endpoint]) -> Floats:
        """By the origin's weights, among the sites that have a ready pod. With none, evenly."""
        status, names = self._app.status, self._truth.site_names
        weights = status.weights.get(service, {}).get(names[origin], {})
        crowd = Counter(pod.site for pod in pods)
        odds = np.array([weights.get(names[pod.site], 0) / crowd[pod.site] for pod in pods])
        return odds / odds.sum() if odds.any() else np.full(len(pods), 1 / max(len(pods), 1))


def _draw(odds: Floats, rows: Ints, rng: np.random.Generator) -> Ints:
    if odds.shape[1] == 1:
        return np.zeros(len(rows), dtype=np.int64)
    return np.asarray((odds.cumsum(axis=1)[rows, :-1] < rng.random((len(rows), 1))).sum(axis=1))
