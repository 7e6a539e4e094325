"""What a drawing of an app holds: a card for each vertex at each of its sites, and the wires between them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from typing import Literal

from edgeplace.api.quantities import DURATION
from edgeplace.cluster.topology import Topology
from edgeplace.controllers.appgraph.status.decision import Decision
from edgeplace.views.plan import counted
from edgeplace_solvers.placement.cost import critical_path, timeline
from edgeplace_solvers.placement.graph import graph_of, vertex_name

LaneKind = Literal["edge", "on battery", "cloud", "no nodes"]

_NOTABLE_PERCENT = 5


@dataclass(frozen=True)
class Card:
    vertex: int
    name: str
    site: str
    column: int
    critical: bool
    detail: str
    nodes: tuple[str, ...] = ()
    """Of a service's replicas at this site. A source or a sink has none."""


@dataclass(frozen=True)
class Lane:
    site: str
    kind: LaneKind
    cards: tuple[Card, ...]


@dataclass(frozen=True)
class Wire:
    tail: Card
    head: Card
    size: float
    critical: bool
    label: str
    percent: int | None = None
    """The weight that steers requests along it, if any does."""


def lanes_of(decision: Decision) -> list[Lane]:
    """The sites that the app uses, with the clouds first."""
    topology = decision.app.topology
    cards = defaultdict(list)
    for card in _cards(decision):
        cards[card.site].append(card)
    lanes = (Lane(site, _kind_of(topology.site_index[site], topology), tuple(cards[site])) for site in cards)
    return sorted(lanes, key=lambda lane: (lane.kind != "cloud", lane.site))


def _kind_of(site: int, topology: Topology) -> LaneKind:
    if site not in topology.site_of:
        return "no nodes"
    spec = topology.sites[site]
    return "cloud" if spec.tier == "Cloud" else "on battery" if spec.battery else "edge"


def wires_of(decision: Decision, lanes: Sequence[Lane]) -> Iterator[Wire]:
    problem, shares = decision.problem, decision.shares
    transfers = timeline(problem, decision.assignment, shares).transfer
    path = set(pairwise(critical_path(problem, decision.assignment, shares)))
    cards = defaultdict(list)
    for card in (card for lane in lanes for card in lane.cards):
        cards[card.vertex].append(card)
    sites = decision.app.topology.site_index
    for flow, seconds in zip(problem.flows, transfers, strict=True):
        pairs = list(product(cards[flow.tail], cards[flow.head]))
        critical = (flow.tail, flow.head) in path
        for tail, head in pairs:
            if flow.head not in shares or len(cards[flow.head]) == 1:
                label = DURATION.format(seconds, 3) if critical and seconds and len(pairs) == 1 else ""
                yield Wire(tail, head, flow.size, critical, label)
            elif percent := round(100 * shares[flow.head][sites[tail.site], sites[head.site]]):
                notable = percent >= _NOTABLE_PERCENT
                yield Wire(tail, head, flow.size, critical and notable, f"{percent}%" * notable, percent)


def _cards(decision: Decision) -> Iterator[Card]:
    problem, topology = decision.problem, decision.app.topology
    graph = graph_of(problem)
    run = timeline(problem, decision.assignment, decision.shares).run
    path = critical_path(problem, decision.assignment, decision.shares)
    columns: dict[int, int] = {}
    for vertex in graph.order:
        column = max((columns[problem.flows[flow].tail] + 1 for flow in graph.incoming[vertex]), default=0)
        columns[vertex], name, critical = column, vertex_name(problem, vertex), vertex in path
        if vertex in graph.terminal_site:
            is_source = vertex < len(problem.services) + len(problem.sources)
            note = f"source, {graph.rates[vertex]:.4g}/s" if is_source else "sink"
            site_name = topology.site_names[graph.terminal_site[vertex]]
            yield Card(vertex, name, site_name, column, critical, note)
            continue
        replicas = decision.assignment[vertex]
        sites = sorted(topology.sites_of(replicas))
        # Across several sites the time is a mean, and belongs to none of them.
        took = f" · {DURATION.format(run[vertex], 3)}" if len(sites) == 1 else ""
        for site in sites:
            nodes = topology.names(node for node in replicas if topology.site_of[node] == site)
            yield Card(
                vertex, name, topology.site_names[site], column, critical, counted(nodes) + took, nodes
            )
