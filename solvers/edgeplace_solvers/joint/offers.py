"""What each site can offer a service that runs at several: a few good sets of nodes for its replicas."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from edgeplace_solvers.arrays import Floats, Ints
from edgeplace_solvers.placement.graph import graph_of
from edgeplace_solvers.placement.load import cores_used
from edgeplace_solvers.placement.packing import Packing
from edgeplace_solvers.placement.problem import NoPlacementError, Pattern
from edgeplace_solvers.routing.curves import core_stretches


@dataclass(frozen=True)
class Offer:
    site: int
    nodes: tuple[int, ...]
    """A node for each replica that every chosen site gets."""
    spare: int | None
    """The node for one more, if the replicas do not divide evenly and the site has room."""


class Offers:
    """Every site's offers to one unplaced service, were it to run at this many `sites`."""

    def __init__(self, packing: Packing, index: int, sites: int) -> None:
        self.problem, self.index, self.sites = packing.problem, index, sites
        self.service = service = packing.problem.services[index]
        self.each, self.odd = divmod(service.replicas, sites)
        self._slots = packing.slots(index)
        nodes = self.problem.nodes
        alone = max(service.cycles, 1.0) / nodes.frequency
        self.seconds: Floats = alone * (1 + nodes.sharing_overhead * np.log(packing.tenants + 1))
        self.joules: Floats = alone * nodes.core_power
        """By node: the cost of one run, with no queue."""
        self.spare_cores = nodes.spare_cores - _cores_taken(packing)

        # From here on, tables are nodes by how many of its replicas the node already has.
        earlier = np.arange(self.each + bool(self.odd))
        self.stretch = self._stretch(earlier + 1)
        """The factor on a run's time, if all replicas are equally busy."""
        self.crowding = _crowding(packing, index, earlier)
        """What one more replica adds to the plan's crowding."""
        joules = self.joules[:, None]
        priced = self.seconds[:, None] * self.stretch + self.problem.energy_price * joules
        beside_neighbours = priced - _lan_saving(packing, index)[:, None]
        self._first_choice = self._nodes_by_site(beside_neighbours)
        self._other_preferences = (alone[:, None] * self.stretch, joules, priced * joules)

    @cached_property
    def all(self) -> list[Offer]:
        """Made on first use, since many callers only ask about the sites that the service already has."""
        rankings = (self._first_choice, *map(self._nodes_by_site, self._other_preferences))
        taken = self.each + bool(self.odd)
        heads = dict.fromkeys(
            (site, *order[:taken]) for ranking in rankings for site, order in ranking.items()
        )
        return list(
            dict.fromkeys(self._offer(site, order) for site, *order in heads if len(order) >= self.each)
        )

    def require_enough(self) -> None:
        service, sites = self.service, {offer.site for offer in self.all}
        roomy = {offer.site for offer in self.all if offer.spare is not None}
        if len(sites) < self.sites:
            shortage = f"{self.sites} sites must each take {self.each} of its replicas, and {len(sites)} can"
        elif len(roomy) < self.odd:
            shortage = f"{self.odd} of its sites must take {self.each + 1} replicas, and {len(roomy)} can"
        else:
            return
        raise NoPlacementError(f"no room for {service.name}: {shortage}", self.index)

    def replicas(
        self, chosen: Sequence[Offer], spare_order: Sequence[Offer] | None = None
    ) -> tuple[int, ...]:
        """The nodes that these offers come to, with the odd replicas at the first that have room."""
        spares = [offer.spare for offer in spare_order or chosen if offer.spare is not None]
        return tuple(sorted([node for offer in chosen for node in offer.nodes] + spares[: self.odd]))

    def fit(self, replicas: Sequence[int]) -> bool:
        """Whether these are all the replicas, with room, and spread as evenly as they divide."""
        at_site = Counter(map(self.problem.nodes.site.item, replicas))
        even = [self.each] * (self.sites - self.odd) + [self.each + 1] * self.odd
        return sorted(at_site.values()) == even and self._have_room(replicas)

    def fit_unevenly(self, replicas: Sequence[int]) -> bool:
        """Whether these are all the replicas, with room, at the right number of sites."""
        sites = set(map(self.problem.nodes.site.item, replicas))
        return (len(replicas), len(sites)) == (self.service.replicas, self.sites) and self._have_room(
            replicas
        )

    def held(self, replicas: Sequence[int]) -> list[Offer] | None:
        """The offers that these replicas have taken up, or None if they do not `fit`."""
        if not self.fit(replicas):
            return None
        site_of = self.problem.nodes.site.item
        by_site = groupby(sorted(replicas, key=site_of), key=site_of)
        return [offer for site, nodes in by_site if (offer := self.renewed(site, tuple(nodes)))]

    def renewed(self, site: int, nodes: Sequence[int]) -> Offer | None:
        """The site's offer of these same nodes, if they have room."""
        if not self._have_room(nodes):
            return None
        order = self._first_choice[site]
        ranked = [(node, order[:place].count(node)) for place, node in enumerate(order)]
        held = [node for node, earlier in ranked if earlier < nodes.count(node)]
        unused = [node for node, earlier in ranked if earlier >= nodes.count(node)]
        return self._offer(site, held + unused)

    def _have_room(self, nodes: Sequence[int]) -> bool:
        return all(count <= self._slots[node] for node, count in Counter(nodes).items())

    def _offer(self, site: int, order: list[int]) -> Offer:
        spare = order[self.each] if self.odd and len(order) > self.each else None
        return Offer(site, tuple(sorted(order[: self.each])), spare)

    def _stretch(self, replicas: Ints) -> Floats:
        nodes = self.problem.nodes
        if nodes.cores is None:
            return np.ones((len(nodes.site), len(replicas)))
        hertz = graph_of(self.problem).rates[self.index] * self.service.cycles / self.service.replicas
        busy = (nodes.cores - self.spare_cores)[:, None] + np.outer(hertz / nodes.frequency, replicas)
        # The curve is level once a node is full, where less overload must still be better.
        return core_stretches(nodes.cores[:, None], busy) * np.maximum(busy / nodes.cores[:, None], 1.0)

    def _nodes_by_site(self, preference: Floats) -> dict[int, list[int]]:
        """Each site's free slots: the least crowded first, and of those the best.

        Ties go to the current nodes, and then to the roomiest.
        """
        site = self.problem.nodes.site
        node, _ = free = np.nonzero(np.arange(self.stretch.shape[1]) < self._slots[:, None])
        is_new = ~np.isin(node, self.service.current or ())
        liked = np.broadcast_to(preference, self.stretch.shape)[free]
        slots = node[np.lexsort((-self._slots[node], is_new, liked, self.crowding[free]))]
        sites, first, counts = np.unique(site[slots], return_index=True, return_counts=True)
        grouped, ends = slots[np.argsort(site[slots], kind="stable")].tolist(), np.cumsum(counts)
        spans = np.column_stack((sites, ends - counts, ends))[np.argsort(first)].tolist()
        return {each: grouped[start:end] for each, start, end in spans}


def _cores_taken(packing: Packing) -> Floats:
    """By node: the cores that the app's other services use, if their replicas are equally busy."""
    taken = np.zeros(len(packing.tenants))
    for other, replicas in packing.placed.items():
        for node in replicas:
            taken[node] += cores_used(packing.problem, other, node, 1 / len(replicas))
    return taken


def _crowding(packing: Packing, index: int, earlier: Ints) -> Ints:
    service = packing.problem.services[index]
    shunned = np.zeros(len(packing.tenants), dtype=np.int64)
    if service.avoided is not None:
        shunned += service.avoided
    for pair in packing.problem.aversions:
        if index in pair:
            shunned[list(set(packing.placed.get(sum(pair) - index, ())))] += 1
    crowding: Ints = shunned[:, None] + (earlier >= (service.most_per_node or service.replicas))
    return crowding


def _lan_saving(packing: Packing, index: int) -> Floats:
    """By node: the seconds of LAN that a replica saves by sharing it with a service that it talks to."""
    problem = packing.problem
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
