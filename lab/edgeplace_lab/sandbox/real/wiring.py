"""Where each packet goes, and when it arrives. Nothing here does I/O or reads a clock."""

import functools
import heapq
import itertools
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import networkx as nx

from edgeplace_lab.sandbox.real.addresses import MACHINES, PODS, SERVICES

# A link's buffer holds this much sending time, as a router's commonly does, and never fewer packets.
_BUFFER_SECONDS, _BUFFER_BITS = 0.1, 64 * 1500 * 8
_MACHINES, _PODS, _SERVICES = (each.network_address.packed for each in (MACHINES, PODS, SERVICES))


class Link(NamedTuple):
    delay: float
    bandwidth: float | None


class Hop(NamedTuple):
    queue: Hashable
    """The packets that share it wait for each other."""
    link: Link


@dataclass(frozen=True)
class Wiring:
    sites: Mapping[int, str] = field(default_factory=dict)
    """The site of each machine that has power, by its number."""
    routers: Mapping[int, int] = field(default_factory=dict)
    """For each machine with no kube-proxy, the node that it sends a Service's packets to."""
    links: Mapping[tuple[str, str], Link] = field(default_factory=dict)
    lans: Mapping[str, Link] = field(default_factory=dict)
    cut: frozenset[str] = frozenset()

    def receiver(self, sender: int, packet: bytes) -> int | None:
        if packet[0] >> 4 != 4:
            return None
        address = packet[16:20]
        if address[:3] == _MACHINES[:3]:
            return address[3]
        if address[:2] == _PODS[:2]:
            return address[2]
        return self.routers.get(sender) if address[:2] == _SERVICES[:2] else None

    def hops(self, sender: int, receiver: int) -> tuple[Hop, ...] | None:
        """The path of least delay, or None if it is cut. Sites that no links join are no distance apart."""
        origin, target = self.sites.get(sender), self.sites.get(receiver)
        if origin is None or target is None:
            return None
        if origin == target:
            return (Hop((sender, receiver), self.lans[origin]),) if origin in self.lans else ()
        if origin in self.cut or target in self.cut:
            return None
        graph: nx.Graph[str] = nx.Graph()
        for ends, link in self.links.items():
            graph.add_edge(*ends, link=link, weight=link.delay)
        if not (origin in graph and target in graph and nx.has_path(graph, origin, target)):
            return ()
        graph.remove_nodes_from(self.cut)
        if not nx.has_path(graph, origin, target):
            return None
        path = nx.shortest_path(graph, origin, target, weight="weight")
        return tuple(Hop(ends, graph.edges[ends]["link"]) for ends in itertools.pairwise(path))


class Wires:
    """The packets on their way. Each direction of a link sends one at a time, and drops any excess."""

    def __init__(self) -> None:
        self._in_flight: list[tuple[float, int, int, bytes, tuple[Hop, ...]]] = []
        self._order = itertools.count()
        self._busy_until: dict[Hashable, float] = {}
        self.rewire(Wiring())

    def rewire(self, wiring: Wiring) -> None:
        self._wiring = wiring
        self._hops = functools.cache(wiring.hops)

    def send(self, now: float, sender: int, packet: bytes) -> None:
        receiver = self._wiring.receiver(sender, packet)
        if receiver is not None and (hops := self._hops(sender, receiver)) is not None:
            heapq.heappush(self._in_flight, (now, next(self._order), receiver, packet, hops))

    def next_event(self) -> float | None:
        return self._in_flight[0][0] if self._in_flight else None

    def arrivals(self, now: float) -> Iterator[tuple[int, bytes]]:
        """The packets that have reached their machine by now, each with its number."""
        while self._in_flight and self._in_flight[0][0] <= now:
            reached, order, receiver, packet, hops = heapq.heappop(self._in_flight)
            if not hops:
                yield receiver, packet
            elif (crossed := self._cross(hops[0], reached, len(packet))) is not None:
                heapq.heappush(self._in_flight, (crossed, order, receiver, packet, hops[1:]))

    def _cross(self, hop: Hop, now: float, size: int) -> float | None:
        delay, bandwidth = hop.link
        if bandwidth is None:
            return now + delay
        begins = max(now, self._busy_until.get(hop.queue, now))
        if begins - now > max(_BUFFER_SECONDS, _BUFFER_BITS / bandwidth):
            return None
        self._busy_until[hop.queue] = sent = begins + 8 * size / bandwidth
        return sent + delay
