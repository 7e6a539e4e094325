"""An order of moves in which each has room when its turn comes."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from edgeplace.controllers.appgraph.app import App
from edgeplace.controllers.appgraph.placement.room import Room
from edgeplace_solvers.arrays import Floats


@dataclass(frozen=True)
class Step:
    service: int
    nodes: tuple[int, ...]
    manner: Literal["direct", "detour", "together"] = "direct"
    """A detour parks a service so that another can pass. Services that stop first can swap together."""


def surges(app: App, service: int, urgent: Collection[int]) -> bool:
    """Whether its rollout needs room beside its own old pods. An urgent move makes do without."""
    component, pinning = app.components[service], app.components[service].pinning
    if (
        not pinning.restarts_every_pod
        or pinning.stops_first
        or service in urgent
        or not component.scheduled_on
    ):
        return False
    # A Strict pin makes a new pod wait for the old one's room. With standbys it would settle for one of them.
    return pinning.max_unavailable == 0 or app.graph.spec.placement.enforcement == "Standby"


def origin_of(app: App, service: int) -> tuple[int, ...]:
    component = app.components[service]
    return (
        (component.effective_nodes or ())
        if component.pinning.pin and component.pods
        else component.scheduled_on
    )


def sequence(app: App, targets: Mapping[int, tuple[int, ...]], urgent: Collection[int]) -> list[Step] | None:
    """None if the moves block one another, and no node has room to break the deadlock."""
    origins = [origin_of(app, service) for service in range(len(app.components))]
    room = Room.at_rest(app, origins)
    waiting = sorted(targets, key=lambda service: service not in urgent)
    steps: list[Step] = []

    def can_go(service: int) -> bool:
        return room.admits(service, origins[service], targets[service], surges(app, service, urgent))

    def detour() -> Step | None:
        wanted = [node for service in waiting for node in targets[service]]
        for service in waiting:
            origin = origins[service]
            spaces = room.spaces(service) * app.components[service].allowed
            spaces[[*origin, *wanted]] = 0
            if len(app.topology.sites_of(origin)) != 1 or not (
                nodes := _parking(app, service, origin, spaces)
            ):
                continue
            room.add(service, origin, -1)
            helps = any(can_go(other) for other in waiting if other != service)
            room.add(service, origin)
            if helps:
                return Step(service, nodes, "detour")
        return None

    while waiting:
        if (service := next(filter(can_go, waiting), None)) is not None:
            step = Step(service, targets[service])
            waiting.remove(service)
        elif found := detour():
            step = found
        elif all(app.components[s].pinning.stops_first or not app.components[s].ready_on for s in waiting):
            return [*steps, *(Step(service, targets[service], "together") for service in waiting)]
        else:
            return None
        room.move(step.service, origins[step.service], step.nodes)
        origins[step.service] = step.nodes
        steps.append(step)
    return steps


def _parking(app: App, index: int, origin: tuple[int, ...], spaces: Floats) -> tuple[int, ...]:
    """Nodes at the nearest site that has these spaces for every replica, with the replicas still apart."""
    service, sites = app.problem.services[index], app.problem.nodes.site
    slots = np.minimum(spaces, service.most_per_node or service.replicas).astype(np.int64)
    enough = np.bincount(sites, slots, len(app.problem.network.latency)) >= service.replicas
    distance = np.where(enough, app.problem.network.latency[sites[origin[0]]], np.inf)
    if not np.isfinite(distance.min()):
        return ()
    nodes = np.flatnonzero(sites == distance.argmin())
    nodes = nodes[np.argsort(-slots[nodes], kind="stable")]
    return tuple(sorted(np.repeat(nodes, slots[nodes])[: service.replicas].tolist()))
