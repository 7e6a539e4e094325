"""Sites and nodes, numbered as the solvers want them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property

import numpy as np

from edgeplace.api import DEFAULT_SITE
from edgeplace.api.site import EdgeSiteSpec
from edgeplace.api.status import LoadStatus
from edgeplace.cluster.hardware import figures_of
from edgeplace.cluster.latency import Latencies, latencies_from
from edgeplace.cluster.localities import Locality, localities_of
from edgeplace.cluster.network import build_network
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.snapshot.frequency import applied_ratio
from edgeplace.snapshot.nodes import ZONE, Node
from edgeplace.snapshot.pods import Pod
from edgeplace.snapshot.selectors import has_labels
from edgeplace_solvers.arrays import Bools, Floats, Ints
from edgeplace_solvers.placement.problem import Network, Nodes

_UNDECLARED = EdgeSiteSpec()

Link = tuple[int, int]
"""Its two sites, in the direction of travel."""


def site_of(node: Node, sites: Mapping[str, EdgeSiteSpec]) -> str:
    """The first of the EdgeSites that selects it, or else its zone."""
    selecting = (
        n for n, spec in sites.items() if spec.node_selector and has_labels(node.labels, spec.node_selector)
    )
    return next(selecting, None) or node.labels.get(ZONE) or DEFAULT_SITE


def _outside(snapshot: Snapshot) -> set[str]:
    named = {source.site for app in snapshot.apps.values() if not app.problems for source in app.spec.sources}
    return named & {DEFAULT_SITE}


def _inputs(snapshot: Snapshot) -> object:
    readings = snapshot.readings
    meters = readings.power, readings.package_floor, readings.unmetered
    measured = readings.frequency, meters, readings.round_trips
    sites = [(site.name, site.spec_or_defaults, site.problems) for site in snapshot.sites.values()]
    return tuple(snapshot.nodes.values()), sites, _outside(snapshot), measured


class Topology:
    """It is never changed, so one pass can hand it on to the next."""

    @classmethod
    def of(cls, snapshot: Snapshot, earlier: "Topology | None") -> "Topology":
        """The `earlier` one if it was made from the same, as in most passes."""
        return earlier if earlier and earlier._made_from == _inputs(snapshot) else cls(snapshot)

    def __init__(self, snapshot: Snapshot) -> None:
        self._made_from, self._readings = _inputs(snapshot), snapshot.readings
        self.nodes = tuple(snapshot.nodes.values())
        self.node_names = tuple(snapshot.nodes)
        self.node_index = {name: i for i, name in enumerate(self.node_names)}

        self._declared = {name: site.spec_or_defaults for name, site in snapshot.sites.items()}
        selecting = {name: spec for name, spec in self._declared.items() if spec.node_selector}
        homes = [site_of(node, selecting) for node in self.nodes]
        # Where every node has a zone, a source that names no site is outside, a default link from them all.
        self.site_names = tuple(sorted({*self._declared, *homes, *_outside(snapshot)}))
        self.site_index = {name: i for i, name in enumerate(self.site_names)}
        self.sites = tuple(self._declared.get(name, _UNDECLARED) for name in self.site_names)
        self.site_of: Ints = np.array([self.site_index[home] for home in homes], dtype=np.int64)

        self.figures = tuple(
            figures_of(node, self._declared.get(home, _UNDECLARED), snapshot.readings)
            for node, home in zip(self.nodes, homes, strict=True)
        )
        self.frequency: Floats = np.array([f.frequency for f in self.figures])
        self.core_power: Floats = np.array([f.core_power for f in self.figures])
        prices = np.array([self.sites[site].price_per_core_hour / 3600 for site in self.site_of])
        self._core_price: Floats | None = prices if prices.any() else None
        self.sharing_overhead: Floats = np.array([f.sharing_overhead for f in self.figures])
        self.cores: Floats = np.array([node.cores for node in self.nodes])

        self.ready = self.where(lambda node: node.ready)
        self.ready_since: Floats = np.array([node.ready_since for node in self.nodes], dtype=np.float64)
        self.cordoned = self.where(lambda node: node.cordoned)
        self.usable = self.where(lambda node: node.usable)
        self.cloud = self.at_sites(i for i, spec in enumerate(self.sites) if spec.tier == "Cloud")
        self.misdescribed = self.at_sites(
            self.site_index[s.name] for s in snapshot.sites.values() if s.problems
        )
        """The nodes whose EdgeSite is invalid."""
        self.tainted = tuple(i for i, node in enumerate(self.nodes) if node.taints)

    def offering(self, spare_cores: Floats, free: Floats) -> Nodes:
        """The nodes for a solver, with this much room."""
        hardware = self.site_of, self.frequency, self.core_power, self.sharing_overhead
        return Nodes(*hardware, spare_cores, free, core_price=self._core_price)

    @property
    def has_prices(self) -> bool:
        return self._core_price is not None or self.network.price_per_byte is not None

    def where(self, test: Callable[[Node], bool]) -> Bools:
        return np.array([test(node) for node in self.nodes], dtype=np.bool_)

    def at_sites(self, sites: Iterable[int]) -> Bools:
        return np.isin(self.site_of, list(sites))

    def indices(self, names: Iterable[str]) -> tuple[int, ...]:
        """Of the nodes that still exist, ascending."""
        return tuple(sorted(self.node_index[name] for name in names if name in self.node_index))

    def serving(self, pods: Iterable[Pod]) -> tuple[int, ...]:
        """The node of each ready pod. A pod on a lost node says that it is ready for some time yet."""
        return tuple(node for node in self.indices(pod.node for pod in pods if pod.ready) if self.ready[node])

    def names(self, nodes: Iterable[int]) -> tuple[str, ...]:
        return tuple(self.node_names[node] for node in nodes)

    def sites_of(self, nodes: Iterable[int]) -> set[int]:
        return {int(self.site_of[node]) for node in nodes}

    def by_site(self, by_node: Floats | Bools) -> Floats:
        return np.bincount(self.site_of, by_node, len(self.sites)).astype(np.float64)

    def link_shares(self, loads: Iterable[LoadStatus | None]) -> dict[Link, float]:
        """The share of each link's bandwidth that these apps' traffic takes."""
        shares: dict[Link, float] = defaultdict(float)
        for each in (each for load in loads if load for each in load.links):
            if each.origin in self.site_index and each.to in self.site_index:
                link = self.site_index[each.origin], self.site_index[each.to]
                shares[link] += each.bits_per_second / 8 * self.network.seconds_per_byte.item(link)
        return shares

    def link_watts(self, shares: Mapping[Link, float]) -> Floats:
        """By site, for links that carry these shares of their bandwidth.

        A link's energy is drawn at the end with a battery, else at the Edge end. Like ends halve it.
        """
        watts = np.zeros(len(self.sites))
        for link, share in shares.items():
            if not (joules_per_byte := self.network.joules_per_byte.item(link)):
                continue
            drawn = share / self.network.seconds_per_byte.item(link) * joules_per_byte
            claims = [2 if self.sites[end].battery else int(self.sites[end].tier == "Edge") for end in link]
            payers = [end for end, claim in zip(link, claims, strict=True) if claim == max(claims)]
            watts[payers] += drawn / len(payers)
        return watts

    @cached_property
    def speed_ratio(self) -> Floats:
        """The share of its top frequency that each node is held to."""
        return np.array([applied_ratio(node) for node in self.nodes])

    @cached_property
    def capped_core_power(self) -> Floats:
        """What one busy core adds on each node, at the frequency that it is held to."""
        return np.array([f.core_power_at(r) for f, r in zip(self.figures, self.speed_ratio, strict=True)])

    @cached_property
    def localities(self) -> tuple[dict[str, Locality], dict[str, str]]:
        return localities_of(zip(self.nodes, (self.site_names[site] for site in self.site_of), strict=True))

    @cached_property
    def by_architecture(self) -> dict[str, Bools]:
        names = np.array([node.architecture for node in self.nodes])
        return {str(name): names == name for name in np.unique(names)}

    @cached_property
    def latencies(self) -> Latencies:
        trips = defaultdict(list)
        for ends, reading in self._readings.round_trips.items():
            if len(pair := self.sites_of(self.indices(ends))) == 2:
                trips[min(pair), max(pair)].append(reading)
        return latencies_from(trips, dict(zip(self.site_names, self.sites, strict=True)))

    @cached_property
    def network(self) -> Network:
        return build_network(
            dict(zip(self.site_names, self.sites, strict=True)),
            np.array([name not in self._declared for name in self.site_names], dtype=np.bool_),
            {pair: reading.value for pair, reading in self.latencies.trusted.items()},
        )
