"""Sites in Istio's terms, which are regions and zones."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from edgeplace.snapshot.nodes import REGION, ZONE, Node


class Locality(NamedTuple):
    region: str
    zone: str = ""
    """Empty for a whole region."""

    @property
    def key(self) -> str:
        return f"{self.region}/{self.zone}/*" if self.zone else f"{self.region}/*"

    @property
    def labels(self) -> dict[str, str]:
        return {REGION: self.region} | ({ZONE: self.zone} if self.zone else {})


def localities_of(nodes: Iterable[tuple[Node, str]]) -> tuple[dict[str, Locality], dict[str, str]]:
    """From each node with its site's name: the sites' localities, and why the other sites have none."""
    places: dict[str, set[Locality]] = defaultdict(set)
    occupants: dict[Locality, set[str]] = defaultdict(set)
    faults = {}
    for node, name in nodes:
        if missing := next((label for label in (REGION, ZONE) if not node.labels.get(label)), None):
            faults[name] = f"node {node.name} has no {missing} label: add it, then restart the node's pods"
            continue
        place = Locality(node.labels[REGION], node.labels[ZONE])
        places[name].add(place)
        occupants[place].add(name)
        occupants[Locality(place.region)].add(name)

    found = {}
    for name, zones in places.items():
        regions = {Locality(zone.region) for zone in zones}
        (place, *others) = zones if len(zones) == 1 else regions
        if others or occupants[place] != {name}:
            remedy = "give it a zone or a region of its own, then restart its pods"
            faults.setdefault(name, f"Istio cannot tell site {name} apart: {remedy}")
        elif name not in faults:
            found[name] = place
    return found, faults
