"""EDEM: choose sites for latency, one critical path at a time, then servers for energy.

Algorithm 1 of Chen et al., "QoS-aware placement of interdependent services in energy-harvesting-enabled
multi-access edge computing" (doi:10.1016/j.future.2025.108009).
"""

import numpy as np

from edgeplace_solvers.arrays import Floats, Ints
from edgeplace_solvers.placement.cost import TOLERANCE, critical_path
from edgeplace_solvers.placement.draft import Draft, run_times
from edgeplace_solvers.placement.graph import graph_of
from edgeplace_solvers.placement.packing import Packing
from edgeplace_solvers.placement.problem import Placement, PlacementProblem
from edgeplace_solvers.placement.repair import complete
from edgeplace_solvers.placement.waits import Wait, arrivals, site_minima, waits_of


def solve(problem: PlacementProblem, seed: int, time_limit: float) -> Placement:
    draft = Draft(_CoarseStage(problem).run())
    critical = critical_path(problem, draft.placement().assignment)
    limit = draft.cost.latency * (1 + TOLERANCE)
    for vertex in sorted(graph_of(problem).order, key=lambda vertex: vertex not in critical):
        if vertex < len(problem.services) and not problem.services[vertex].fixed:
            _economise(draft, vertex, limit)
    return draft.placement()


def _economise(draft: Draft, service: int, limit: float) -> None:
    """The fine stage: take the least-energy server of the service's site that keeps the latency."""
    anchors = draft.options(service)
    anchors = anchors[draft.problem.nodes.site[anchors] == draft.site(service)]
    change = draft.energy_change(service, anchors)
    anchors = anchors[np.argsort(change, kind="stable")[: np.count_nonzero(change < 0)]]
    if len(anchors):
        energy = draft.cost.energy * (1 - TOLERANCE)
        timely = anchors[draft.latency_through(service, anchors) <= limit]
        draft.move(service, timely.tolist(), lambda cost: cost.latency <= limit and cost.energy < energy)


class _CoarseStage:
    """Max-min search: each input comes from its best site, and the latest input is the critical one.

    A service holds its site's least-loaded server until the fine stage.
    """

    def __init__(self, problem: PlacementProblem) -> None:
        self._problem, self._waits, self._packing = problem, waits_of(problem), Packing(problem)
        self._sites = len(problem.network.latency)
        self._pending = set(self._packing.unplaced())
        self._preferred = [0] * len(problem.services)
        self._ready: dict[int, Floats] = {}
        """By vertex and site: the earliest start."""
        self._done: dict[int, Floats] = {}
        """By vertex and site: the earliest finish, infinite where it cannot be."""

    def run(self) -> Packing:
        self._estimate(set(self._waits.order))
        weights = graph_of(self._problem).weights
        roots = sorted(
            self._waits.roots, key=lambda root: -weights[root] * min(self._done[root].min(), 1e300)
        )
        visited: set[int] = set()
        for root in roots:
            self._estimate(self._pending_behind(root))
            self._settle(root, np.zeros(self._sites))
            path, branching = [root], False
            while path:
                waits = [wait for wait in self._waits.of[path[-1]] if wait.awaited not in visited]
                if not waits:
                    path.pop()
                    branching = True
                    continue
                if branching:
                    # The path just placed has changed the servers' loads.
                    self._estimate(self._pending_behind(path[-1]))
                path.append(self._settle_latest(path[-1], waits))
                visited.add(path[-1])
                branching = False
        return complete(self._packing, self._preferred)

    def _settle_latest(self, waiter: int, waits: list[Wait]) -> int:
        site = self._done[waiter].argmin()
        delays = [arrivals(self._problem, wait, np.zeros(self._sites))[site] for wait in waits]
        ends = [
            wait.times * (delay + self._done[wait.awaited]).min()
            for wait, delay in zip(waits, delays, strict=True)
        ]
        latest = int(np.argmax(ends))
        self._settle(waits[latest].awaited, delays[latest])
        return waits[latest].awaited

    def _settle(self, vertex: int, delay: Floats) -> None:
        """Give a service the site from which its result arrives first. With no room, leave it to repair."""
        if vertex not in self._pending:
            return
        self._pending.remove(vertex)
        servers, run = self._least_loaded(vertex)
        done = self._ready[vertex] + run
        site = int((done + delay).argmin())
        if np.isfinite(done[site] + delay[site]):
            self._preferred[vertex] = int(servers[site])
            self._packing.add(vertex, int(servers[site]))
            self._done[vertex] = np.where(np.arange(self._sites) == site, done, np.inf)

    def _pending_behind(self, vertex: int) -> set[int]:
        found, frontier = {vertex} & self._pending, [vertex]
        while frontier:
            fresh = {wait.awaited for wait in self._waits.of[frontier.pop()]} & self._pending - found
            found |= fresh
            frontier += fresh
        return found

    def _estimate(self, vertices: set[int]) -> None:
        for vertex in self._waits.order:
            if vertex in vertices:
                ends = (
                    wait.times * arrivals(self._problem, wait, self._done[wait.awaited]).min(axis=1)
                    for wait in self._waits.of[vertex]
                )
                self._ready[vertex] = self._waits.total(ends, self._sites)
                self._done[vertex] = self._ready[vertex] + self._run_by_site(vertex)

    def _run_by_site(self, vertex: int) -> Floats:
        if vertex in self._pending:
            return self._least_loaded(vertex)[1]
        if vertex in self._packing.placed:
            held = np.isin(np.arange(len(self._packing.tenants)), self._packing.placed[vertex])
            return site_minima(self._problem, np.where(held, run_times(self._packing, vertex), np.inf))
        return np.where(np.arange(self._sites) == graph_of(self._problem).terminal_site[vertex], 0.0, np.inf)

    def _least_loaded(self, service: int) -> tuple[Ints, Floats]:
        """By site: the server with room and the fewest tenants (the fastest of those), and the run there."""
        site, run = self._problem.nodes.site, run_times(self._packing, service)
        load = np.where(self._packing.anchors(service), self._packing.tenants, np.inf)
        run[np.isinf(load) | (load > site_minima(self._problem, load)[site])] = np.inf
        best = site_minima(self._problem, run)
        chosen = np.flatnonzero(run == best[site])[::-1]
        servers = np.zeros(self._sites, dtype=np.int64)
        servers[site[chosen]] = chosen
        return servers, best
