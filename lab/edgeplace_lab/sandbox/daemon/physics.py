"""Links and nodes' processors, which real requests wait for. Nothing here knows the operator's cost model."""

import asyncio
import itertools
import math
from collections import defaultdict
from collections.abc import Iterable

import networkx as nx

from edgeplace.errors import InputError
from edgeplace_lab.sandbox.daemon.sharing import Cgroup, Processor


class _Direction:
    """One way along a link. The messages that are being sent get equal parts of its bandwidth."""

    def __init__(self, delay: float, bandwidth: float | None) -> None:
        self.delay = delay
        self.bandwidth = bandwidth
        self._wire, self._messages = Processor(), Cgroup()

    async def carry(self, size: int) -> None:
        await self._wire.run(self._messages, _sending_seconds(size, self.bandwidth))
        await asyncio.sleep(self.delay)


class Links:
    """Traffic takes the path of least delay. Sites that no links join are no distance apart.

    Nothing enters, leaves or crosses a site that is cut off.
    """

    def __init__(self) -> None:
        self._graph: nx.DiGraph[str] = nx.DiGraph()
        self._paths: dict[tuple[str, str], list[_Direction] | None] = {}
        self._lans: dict[str, tuple[float, float | None]] = {}
        self._cut: frozenset[str] = frozenset()
        self._rerouted = asyncio.Event()

    def set(self, site: str, other: str, delay: float, bandwidth: float | None) -> None:
        if site == other:
            raise InputError(f"a link joins two sites, not {site!r} and itself")
        _require_possible(delay, bandwidth)
        for ends in ((site, other), (other, site)):
            self._graph.add_edge(*ends, delay=delay, direction=_Direction(delay, bandwidth))
        self._reroute()

    def cut_off(self, sites: Iterable[str]) -> None:
        """These sites are cut off from now on, and no others."""
        self._cut = frozenset(sites)
        self._reroute()

    def set_lan(self, site: str, delay: float, bandwidth: float | None) -> None:
        _require_possible(delay, bandwidth)
        self._lans[site] = delay, bandwidth

    def pairs(self) -> list[tuple[str, str]]:
        """The ends of each link, both ways round."""
        return list(self._graph.edges)

    def reaches(self, origin: str, target: str) -> bool:
        return not self._cut or self._path(origin, target) is not None

    def delay(self, origin: str, target: str) -> float:
        """Infinite across a cut."""
        path = self._path(origin, target)
        return math.inf if path is None else sum(direction.delay for direction in path)

    async def carry(self, origin: str, target: str, size: int) -> None:
        """Return when a message has gone from one machine to another. It crosses each link whole, in turn."""
        if origin == target:
            delay, bandwidth = self._lans.get(origin, (0, None))
            await asyncio.sleep(delay + _sending_seconds(size, bandwidth))
        for direction in await self._open_path(origin, target):
            await direction.carry(size)
        # A cut also holds up what was on its way.
        await self._open_path(origin, target)

    async def _open_path(self, origin: str, target: str) -> list[_Direction]:
        while (path := self._path(origin, target)) is None:
            await self._rerouted.wait()
        return path

    def _reroute(self) -> None:
        self._paths.clear()
        self._rerouted.set()
        self._rerouted = asyncio.Event()

    def _path(self, origin: str, target: str) -> list[_Direction] | None:
        """None if a cut parts the two."""
        if (origin, target) not in self._paths:
            self._paths[origin, target] = self._find_path(origin, target)
        return self._paths[origin, target]

    def _find_path(self, origin: str, target: str) -> list[_Direction] | None:
        if origin != target and self._cut & {origin, target}:
            return None
        if origin == target or origin not in self._graph or target not in self._graph:
            return []
        uncut = nx.restricted_view(self._graph, self._cut, []) if self._cut else self._graph
        try:
            sites = nx.shortest_path(uncut, origin, target, weight="delay")
        except nx.NetworkXNoPath:
            return None if nx.has_path(self._graph, origin, target) else []
        return [self._graph.edges[hop]["direction"] for hop in itertools.pairwise(sites)]


def _require_possible(delay: float, bandwidth: float | None) -> None:
    if not (0 <= delay < math.inf and (bandwidth is None or bandwidth > 0)):
        raise InputError("a link needs a finite delay of zero or more, and a bandwidth above zero")


def _sending_seconds(size: int, bandwidth: float | None) -> float:
    return 8 * size / bandwidth if bandwidth else 0


class NodeCpu:
    """A node's cores, its pods' cgroups by uid, and the time that each core has spent busy and idle."""

    def __init__(self) -> None:
        self.processor = Processor()
        self.cgroups: dict[str, Cgroup] = defaultdict(Cgroup)
        self.busy = self.idle = 0.0
        self.utilisation = 0.0
        """Between the last two readings."""
        self._clock = asyncio.get_running_loop().time
        self._read_at, self._used = self._clock(), 0.0

    def read(self) -> None:
        self.processor.catch_up()
        now, used = self._clock(), self.processor.used
        if elapsed := now - self._read_at:
            busy = min(elapsed, (used - self._used) / self.processor.cores)
            self.busy += busy
            self.idle += elapsed - busy
            self.utilisation = round(busy / elapsed, 3)
            self._read_at, self._used = now, used
