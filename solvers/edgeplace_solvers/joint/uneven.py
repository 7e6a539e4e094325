"""Local search over how many replicas each site and node gets, for the services that are `uneven`."""

import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice, product

import numpy as np

from edgeplace_solvers.joint.counts import sites_of
from edgeplace_solvers.joint.scaling import Scaling
from edgeplace_solvers.joint.search import replaced
from edgeplace_solvers.joint.verdict import Verdict
from edgeplace_solvers.placement.graph import graph_of
from edgeplace_solvers.placement.problem import Assignment, NoPlacementError, PlacementProblem

_NEW_SITES = 4
_NODES_A_SITE = 2
_SHIFTS_JUDGED = 48
"""How far down one service's shifts to look before calling its counts the best in reach."""


class CountSearch:
    """Each call judges at most `judgements` plans, and ends at `stop_at` on the monotonic clock."""

    def __init__(
        self,
        problem: PlacementProblem,
        movers: Sequence[int],
        judge: Callable[[Assignment], Verdict],
        judgements: int,
        stop_at: float,
    ) -> None:
        self.problem, self._movers, self._judge = problem, movers, judge
        self._judgements, self._stop_at = judgements, stop_at

    def improve(self, best: Verdict) -> Verdict:
        """Deal a service's replicas afresh, or shift one of them, while that gains."""
        if len(self._movers) > 1 and time.monotonic() <= self._stop_at:
            together = self._judge(self._dealt_together(best.assignment))
            best = together if together.beats(best) else best
        judged, turns, settled = {best.assignment}, deque(self._movers), 0
        share = max(self._judgements // (2 * len(turns) or 1), 4)
        while settled < len(turns):
            index = turns[0]
            turns.rotate(-1)
            before = len(judged)
            options = _Options(self.problem, best, index)
            changes = chain(options.deals(), islice(options.shifts(), _SHIFTS_JUDGED), options.relocations())
            plans = (replaced(best.assignment, index, replicas) for replicas in changes)
            for tried in islice((each for each in plans if each not in judged), share):
                if len(judged) > self._judgements or time.monotonic() > self._stop_at:
                    return best
                judged.add(tried)
                if (verdict := self._judge(tried)).beats(best):
                    best, settled = verdict, 0
                    break
            else:
                # One that used its whole share of this turn has more to try.
                settled = settled + 1 if len(judged) - before < share else 0
        return best

    def _dealt_together(self, assignment: Assignment) -> Assignment:
        """A caller gains little from more replicas at a site until its callees have more there too."""
        for index in filter(self._movers.__contains__, graph_of(self.problem).order):
            scaling = Scaling(self.problem, replaced(assignment, index, ()), index)
            dealt = scaling.dealt(sorted(sites_of(self.problem, assignment[index])))
            if len(dealt) == len(assignment[index]):
                assignment = replaced(assignment, index, dealt)
        return assignment


class _Options:
    """Other replicas for one service that fit beside the rest of a plan, the most promising first."""

    def __init__(self, problem: PlacementProblem, best: Verdict, index: int) -> None:
        self.service, self.replicas = problem.services[index], best.assignment[index]
        self.scaling = Scaling(problem, best.assignment, index)
        self.afresh = Scaling(problem, replaced(best.assignment, index, ()), index)
        self.at_site = Counter(map(self.scaling.site_of, self.replicas))
        self.held = list(self.at_site)
        load = best.loads.get(index)
        if load is not None and load.any():
            self.held.sort(key=lambda site: -load[site] / self.at_site[site])
        else:
            self.held = self.scaling.by_demand(self.held, self.at_site)
        """Its sites, with the one that most needs another replica first."""
        others = [site for site in self.afresh.sites_with_room() if site not in self.at_site]
        spreads = self.service.site_counts[-1] > 1
        self.new = self.scaling.by_demand(others, self.at_site)[:_NEW_SITES] if spreads else []

    def deals(self) -> Iterator[tuple[int, ...]]:
        """In proportion to demand, which saves a service of many replicas as many shifts."""
        return self._dealt([self.held, *([*self.held, site] for site in self.new[:1]), self.held[:-1]])

    def relocations(self) -> Iterator[tuple[int, ...]]:
        """With one site given up, for another or for none."""
        rests = [[site for site in self.held if site != old] for old in reversed(self.held)]
        return self._dealt([*rests, *([*rest, new] for new in self.new for rest in rests)])

    def shifts(self) -> Iterator[tuple[int, ...]]:
        """With one replica on another node."""
        site_of = self.scaling.site_of
        sources = sorted(
            dict.fromkeys(reversed(self.scaling.by_usefulness(evaluations=0))),
            key=lambda node: -self.held.index(site_of(node)),
        )
        seats = [self.scaling.seats_at(site, _NODES_A_SITE + 1).nodes() for site in (*self.held, *self.new)]
        targets = [nodes[place] for place in range(_NODES_A_SITE + 1) for nodes in seats if nodes[place:]]
        for source, target in sorted(product(range(len(sources)), range(len(targets))), key=sum):
            replicas = [*self.replicas, targets[target]]
            replicas.remove(sources[source])
            if len(set(map(site_of, replicas))) in self.service.site_counts:
                yield tuple(sorted(replicas))

    def _dealt(self, choices: list[list[int]]) -> Iterator[tuple[int, ...]]:
        dealt = (self.afresh.dealt(sites) for sites in choices if len(sites) in self.service.site_counts)
        return (replicas for replicas in dealt if len(replicas) == self.service.replicas)


def wherever_there_is_room(problem: PlacementProblem, assignment: Assignment, index: int) -> tuple[int, ...]:
    """An unplaced service's replicas at the roomiest sites, for when no even spread fits."""
    service, scaling = problem.services[index], Scaling(problem, assignment, index)
    room = np.bincount(problem.nodes.site, scaling.slots, len(problem.network.latency))
    roomiest = sorted(scaling.by_demand(scaling.sites_with_room(), Counter()), key=lambda site: -room[site])
    for count in service.site_counts:
        if count <= len(roomiest) and room[roomiest[:count]].sum() >= service.replicas:
            return scaling.dealt(roomiest[:count])
    if len(roomiest) < service.sites:
        shortage = f"{service.sites} sites must each take a replica, and {len(roomiest)} can"
    else:
        most = room[roomiest[: service.site_counts[-1]]].sum()
        shortage = f"the roomiest sites that it may use take {most:.0f} of its {service.replicas} replicas"
    raise NoPlacementError(f"no room for {service.name}: {shortage}", index)
