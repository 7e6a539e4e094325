"""What each site can offer a service that runs at several: a few good sets of nodes for its replicas."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from edgeplace_solvers.arrays import Floats, Ints
from edgeplace_solvers.placement.packing import Packing
from edgeplace_solvers.placement.problem import NoPlacementError, Pattern, PlacementProblem


@dataclass(frozen=True)
class Offer:
    site: int
    nodes: tuple[int, ...]
    """A node for each replica that every chosen site gets."""
    spare: int | None
    """The node for one more, if the replicas do not divide evenly and the site has room."""


class Offers:
    """Every site's offers to one unplaced service."""

    def __init__(self, packing: Packing, index: int) -> None:
        self.problem, self.index = packing.problem, index
        self.service = service = packing.problem.services[index]
        self.each, self.odd = divmod(service.replicas, service.sites)
        self._slots = packing.slots(index)
        nodes = self.problem.nodes
        alone = max(service.cycles, 1.0) / nodes.frequency
        self.seconds: Floats = alone * (1 + nodes.sharing_overhead * np.log(packing.tenants + 1))
        self.joules: Floats = alone * nodes.core_power
        """By node: the cost of one run."""

        priced = self.seconds + self.problem.energy_price * self.joules
        beside_neighbours = priced - _lan_saving(packing, index)
        preferences = (beside_neighbours, alone, self.joules, priced * self.joules)
        self._orders = [self._nodes_by_site(preference) for preference in preferences]
        self.all = list(
            dict.fromkeys(
                self._offer(site, order)
                for orders in self._orders
                for site, order in orders.items()
                if len(order) >= self.each
            )
        )

    def require_enough(self) -> None:
        service, sites = self.service, {offer.site for offer in self.all}
        roomy = {offer.site for offer in self.all if offer.spare is not None}
        if len(sites) < service.sites:
            shortage = (
                f"{service.sites} sites must each take {self.each} of its replicas, and {len(sites)} can"
            )
        elif len(roomy) < self.odd:
            shortage = f"{self.odd} of its sites must take {self.each + 1} replicas, and {len(roomy)} can"
        else:
            return
        raise NoPlacementError(f"no room for {service.name}: {shortage}", self.index)

    def held(self, replicas: Sequence[int]) -> list[Offer] | None:
        """The offers that these replicas have taken up, or None if they break a rule."""
        sites = self.problem.nodes.site[list(replicas)].tolist()
        taken = np.bincount(np.array(replicas, dtype=np.int64), minlength=len(self._slots))
        if (len(replicas), len(set(sites))) != (self.service.replicas, self.service.sites):
            return None
        if (taken > self._slots).any() or {*map(sites.count, sites)} - {self.each, self.each + 1}:
            return None
        offers = []
        for site in sorted(set(sites)):
            here = [node for node in self._orders[0][site] if node in replicas]
            order = [node for node in dict.fromkeys(here) for _ in range(taken[node])]
            order += [node for node in self._orders[0][site] if taken[node] < self._slots[node]]
            offers.append(self._offer(site, order))
        return offers

    def suffice(self, chosen: Iterable[Offer]) -> bool:
        """Whether enough of these sites have room for an odd replica."""
        return sum(offer.spare is not None for offer in chosen) >= self.odd

    def _offer(self, site: int, order: list[int]) -> Offer:
        spare = order[self.each] if self.odd and len(order) > self.each else None
        return Offer(site, tuple(sorted(order[: self.each])), spare)

    def _nodes_by_site(self, preference: Floats) -> dict[int, list[int]]:
        """Each site's free slots, best first. Ties go to the current nodes, and then to the roomiest."""
        site = self.problem.nodes.site
        is_new = ~np.isin(np.arange(len(site)), self.service.current or ())
        ranked: Ints = np.lexsort((-self._slots, is_new, preference))
        by_site: dict[int, list[int]] = {}
        for node in np.repeat(ranked, np.minimum(self._slots[ranked], self.each + 1)).tolist():
            by_site.setdefault(site.item(node), []).append(node)
        return by_site


def replicas_of(chosen: Iterable[Offer], with_spare: Iterable[Offer]) -> tuple[int, ...]:
    spares = [offer.spare for offer in with_spare if offer.spare is not None]
    return tuple(sorted([node for offer in chosen for node in offer.nodes] + spares))


def _lan_saving(packing: Packing, index: int) -> Floats:
    """By node: the seconds of LAN that a replica saves by sharing it with a service that it talks to."""
    problem: PlacementProblem = packing.problem
    site, answered = problem.nodes.site, problem.pattern is Pattern.CALLS
    saving = np.zeros(len(site))
    for flow in problem.flows:
        if index in (flow.tail, flow.head):
            shared = list(set(packing.placed.get(flow.tail + flow.head - index, ())))
            lan = site[shared], site[shared]
            saving[shared] += (1 + answered) * problem.network.latency[lan]
            saving[shared] += (flow.size + answered * flow.response_size) * problem.network.seconds_per_byte[
                lan
            ]
    return saving
