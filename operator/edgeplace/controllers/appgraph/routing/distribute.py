"""The Locality mechanism: weights as a DestinationRule's `localityLbSetting`."""

from collections import Counter
from collections.abc import Collection, Mapping
from functools import cache

import numpy as np

from edgeplace.cluster.localities import Locality
from edgeplace.cluster.topology import Topology
from edgeplace.controllers.appgraph.resolve.component import Component
from edgeplace.controllers.appgraph.routing.weights import Table
from edgeplace.snapshot.base import Json

_MOST_LONG_SHOTS = 30
"""Weights are whole percent, so each site that is listed makes the others' coarser."""
_NEARER = 0.8
"""A site takes another's place in a row only at this share of its latency, so that noise rewrites nothing."""


def with_every_origin(table: Table, topology: Topology, standby_weight: int, written: Json | None) -> Table:
    """A proxy with no row spreads its requests over all sites, so a site that sends none yet gets one too.

    It names the nearest site that serves, and the next as a standby. `written` is the setting in force.
    """
    places, index = topology.localities[0], topology.site_index
    serving = sorted({site for row in table.values() for site in row})
    rows = {entry["from"]: entry["to"] for entry in (written or {}).get("distribute", ())}
    full = dict(table)
    for origin in places.keys() - table.keys():
        before, distances = rows.get(places[origin].key, {}), {}
        for site in serving:
            latency, weight = (
                topology.network.latency[index[origin], index[site]],
                before.get(places[site].key, 0),
            )
            if np.isfinite(latency):
                distances[site] = (
                    -1.0 if site == origin else latency * _NEARER ** ((weight > 0) + (weight > 50))
                )
        first, *others = sorted(distances, key=distances.__getitem__) or serving
        standby = {others[0]: standby_weight} if others and standby_weight else {}
        full[origin] = {first: 100 - sum(standby.values()), **standby}
    return full


def distribute(
    table: Table, landings: Collection[str], places: Mapping[str, Locality], long_shots: Collection[str] = ()
) -> Json:
    """A proxy never uses a site that is not listed, so every site where a pod may land gets a point.

    While it has no pod, the listed sites absorb that point. It keeps requests flowing during a move, and
    after a fall back to a standby with no operator running. There may be many `long_shots`, so their points
    are taken from the row in proportion.
    """

    @cache  # Most rows of a large cluster are alike.
    def written(*row: tuple[str, int]) -> dict[str, int]:
        weights = _with_points(dict(row), landings, long_shots)
        return {places[site].key: weight for site, weight in sorted(weights.items())}

    rows = sorted(table.items())
    entries = [{"from": places[origin].key, "to": dict(written(*row.items()))} for origin, row in rows]
    return {"enabled": True, "distribute": entries}


def _with_points(
    row: Mapping[str, int], landings: Collection[str], long_shots: Collection[str]
) -> dict[str, int]:
    weights = dict(row)
    for site in landings:
        largest = max(weights, key=weights.__getitem__)
        if site not in weights and weights[largest] > 1:
            weights[largest] -= 1
            weights[site] = 1
    before = dict(weights)
    for site in long_shots:
        giver = max(before, key=lambda each: (weights[each] - 1) / before[each])
        if site not in weights and weights[giver] > 1:
            weights[giver] -= 1
            weights[site] = 1
    return weights


def unsteered_landings(component: Component) -> list[str]:
    """The other sites where the scheduler may put a pod while the webhook is away, the largest first."""
    if not component.pinning.needs_webhook:
        return []
    topology = component.topology
    # With no webhook, nothing enforces allowCloud.
    nodes = Counter(topology.site_of[component.widest | (topology.cloud & topology.usable)].tolist())
    ranked = sorted(
        nodes.keys() - topology.sites_of(component.ready_on), key=lambda site: (-nodes[site], site)
    )
    return [name for site in ranked if (name := topology.site_names[site]) in topology.localities[0]][
        :_MOST_LONG_SHOTS
    ]
