"""The order in which a service's replicas should come and go, for scaling it between two plans."""

from collections import Counter
from collections.abc import Callable
from functools import cached_property

import numpy as np

from edgeplace_solvers.arrays import Floats
from edgeplace_solvers.joint.layout import Layout
from edgeplace_solvers.joint.search import replaced
from edgeplace_solvers.joint.seats import Neighbours, Seat, Seats
from edgeplace_solvers.joint.verdict import Verdict
from edgeplace_solvers.placement.cost import evaluate, rank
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
    scaling = _Scaling(problem, assignment, service)
    return scaling.present(), scaling.further(more) if more > 0 else ()


class _Scaling:
    def __init__(self, problem: PlacementProblem, assignment: Assignment, index: int) -> None:
        self.problem, self.assignment, self.index = problem, assignment, index
        self.service, self.replicas = problem.services[index], assignment[index]
        self.neighbours = Neighbours(problem, assignment, index)
        self.site_of: Callable[[int], int] = problem.nodes.site.item
        self._evaluations = 0

    def present(self) -> tuple[int, ...]:
        if len(set(self.replicas)) < 2:
            return self.replicas
        room: dict[int, dict[int, int]] = {}
        for node, count in Counter(self.replicas).items():
            room.setdefault(self.site_of(node), {})[node] = count
        seats = {site: Seats(self.neighbours, nodes, Counter()) for site, nodes in room.items()}
        order, at_site = list[int](), Counter[int]()
        self._evaluations = _EVALUATIONS
        while sites := [site for site in seats if seats[site]]:
            self._add(order, at_site, seats, self._within_spread(sites, at_site) or sites)
        return tuple(order)

    def further(self, more: int) -> tuple[int, ...]:
        service, site, held = self.service, self.problem.nodes.site, Counter(self.replicas)
        packing = Packing(self.problem)
        for other in packing.unplaced():
            packing.put(other, self.assignment[other])
        slots = packing.slots(self.index, more)

        def seats_at(each: int) -> Seats:
            nodes = self.neighbours.shortlist(np.flatnonzero((site == each) & (slots > 0)), more + len(held))
            return Seats(self.neighbours, {node: slots.item(node) for node in nodes}, held)

        order, at_site = list(self.replicas), Counter(map(self.site_of, self.replicas))
        seats = {each: seats_at(each) for each in at_site}
        self._evaluations = _EVALUATIONS
        for _ in range(more):
            sites = [each for each in at_site if seats[each]]
            if len(at_site) < max(service.sites, service.most_sites or 0) and (
                len(at_site) != 1
                or service.sites > 1
                # The planner chose one site, so it keeps to that for as long as it has good room there.
                or all(any(self._crowding(seats[each], each, at_site)) for each in sites)
            ):
                others = [each for each in np.unique(site[slots > 0]).tolist() if each not in at_site]
                for each in self._by_demand(others, at_site)[:_SITES_COMPARED]:
                    seats[each] = seats.get(each) or seats_at(each)
                    sites.append(each)
            if not (sites := self._within_spread(sites, at_site)):
                break
            self._add(order, at_site, seats, sites)
        return tuple(order[len(self.replicas) :])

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
            sites = self._by_demand([site for site in sites if crowding[site] == least], at_site)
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
            cost = evaluate(self.problem, tried)
            verdicts.append(Verdict(tried, cost, rank(self.problem, cost), {}))
        best = 0
        for place, verdict in enumerate(verdicts):
            best = place if verdict.beats(verdicts[best]) else best
        return offered[best]

    def _by_demand(self, sites: list[int], at_site: Counter[int]) -> list[int]:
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
