"""A placement under construction, which only ever holds what fits."""

from collections import Counter

import numpy as np

from edgeplace_solvers.arrays import Bools, Ints
from edgeplace_solvers.placement.problem import Assignment, PlacementProblem
from edgeplace_solvers.placement.room import room_of


def keeps_apart(problem: PlacementProblem, index: int) -> bool:
    """Whether the choice of a service's nodes can crowd it."""
    service = problem.services[index]
    return (
        (service.most_per_node or service.replicas) < service.replicas
        or (service.avoided is not None and bool(service.avoided.any()))
        or any(index in pair for pair in problem.aversions)
    )


class Packing:
    """Starts with the fixed services in place.

    A service is placed by its anchor node: its replicas fill the anchor, then overflow to the other
    nodes of that site, those nearest in speed first. They overflow sooner where they would be crowded,
    and where nodes queue they take the nodes in turn.
    """

    def __init__(self, problem: PlacementProblem) -> None:
        self.problem = problem
        self.placed: dict[int, tuple[int, ...]] = {}
        """The replicas' nodes, for each service placed so far."""
        self.tenants = np.zeros(len(problem.nodes.site), dtype=np.int64)
        """How many distinct services each node holds."""
        self._room = room_of(problem)
        self.free = self._room.supply.copy()
        """What each node has left, in the columns of `Room.supply`."""
        for index, service in enumerate(problem.services):
            if service.fixed and service.current:
                self.put(index, service.current)

    def slots(self, service: int, wanted: int | None = None) -> Ints:
        """How many more replicas each node could take, of those `wanted`. By default that is all of them."""
        demand, rivals = self._room.demand[service], self._room.rivals[service]
        most = 1 if service in rivals else wanted or self.problem.services[service].replicas
        times = np.full(len(self.free), float(most))
        for column in np.flatnonzero(demand > 0).tolist():
            np.minimum(times, self.free[:, column] / demand[column], out=times)
        slots: Ints = np.maximum(times, 0).astype(np.int64) * self._room.eligible[service]
        for rival in rivals:
            slots[list(self.placed.get(rival, ()))] = 0
        return slots

    def anchors(self, service: int) -> Bools:
        """For every node, whether `fits` holds."""
        slots, site = self.slots(service), self.problem.nodes.site
        anchors: Bools = slots > 0
        if (replicas := self.problem.services[service].replicas) > 1:
            anchors &= np.bincount(site, weights=slots)[site] >= replicas
        return anchors

    def fits(self, service: int, anchor: int) -> bool:
        """Whether the anchor takes a replica of an unplaced service, and its site takes them all."""
        if self.problem.services[service].replicas > 1:
            return bool(self.anchors(service)[anchor])
        room = self._room
        columns = zip(room.demand[service].tolist(), self.free[anchor].tolist(), strict=True)
        return (
            bool(room.eligible[service, anchor])
            and all(demand <= free or demand <= 0 for demand, free in columns)
            and not any(anchor in self.placed.get(rival, ()) for rival in room.rivals[service])
        )

    def takes(self, service: int, replicas: tuple[int, ...]) -> bool:
        """Whether an unplaced service fits on exactly these nodes, at one site."""
        slots = self.slots(service)
        return (
            len(replicas) == self.problem.services[service].replicas
            and len(set(self.problem.nodes.site[list(replicas)].tolist())) == 1
            and all(count <= slots[node] for node, count in Counter(replicas).items())
        )

    def spread(self, service: int, anchor: int) -> tuple[int, ...]:
        """The nodes that `add` would use."""
        replicas = self.problem.services[service].replicas
        if replicas == 1:
            return (int(anchor),)
        nodes, slots = self.problem.nodes, self.slots(service)
        local = np.flatnonzero((nodes.site == nodes.site[anchor]) & (slots > 0))
        local = local[np.lexsort((np.abs(nodes.frequency[local] - nodes.frequency[anchor]), local != anchor))]
        if nodes.cores is None and not keeps_apart(self.problem, service):
            return tuple(sorted(np.repeat(local, slots[local])[:replicas].tolist()))
        taken = (np.arange(len(local)) == 0).astype(np.int64)
        for _ in range(min(replicas, slots[local].sum()) - 1):
            turns = taken * (nodes.cores is not None)
            taken[np.lexsort((turns, self.crowding(service, local, taken), taken >= slots[local]))[0]] += 1
        return tuple(sorted(np.repeat(local, taken).tolist()))

    def crowding(self, index: int, nodes: Ints, taken: Ints) -> Ints:
        """What one more replica would add to the crowding on each node, beside those that it has `taken`."""
        service = self.problem.services[index]
        added = (taken >= (service.most_per_node or service.replicas)).astype(np.int64)
        if service.avoided is not None:
            added += service.avoided[nodes]
        for pair in self.problem.aversions:
            if index in pair:
                added += (taken == 0) & np.isin(nodes, self.placed.get(sum(pair) - index, ()))
        return added

    def add(self, service: int, anchor: int) -> None:
        """Place a service on an anchor that `fits`."""
        self.put(service, self.spread(service, anchor))

    def put(self, service: int, replicas: tuple[int, ...]) -> None:
        """Place a service on exactly these nodes, unchecked."""
        self.placed[service] = tuple(sorted(replicas))
        self._count(service, replicas, 1)

    def remove(self, service: int) -> tuple[int, ...]:
        """Take a service out, and return its nodes, with which `put` undoes this."""
        replicas = self.placed.pop(service)
        self._count(service, replicas, -1)
        return replicas

    def unplaced(self) -> list[int]:
        return [service for service in range(len(self.problem.services)) if service not in self.placed]

    def assignment(self) -> Assignment:
        """The plan, once every service is placed."""
        return tuple(self.placed[service] for service in range(len(self.problem.services)))

    def _count(self, service: int, replicas: tuple[int, ...], sign: int) -> None:
        for node in set(replicas):
            self.free[node] -= sign * replicas.count(node) * self._room.demand[service]
            self.tenants[node] += sign
