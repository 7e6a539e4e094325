"""The order in which a service's replicas should come and go, for scaling it between two plans."""

from collections import Counter
from collections.abc import Callable
from functools import cached_property

import numpy as np

from edgeplace_solvers.arrays import Floats, Ints
from edgeplace_solvers.joint.layout import Layout
from edgeplace_solvers.joint.search import replaced
from edgeplace_solvers.joint.seats import Neighbours, Seat, Seats
from edgeplace_solvers.joint.verdict import judge_unrouted
from edgeplace_solvers.placement.packing import Packing
from edgeplace_solvers.placement.problem import NO_PATH_SECONDS, Assignment, PlacementProblem

_SITES_COMPARED = 3
_EVALUATIONS = 24
"""For each of the two orders. Once they are spent, replicas follow the demand."""


def scaling_order(
    problem: PlacementProblem, assignment: Assignment, service: int, more: int
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The service's nodes with the most useful replica first, and the best nodes for up to `more` others.

    Each prefix of the two together is a good placement for that many replicas. The second is shorter if
    there is no room within the service's limits. A service that stays at one site evaluates no plan.
    """
    scaling = Scaling(problem, assignment, service, more)
    return scaling.by_usefulness(), scaling.further() if more > 0 else ()


class Scaling:
    """One service's replicas, and the room for `more`. By default, for as many as it asks for."""

    def __init__(
        self, problem: PlacementProblem, assignment: Assignment, index: int, more: int | None = None
    ) -> None:
        self.problem, self.assignment, self.index = problem, assignment, index
        self.service, self.replicas = problem.services[index], assignment[index]
        self.more = self.service.replicas if more is None else more
        self.neighbours = Neighbours(problem, assignment, index)
        self.site_of: Callable[[int], int] = problem.nodes.site.item
        self._evaluations = 0

    @cached_property
    def slots(self) -> Ints:
        packing = Packing(self.problem)
        for other in packing.unplaced():
            packing.put(other, self.assignment[other])
        return packing.slots(self.index, self.more)

    def sites_with_room(self) -> list[int]:
        return list(np.unique(self.problem.nodes.site[self.slots > 0]).tolist())

    def seats_at(self, site: int, count: int) -> Seats:
        """Enough of the site's free places to choose `count` replicas from."""
        held, roomy = Counter(self.replicas), (self.problem.nodes.site == site) & (self.slots > 0)
        nodes = self.neighbours.shortlist(np.flatnonzero(roomy), count + len(held))
        return Seats(self.neighbours, {node: self.slots.item(node) for node in nodes}, held)

    def by_usefulness(self, evaluations: int = _EVALUATIONS) -> tuple[int, ...]:
        if len(set(self.replicas)) < 2:
            return self.replicas
        room: dict[int, dict[int, int]] = {}
        for node, count in Counter(self.replicas).items():
            room.setdefault(self.site_of(node), {})[node] = count
        seats = {site: Seats(self.neighbours, nodes, Counter()) for site, nodes in room.items()}
        order, at_site = list[int](), Counter[int]()
        self._evaluations = evaluations
        while sites := [site for site in seats if seats[site]]:
            self._add(order, at_site, seats, self._within_spread(sites, at_site) or sites)
        return tuple(order)

    def further(self) -> tuple[int, ...]:
        order, at_site = list(self.replicas), Counter(map(self.site_of, self.replicas))
        seats = {site: self.seats_at(site, self.more) for site in at_site}
        self._evaluations = _EVALUATIONS
        for _ in range(self.more):
            sites = [site for site in at_site if seats[site]]
            if self._may_open_a_site(seats, at_site):
                others = [site for site in self.sites_with_room() if site not in at_site]
                for site in self.by_demand(others, at_site)[:_SITES_COMPARED]:
                    seats[site] = seats.get(site) or self.seats_at(site, self.more)
                    sites.append(site)
            if not (sites := self._within_spread(sites, at_site)):
                break
            self._add(order, at_site, seats, sites)
        return tuple(order[len(self.replicas) :])

    def dealt(self, sites: list[int]) -> tuple[int, ...]:
        """An unplaced service's replicas, as far as there is room: one at each site, and then by demand."""
        seats = {site: self.seats_at(site, self.more) for site in sites}
        order, at_site = list[int](), Counter[int]()
        self._evaluations = 0
        while len(order) < self.more and (roomy := [site for site in sites if seats[site]]):
            self._add(order, at_site, seats, [site for site in roomy if site not in at_site] or roomy)
        return tuple(sorted(order))

    def _may_open_a_site(self, seats: dict[int, Seats], at_site: Counter[int]) -> bool:
        if len(at_site) >= max(self.service.sites, self.service.most_sites or 0):
            return False
        if len(at_site) != 1 or self.service.sites > 1:
            return True
        # The planner chose one site, so it keeps to that for as long as there is good room there.
        (site,) = at_site
        return not seats[site] or any(self._crowding(seats[site], site, at_site))

    def _within_spread(self, sites: list[int], at_site: Counter[int]) -> list[int]:
        """Those at which one more replica keeps to the service's `sites`, and to evenness if it must."""
        if len(at_site) < self.service.sites and (new := [site for site in sites if site not in at_site]):
            return new
        if self.service.uneven or not at_site:
            return sites
        fewest, most = min(at_site.values()), max(at_site.values())
        return [site for site in sites if at_site[site] == fewest or (site not in at_site and most <= 2)]

    def _add(
        self, order: list[int], at_site: Counter[int], seats: dict[int, Seats], sites: list[int]
    ) -> None:
        """Give the next replica to the best of these sites."""
        if len(sites) > 1:
            crowding = {site: self._crowding(seats[site], site, at_site) for site in sites}
            least = min(crowding.values())
            sites = self.by_demand([site for site in sites if crowding[site] == least], at_site)
        offered = [seats[site].best(len(order) + 1) for site in sites[:_SITES_COMPARED]]
        seat = self._cheapest(order, offered) if 1 < len(offered) <= self._evaluations else offered[0]
        seats[self.site_of(seat.node)].take(seat)
        at_site[self.site_of(seat.node)] += 1
        order.append(seat.node)

    def _crowding(self, seats: Seats, site: int, at_site: Counter[int]) -> tuple[int, bool]:
        """What the site's next replica adds to the crowding, and whether one node would have them all."""
        replicas, most = at_site.total() + 1, self.service.most_per_site
        seat = seats.best(replicas)
        beyond = max(at_site[site] + 1 - most, 0) if most else 0
        return seat.crowding + beyond, 0 < seat.beside == replicas - 1

    def _cheapest(self, order: list[int], offered: list[Seat]) -> Seat:
        """By the cost model, with each caller at its nearest site. Of equal seats it takes the first."""
        self._evaluations -= len(offered)
        verdicts = []
        for seat in offered:
            tried = replaced(self.assignment, self.index, tuple(sorted([*order, seat.node])))
            verdicts.append(judge_unrouted(self.problem, tried))
        best = 0
        for place, verdict in enumerate(verdicts):
            best = place if verdict.beats(verdicts[best]) else best
        return offered[best]

    def by_demand(self, sites: list[int], at_site: Counter[int]) -> list[int]:
        """Where a replica would have most requests to itself first, and then the nearest to the callers."""
        if len(sites) < 2:
            return sites
        demand, distance = self._callers
        drawn = np.zeros(len(sites))
        if self.service.routed and at_site:
            nearest = distance[:, list(at_site)].min(axis=1, keepdims=True)
            drawn = demand @ (distance[:, sites] <= nearest) / [at_site[site] + 1 for site in sites]
        return [sites[place] for place in np.lexsort((demand @ distance[:, sites], -drawn))]

    @cached_property
    def _callers(self) -> tuple[Floats, Floats]:
        """For each site that calls the service: its demand, and its latency to every site."""
        demand = Layout(self.problem, self.assignment).arrivals(self.index).sum(axis=1)
        if not demand.any():
            sites = [source.site for source in self.problem.sources]
            demand = np.bincount(sites, minlength=len(demand)).astype(np.float64)
        return demand[demand > 0], np.minimum(self.problem.network.latency[demand > 0], NO_PATH_SECONDS)
