"""How far apart a service's replicas are to be kept.

By default no node holds more than half of them. A pod template's preferred anti-affinities and ScheduleAnyway
spreads are kept as well, since the scheduler would have kept them and a pin would overrule them.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from edgeplace.controllers.appgraph.resolve.component import Component
from edgeplace.scheduling.eligibility import selects
from edgeplace.snapshot.nodes import HOSTNAME
from edgeplace.snapshot.workloads import Workload
from edgeplace_solvers.arrays import Bools


@dataclass(frozen=True, eq=False)
class Spreading:
    """The solvers' fields of the same names."""

    most_sites: int | None = None
    most_per_node: int | None = None
    most_per_site: int | None = None
    avoided: Bools | None = None


def spreading_of(component: Component) -> Spreading:
    if component.hold:
        return Spreading()
    auto = component.replicas if component.spec.sites == "Auto" else None
    if component.spec.replica_spread == "Any":
        return Spreading(auto)
    if component.replicas == 1:
        return Spreading(avoided=component.avoided)
    per_node, per_site = _most_together(component)
    sites = auto or _sites_to_keep_apart(component, per_node, per_site)
    return Spreading(sites, per_node, per_site, component.avoided)


def aversions(components: Sequence[Component]) -> frozenset[tuple[int, int]]:
    return frozenset(
        (min(i, j), max(i, j))
        for i, component in enumerate(components)
        if component.spec.replica_spread == "Apart" and not component.hold
        for term in component.workload.users_pod_spec.preferred_anti_affinity
        for j, other in enumerate(components)
        if i != j and term.topology_key == HOSTNAME and selects(term, component.workload, other.workload)
    )


def soft_spreads(workload: Workload) -> Iterator[tuple[str, int]]:
    """The template's own wishes to keep its replicas apart, each as a node label and a skew."""
    spec = workload.users_pod_spec
    for term in spec.preferred_anti_affinity:
        if selects(term, workload, workload):
            yield term.topology_key, 1
    for spread in spec.topology_spread_constraints:
        selector = spread.label_selector
        if (
            spread.when_unsatisfiable == "ScheduleAnyway"
            and selector
            and selector.matches(workload.pod_labels)
        ):
            yield spread.topology_key, spread.max_skew


def _most_together(component: Component) -> tuple[int, int | None]:
    """On a node, and at a site."""
    topology, replicas = component.topology, component.replicas
    # A pin cannot ask for an uneven split, such as three and one. One that has come about is safe enough.
    at_present = max(map((component.effective_nodes or ()).count, component.effective_nodes or ()), default=0)
    per_node = max(math.ceil(replicas / 2), at_present if at_present < replicas else 0)
    per_site = None
    for key, skew in soft_spreads(component.workload):
        nodes = np.flatnonzero(component.allowed)
        places = {(topology.site_of[node], topology.nodes[node].labels.get(key)) for node in nodes}
        if len(domains := {value for _, value in places} - {None}) < 2:
            continue
        most = max(skew, math.ceil(replicas / len(domains)))
        if key == HOSTNAME or len(places) > len(topology.sites_of(nodes)):
            per_node = min(per_node, most)
        elif component.spec.sites in (1, "Auto"):
            per_site = min(per_site or most, most)
    return per_node, per_site


def _sites_to_keep_apart(component: Component, per_node: int, per_site: int | None) -> int | None:
    """How many sites it may use though `sites` is 1, where no one site could keep its replicas apart."""
    if component.spec.sites != 1:
        return None
    needed = math.ceil(component.replicas / per_site) if per_site else 1
    # Whoever routes a service chooses its sites, so only what already runs apart overrules them.
    chosen = (
        component.spec.route
        and len(set(component.scheduled_on)) < 2
        and not any(soft_spreads(component.workload))
    )
    nodes_at_a_site = np.bincount(component.topology.site_of[component.allowed]).max(initial=0)
    if nodes_at_a_site * per_node < component.replicas and not chosen:
        needed = max(needed, math.ceil(component.replicas / per_node))
    return needed if needed > 1 else None
