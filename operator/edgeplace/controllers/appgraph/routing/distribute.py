"""The Locality mechanism: weights as a DestinationRule's `localityLbSetting`."""

from collections.abc import Collection, Mapping

from edgeplace.cluster.localities import Locality
from edgeplace.controllers.appgraph.routing.weights import Table
from edgeplace.snapshot.base import Json


def distribute(table: Table, landings: Collection[str], places: Mapping[str, Locality]) -> Json:
    """A proxy never uses a site that is not listed, so every site where a pod may land gets a point.

    While it has no pod, the listed sites absorb that point. It keeps requests flowing during a move, and
    after a fall back to a standby with no operator running.
    """
    entries = []
    for origin, row in sorted(table.items()):
        weights = dict(row)
        for site in landings:
            largest = max(weights, key=weights.__getitem__)
            if site not in weights and weights[largest] > 1:
                weights[largest] -= 1
                weights[site] = 1
        entries.append(
            {"from": places[origin].key, "to": {places[s].key: n for s, n in sorted(weights.items())}}
        )
    return {"enabled": True, "distribute": entries}
