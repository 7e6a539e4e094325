"""What sites draw: their nodes at idle, the work on those, their links, and whatever else they feed."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from edgeplace.cluster.topology import Link, Topology
from edgeplace.cluster.view import ClusterView
from edgeplace_solvers.arrays import Floats
from edgeplace_solvers.placement.load import Load
from edgeplace_solvers.placement.problem import PlacementProblem


@dataclass(frozen=True)
class SiteDraw:
    """Watts. The first four are modelled."""

    idle: float
    work: float
    links: float
    other: float
    metered: float | None = None
    """The whole, with meters in place of the model for the nodes that have one. None if none has."""

    @property
    def modelled(self) -> float:
        return self.idle + self.work + self.links + self.other

    @property
    def present(self) -> float:
        return self.modelled if self.metered is None else self.metered


def site_draws(cluster: ClusterView, cores: Floats, link_shares: Mapping[Link, float]) -> dict[str, SiteDraw]:
    """`cores` are busy on each node, counted at full speed. `link_shares` are of each link's bandwidth.

    A node that is not ready is taken to be off, unless its meter says otherwise.
    """
    topology, meters = cluster.topology, cluster.snapshot.readings.metered
    idle = topology.ready * [figures.idle_power for figures in topology.figures]
    busy = np.minimum(cores / topology.speed_ratio, np.maximum(topology.cores, 1.0))
    work = topology.ready * busy * topology.capped_core_power
    read = np.array([meters.get(name, np.nan) for name in topology.node_names])
    nodes = np.where(np.isnan(read), idle + work, read)

    links = topology.link_watts(link_shares)
    columns = (topology.by_site(each).tolist() for each in (idle, work, nodes, np.isfinite(read)))
    draws = {}
    for site, (at_idle, at_work, by_meter, meter_count) in enumerate(zip(*columns, strict=True)):
        on_links, other = links.item(site), cluster.supplies.other_load(site)
        metered = by_meter + on_links + other if meter_count else None
        draws[topology.site_names[site]] = SiteDraw(at_idle, at_work, on_links, other, metered)
    return draws


def request_watts(topology: Topology, problem: PlacementProblem, load: Load) -> Floats:
    """By site: what one app's requests add, on nodes and links."""
    watts = topology.link_watts({link: use.own for link, use in load.links.items()})
    for node, use in load.nodes.items():
        watts[topology.site_of[node]] += use.own * problem.nodes.core_power[node]
    return watts
