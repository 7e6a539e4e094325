"""A plan's load in the cluster's own names: what it uses, what fills first, and what is short."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from edgeplace.api.quantities import BANDWIDTH
from edgeplace.api.status import Headroom, LinkLoad, LoadStatus, SharedKind
from edgeplace.controllers.appgraph.app import App
from edgeplace_solvers.placement.load import Load, Use, cores_used
from edgeplace_solvers.placement.split import Split

_CLOSE = 1.1
"""The last bottleneck keeps the name until another has this much less headroom, or noise would swap them."""


@dataclass(frozen=True)
class Shared:
    """A node, CPU limit or link that a plan uses."""

    kind: SharedKind
    name: str
    use: Use
    bandwidth: float | None = None

    @property
    def shortage(self) -> str:
        if self.bandwidth is None:
            needed, there = f"{_rough(self.use.busy):g}", f"{self.use.capacity:g}"
            return f"{describe(self.kind, self.name)} needs {needed} cores and has {there}"
        needed, there = (
            BANDWIDTH.format(n) for n in (_rough(self.use.busy * self.bandwidth), self.bandwidth)
        )
        return f"{describe(self.kind, self.name)} needs {needed} and has {there}"


def describe(kind: SharedKind, name: str) -> str:
    return {"Node": "node", "CPULimit": "the CPU limit of", "Link": "the link"}[kind] + f" {name}"


def shared_by(app: App, load: Load) -> Iterator[Shared]:
    topology = app.topology
    for node, use in load.nodes.items():
        yield Shared("Node", topology.node_names[node], use)
    for (service, node), use in load.limits.items():
        yield Shared("CPULimit", f"{app.components[service].name} on {topology.node_names[node]}", use)
    for link, use in load.links.items():
        name = " -> ".join(topology.site_names[site] for site in link)
        yield Shared("Link", name, use, 8 / topology.network.seconds_per_byte.item(link))


def overloaded(app: App, load: Load) -> list[Shared]:
    """The fullest first."""
    full = (shared for shared in shared_by(app, load) if shared.use.overload)
    return sorted(full, key=lambda shared: -shared.use.overload)


def headroom_of(app: App, load: Load) -> Headroom | None:
    """None where no demand would fill anything."""
    ranked = sorted(shared_by(app, load), key=lambda shared: shared.use.headroom)
    if not ranked or math.isinf(factor := ranked[0].use.headroom):
        return None
    before = app.graph.status.headroom
    close = (shared for shared in ranked if shared.use.headroom <= factor * _CLOSE)
    first = next((s for s in close if before and (s.kind, s.name) == (before.kind, before.name)), ranked[0])
    return Headroom(factor=float(f"{factor:.3g}"), kind=first.kind, name=first.name)


def load_status(app: App, split: Split, load: Load) -> LoadStatus:
    """What other apps must allow for. Cores are at full speed, since a cap follows the load."""
    problem, topology = app.problem, app.topology
    cores: dict[str, float] = {}
    for index, shares in enumerate(split.work):
        service = problem.services[index]
        for node, share in shares.items():
            # A routed service's shares are uneven, but its pods are about as many on each node.
            steady = service.other_work * service.replicas / len(shares) / topology.frequency.item(node)
            name = topology.node_names[node]
            cores[name] = cores.get(name, 0.0) + cores_used(problem, index, node, share) + steady
    links = (
        LinkLoad(
            origin=topology.site_names[origin],
            to=topology.site_names[to],
            bits_per_second=8 * use.own / topology.network.seconds_per_byte.item(origin, to),
        )
        for (origin, to), use in sorted(load.links.items())
        if use.own
    )
    return LoadStatus(cores={name: used for name, used in sorted(cores.items()) if used}, links=tuple(links))


def _rough(figure: float) -> float:
    """Two digits, so that a condition's message is not rewritten with every reading."""
    return float(f"{figure:.2g}")
