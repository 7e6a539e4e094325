"""Follow requests through an assignment: the mean time and energy of each service and each flow."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from edgeplace_solvers.arrays import Floats
from edgeplace_solvers.placement.graph import graph_of
from edgeplace_solvers.placement.problem import Assignment, Flow, Pattern, PlacementProblem
from edgeplace_solvers.queueing import slowdown

Routes = Mapping[int, Floats]
"""For each steered service, origin-by-destination shares. Each row sums to 1."""

Shares = dict[int, float]
"""Fractions of some traffic, by site or by node."""


@dataclass(frozen=True)
class Traffic:
    """Means for one visit to a vertex, or one use of a flow."""

    run: list[float]
    run_energy: list[float]
    request: list[float]
    response: list[float]
    """Zero in a Pipeline."""
    link_energy: list[float]


@dataclass(frozen=True)
class _Spread:
    """Where a vertex does its work."""

    sites: Shares
    nodes: dict[int, Shares]
    """How each site's part divides among its nodes. Empty for a source or a sink."""


def follow(problem: PlacementProblem, assignment: Assignment, routes: Routes | None = None) -> Traffic:
    graph, routes = graph_of(problem), routes or {}
    vertices, flows = len(graph.order), len(problem.flows)
    traffic = Traffic([0.0] * vertices, [0.0] * vertices, [0.0] * flows, [0.0] * flows, [0.0] * flows)
    tenants = Counter(node for nodes in assignment for node in set(nodes))
    volumes = graph.flow_rates if any(graph.flow_rates) else graph.flow_weights
    spreads = {vertex: _Spread({site: 1.0}, {}) for vertex, site in graph.terminal_site.items()}
    for vertex in graph.order:
        is_service = vertex < len(assignment)
        spread = _even_spread(problem, assignment[vertex]) if is_service else spreads[vertex]
        steered = len(spread.sites) > 1 and (problem.services[vertex].routed or vertex in routes)
        arrivals = []
        for index in graph.incoming[vertex]:
            flow = problem.flows[index]
            tail = spreads[flow.tail]
            targets = {
                origin: _steer(problem, origin, spread, routes.get(vertex)) if steered else spread.sites
                for origin in tail.sites
            }
            traffic.request[index], traffic.response[index], traffic.link_energy[index] = _cross(
                problem, flow, tail, spread, targets
            )
            if steered:
                arrivals.append((volumes[index], tail.sites, targets))
        if arrivals:
            spread = _Spread(_served_at(arrivals), spread.nodes)
        spreads[vertex] = spread
        if is_service:
            queues = _queues(problem, vertex, assignment[vertex], spread) if vertex in routes else {}
            traffic.run[vertex], traffic.run_energy[vertex] = _work(problem, vertex, spread, tenants, queues)
    return traffic


def _even_spread(problem: PlacementProblem, replicas: tuple[int, ...]) -> _Spread:
    site_of = problem.nodes.site.item
    if len(replicas) == 1:
        site = site_of(replicas[0])
        return _Spread({site: 1.0}, {site: {replicas[0]: 1.0}})
    at_site = Counter(map(site_of, replicas))
    nodes: dict[int, Shares] = {site: {} for site in at_site}
    for node, count in Counter(replicas).items():
        nodes[site_of(node)][node] = count / at_site[site_of(node)]
    return _Spread({site: count / len(replicas) for site, count in at_site.items()}, nodes)


def _steer(problem: PlacementProblem, origin: int, head: _Spread, route: Floats | None) -> Shares:
    """Where an origin's requests go: by its route, among the sites with a replica, else to the nearest."""
    if route is not None:
        shares = {site: share for site in head.nodes if (share := route.item(origin, site)) > 0}
        if total := sum(shares.values()):
            return {site: share / total for site, share in shares.items()}
    if origin in head.nodes:
        return {origin: 1.0}
    return {min(head.nodes, key=lambda site: (problem.network.latency.item(origin, site), site)): 1.0}


def _cross(
    problem: PlacementProblem, flow: Flow, tail: _Spread, head: _Spread, targets: dict[int, Shares]
) -> tuple[float, float, float]:
    """The mean seconds out, seconds back and joules of a flow, over all pairs of its ends' replicas."""
    latency = problem.network.latency.item
    per_byte = problem.network.seconds_per_byte.item
    joules = problem.network.joules_per_byte.item
    answered = problem.pattern is Pattern.CALLS
    out = back = energy = 0.0
    for origin, origin_share in tail.sites.items():
        for site, site_share in targets[origin].items():
            share = origin_share * site_share
            if site == origin and tail.nodes and head.nodes:
                callees = head.nodes[site]
                share *= 1.0 - sum(part * callees.get(node, 0.0) for node, part in tail.nodes[site].items())
            if share <= 0:
                continue
            out += share * (latency(origin, site) + flow.size * per_byte(origin, site))
            energy += share * flow.size * joules(origin, site)
            if answered:
                back += share * (latency(site, origin) + flow.response_size * per_byte(site, origin))
                energy += share * flow.response_size * joules(site, origin)
    return out, back, energy


def _served_at(arrivals: list[tuple[float, Shares, dict[int, Shares]]]) -> Shares:
    """Blend the incoming flows' destinations by their volumes, or equally if none has any."""
    total = sum(volume for volume, _, _ in arrivals)
    served: Shares = {}
    for volume, origins, targets in arrivals:
        weight = volume / total if total > 0 else 1 / len(arrivals)
        for origin, origin_share in origins.items():
            for site, share in targets[origin].items():
                served[site] = served.get(site, 0.0) + weight * origin_share * share
    return served


def _queues(problem: PlacementProblem, index: int, replicas: tuple[int, ...], spread: _Spread) -> Shares:
    """The factor by which queueing stretches a service's run at each of its sites."""
    service = problem.services[index]
    hertz = dict.fromkeys(spread.nodes, 0.0)
    for node in replicas:
        hertz[problem.nodes.site.item(node)] += service.pod_cores * problem.nodes.frequency.item(node)
    offered = graph_of(problem).rates[index] * service.cycles
    utilisation = np.array([offered * share / hertz[site] for site, share in spread.sites.items()])
    return dict(zip(spread.sites, slowdown(utilisation).tolist(), strict=True))


def _work(
    problem: PlacementProblem, index: int, spread: _Spread, tenants: Counter[int], queues: Shares
) -> tuple[float, float]:
    """The mean seconds and joules of one run. Sharing a node and queueing cost time, but no energy."""
    nodes, cycles = problem.nodes, problem.services[index].cycles
    seconds = joules = 0.0
    for site, site_share in spread.sites.items():
        for node, node_share in spread.nodes[site].items():
            alone = site_share * node_share * cycles / nodes.frequency.item(node)
            stretch = 1.0 + nodes.sharing_overhead.item(node) * math.log(tenants[node])
            seconds += alone * stretch * queues.get(site, 1.0)
            joules += alone * nodes.core_power.item(node)
    return seconds, joules
