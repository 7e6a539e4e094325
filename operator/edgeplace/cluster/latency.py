"""The latency between sites, from pings between their nodes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import median

from edgeplace.api.site import EdgeSiteSpec
from edgeplace.snapshot.readings import Reading

Pair = tuple[int, int]

_IMPLAUSIBLY_SHORT = 10
"""A link can become slower than declared by any amount, but hardly this many times faster."""


@dataclass(frozen=True)
class Latencies:
    """By pair of sites, in both directions."""

    trusted: dict[Pair, Reading]
    """One way: half the median round trip between their nodes."""
    doubted: frozenset[Pair]
    """Those whose every ping is too quick to have got there."""


def latencies_from(trips: Mapping[Pair, Sequence[Reading]], sites: Mapping[str, EdgeSiteSpec]) -> Latencies:
    """`trips` has the round trips of each pair of sites, the lower index first."""
    index = {name: i for i, name in enumerate(sites)}
    declared: dict[Pair, float] = {}
    shortest_link: dict[int, float] = {}
    for here, spec in enumerate(sites.values()):
        for link in spec.links:
            if (there := index.get(link.site)) is not None:
                pair = min(here, there), max(here, there)
                declared[pair] = min(link.latency, declared.get(pair, link.latency))
                for end in pair:
                    shortest_link[end] = min(link.latency, shortest_link.get(end, link.latency))

    trusted, doubted = {}, set()
    for (here, there), readings in trips.items():
        # A path between sites with no link of their own takes at least one link of each.
        least = declared.get((here, there), max(shortest_link.get(end, 0.0) for end in (here, there)))
        sound = [reading for reading in readings if reading.value / 2 * _IMPLAUSIBLY_SHORT >= least]
        if sound:
            fresh = [reading for reading in sound if not reading.held]
            latency = Reading(median(reading.value for reading in fresh or sound) / 2, held=not fresh)
            trusted[here, there] = trusted[there, here] = latency
        else:
            doubted |= {(here, there), (there, here)}
    return Latencies(trusted, frozenset(doubted))
