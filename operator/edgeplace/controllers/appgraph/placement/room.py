"""Room for a rollout, in which old and new pods exist together."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Self

import numpy as np

from edgeplace.controllers.appgraph.app import App
from edgeplace.scheduling.node_resources import NodeResources, spaces_for
from edgeplace_solvers.arrays import Floats
from edgeplace_solvers.placement.problem import Assignment, PlacementProblem


class Room:
    def __init__(self, app: App, free: Floats, occupied: list[Counter[int]]) -> None:
        self._app, self._free, self._occupied = app, free, occupied

    @classmethod
    def now(cls, app: App, resources: NodeResources) -> Self:
        """As the scheduler sees it, with pods that are terminating or on their way."""
        return cls(
            app,
            resources.free(app.resources),
            [Counter(resources.nodes_of(c.workload.ref)) for c in app.components],
        )

    @classmethod
    def at_rest(cls, app: App, assignment: Iterable[tuple[int, ...]]) -> Self:
        """With the app's pods on these nodes and nowhere else."""
        room = cls(app, app.problem.nodes.free.copy(), [Counter() for _ in app.components])
        for service, nodes in enumerate(assignment):
            room.add(service, nodes)
        return room

    def add(self, service: int, nodes: Iterable[int], sign: int = 1) -> None:
        for node in nodes:
            self._free[node] -= sign * self._app.problem.services[service].requests
            self._occupied[service][node] += sign

    def move(self, service: int, origin: Iterable[int], target: Iterable[int]) -> None:
        self.add(service, origin, -1)
        self.add(service, target)

    def spaces(self, service: int) -> Floats:
        """How many more of its pods each node has room for."""
        problem = self._app.problem
        spaces = spaces_for(problem.services[service].requests, self._free)
        for one, other in problem.conflicts:
            if service in (one, other):
                spaces[list(+self._occupied[one + other - service])] = 0
            if service == one == other:
                spaces = np.minimum(spaces, 1)
        return spaces

    def admits(self, service: int, origin: Iterable[int], target: Iterable[int], surge: bool) -> bool:
        """With `surge`, a node that keeps replicas needs a space too, for the new pod beside the old."""
        spaces, there = self.spaces(service), Counter(origin)
        return all(
            spaces[node] >= max(count - there[node], 0) + (surge and there[node] > 0)
            for node, count in Counter(target).items()
        )


def starts_at_once(app: App, resources: NodeResources, target: Assignment, services: Iterable[int]) -> bool:
    """Whether all these services have room on their new nodes before any old pod has left."""
    room = Room.now(app, resources)
    for service in services:
        bound = app.components[service].scheduled_on
        if not room.admits(service, bound, target[service], surge=False):
            return False
        room.add(service, (Counter(target[service]) - Counter(bound)).elements())
    return True


def without_vacated_room(app: App, resources: NodeResources, problem: PlacementProblem) -> PlacementProblem:
    """The problem in which the app's present pods keep their room, even those that are to move."""
    free = resources.free(app.resources)
    for service in problem.services:
        # The solver counts a fixed service's pods itself.
        for node in (service.current or ()) if service.fixed else ():
            free[node] += service.requests
    return replace(problem, nodes=replace(problem.nodes, free=np.minimum(free, problem.nodes.free)))
