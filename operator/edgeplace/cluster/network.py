"""The lowest-latency path between every two sites."""

from collections.abc import Mapping

import numpy as np

from edgeplace.api.site import EdgeSiteSpec, Link
from edgeplace_solvers.arrays import Bools, Floats, Ints
from edgeplace_solvers.placement.problem import Network

_DEFAULT_LINK = Link.model_validate({"site": "any"})
_TICKS = 1e12
"""Latency is summed in whole picoseconds, so that equal paths tie exactly."""


def build_network(
    sites: Mapping[str, EdgeSiteSpec], undeclared: Bools, measured: Mapping[tuple[int, int], float]
) -> Network:
    """`measured` has one-way latencies by pair of sites. `undeclared` sites get default links to all."""
    index = {name: i for i, name in enumerate(sites)}
    totals = np.full((len(sites), len(sites), 4), (np.inf, 0.0, 0.0, 0.0))
    # Both ends may declare a link. Each then describes its own direction, so its own word goes in last.
    for outward in (False, True):
        for here, spec in enumerate(sites.values()):
            for link in spec.links:
                if (there := index.get(link.site)) is not None:
                    pair = (here, there) if outward else (there, here)
                    totals[pair] = _link_totals(link, measured.get(pair))

    next_hop = _shorten(totals)
    # Added after the search, so that a default link never becomes a shortcut between declared sites.
    totals[np.isinf(totals[..., 0]) & (undeclared[:, None] | undeclared)] = _link_totals(_DEFAULT_LINK, None)
    for pair, latency in measured.items():
        if np.isfinite(totals[pair][0]):
            totals[pair][0] = round(latency * _TICKS)
    for here, spec in enumerate(sites.values()):
        totals[here, here] = (spec.lan.latency * _TICKS, 8 / spec.lan.bandwidth, 0.0, 0.0)
    seconds, joules, prices = (totals[..., column].copy() for column in (1, 2, 3))
    return Network(
        totals[..., 0] / _TICKS, seconds, joules, next_hop, price_per_byte=prices if prices.any() else None
    )


def _link_totals(link: Link, measured: float | None) -> tuple[float, float, float, float]:
    latency = link.latency if measured is None else measured
    return (
        round(latency * _TICKS),
        8 / link.bandwidth,
        link.energy_per_gb / 1e9,
        (link.price_per_gb or 0.0) / 1e9,
    )


def _shorten(totals: Floats) -> Ints:
    """Floyd-Warshall in place, by latency and then by time per byte. It returns each path's next hop."""
    next_hop = np.tile(np.arange(len(totals)), (len(totals), 1))
    latency, per_byte = totals[..., 0], totals[..., 1]
    for via in range(len(totals)):
        through = latency[:, via, None] + latency[via]
        tied = (
            (through == latency) & np.isfinite(through) & (per_byte[:, via, None] + per_byte[via] < per_byte)
        )
        here, there = np.nonzero((through < latency) | tied)
        totals[here, there] = totals[here, via] + totals[via, there]
        next_hop[here, there] = next_hop[here, via]
    return next_hop
