"""Which of a site's nodes should take a service's next replica, by an estimate that evaluates no plan."""

import math
from bisect import insort
from collections import Counter
from typing import NamedTuple

import numpy as np

from edgeplace_solvers.arrays import Ints
from edgeplace_solvers.placement.graph import graph_of
from edgeplace_solvers.placement.problem import (
    NO_PATH_SECONDS,
    Assignment,
    Objective,
    Pattern,
    PlacementProblem,
)
from edgeplace_solvers.queueing import core_stretch

_STEP = 0.02
"""Costs within about this share are tied, so that noise in the measured load seldom changes an order."""


class Seat(NamedTuple):
    """A place for one more replica. The least is the best."""

    crowding: int
    overloaded: bool
    cost: int
    beside: int
    """How many of the service's replicas the node has already."""
    node: int


class Neighbours:
    """What the rest of an assignment means to one service, node by node."""

    def __init__(self, problem: PlacementProblem, assignment: Assignment, index: int) -> None:
        self.problem, self.service = problem, problem.services[index]
        rates = graph_of(problem).rates
        # Autoscalers hold a replica's load steady, so it is taken to be the same at any number of them.
        self._own_hertz = (
            rates[index] * self.service.cycles / (len(assignment[index]) or self.service.replicas)
        )
        self._own_hertz += self.service.other_work
        self._hertz: dict[int, float] = {}
        self._tenants: dict[int, list[int]] = {}
        for other, (service, replicas) in enumerate(zip(problem.services, assignment, strict=True)):
            for node in replicas if other != index else ():
                hertz = rates[other] * service.cycles / len(replicas) + service.other_work
                self._hertz[node] = self._hertz.get(node, 0.0) + hertz
                if other not in self._tenants.setdefault(node, []):
                    self._tenants[node].append(other)
        self._shunned = {sum(pair) - index for pair in problem.aversions if index in pair}
        self._exchanges = [
            (flow, assignment[other])
            for flow in problem.flows
            if index in (flow.tail, flow.head) and (other := flow.tail + flow.head - index) < len(assignment)
        ]

    def shortlist(self, nodes: Ints, count: int) -> list[int]:
        """Of many nodes, those that could be among the best `count`: the app's own, and the quickest."""
        if len(nodes) <= count:
            return list(nodes.tolist())
        every = self.problem.nodes
        cost = 1 / every.frequency[nodes]
        if self.problem.objective is Objective.ENERGY:
            cost = cost * every.core_power[nodes]
        elif self.problem.objective is Objective.BALANCED:
            cost = cost**2 * every.core_power[nodes]
        if every.cores is not None:
            # A one-server queue overstates the wait, but puts the nodes in much the same order.
            cost = cost / np.maximum(every.spare_cores[nodes] / every.cores[nodes], 1e-6)
        avoided = np.zeros(len(nodes)) if self.service.avoided is None else self.service.avoided[nodes]
        ranked = nodes[np.lexsort((cost, avoided))].tolist()
        shared = self._tenants.keys() & ranked
        return [*shared, *[node for node in ranked[: count + len(shared)] if node not in shared][:count]]

    def seat(self, node: int, beside: int) -> Seat:
        problem, nodes, service = self.problem, self.problem.nodes, self.service
        tenants, hertz = self._tenants.get(node, ()), nodes.frequency.item(node)
        alone = max(service.cycles, 1.0) / hertz
        seconds = alone * (1 + nodes.sharing_overhead.item(node) * math.log(len(tenants) + 1))
        overloaded = False
        if nodes.cores is not None:
            cores, work = nodes.cores.item(node), self._hertz.get(node, 0.0) + (beside + 1) * self._own_hertz
            busy = cores - nodes.spare_cores.item(node) + work / hertz
            # The curve is level once a node is full, where less overload must still be better.
            seconds *= core_stretch(cores, busy) * max(busy / cores, 1.0)
            overloaded = busy >= cores
        joules = alone * nodes.core_power.item(node)
        cost = seconds + self._on_the_lan(node) + problem.energy_price * joules
        if joules and problem.objective is not Objective.LATENCY:
            cost = joules if problem.objective is Objective.ENERGY else cost * joules
        crowding = max(beside + 1 - (service.most_per_node or beside + 1), 0)
        crowding += service.avoided is not None and service.avoided.item(node)
        crowding += len(self._shunned.intersection(tenants))
        return Seat(crowding, overloaded, round(math.log(cost) / _STEP), beside, node)

    def _on_the_lan(self, node: int) -> float:
        """The seconds of a replica's exchanges with other services, which are free within a node."""
        network, site = self.problem.network, self.problem.nodes.site.item(node)
        latency, per_byte = network.latency.item(site, site), network.seconds_per_byte.item(site, site)
        answered, seconds = self.problem.pattern is Pattern.CALLS, 0.0
        for flow, replicas in self._exchanges:
            once = (1 + answered) * latency + (flow.size + answered * flow.response_size) * per_byte
            seconds += once * (1 - replicas.count(node) / (len(replicas) or 1))
        return min(seconds, NO_PATH_SECONDS)


class Seats:
    """One site's places for further replicas. `room` says how many each node may get, beside those `held`."""

    def __init__(self, neighbours: Neighbours, room: dict[int, int], held: Counter[int]) -> None:
        self._neighbours, self._room = neighbours, dict(room)
        self._open = sorted(neighbours.seat(node, held[node]) for node in room)

    def __bool__(self) -> bool:
        return bool(self._open)

    def nodes(self) -> list[int]:
        """Best first."""
        return [seat.node for seat in self._open]

    def best(self, replicas: int) -> Seat:
        """For the replica that makes this many. No node gets more than half of them if another has room."""
        first = self._open[0]
        if 2 * first.beside < replicas:
            return first
        return min(self._open, key=lambda seat: (seat.crowding, 2 * seat.beside >= replicas, seat))

    def take(self, seat: Seat) -> None:
        self._open.remove(seat)
        self._room[seat.node] -= 1
        if self._room[seat.node]:
            insort(self._open, self._neighbours.seat(seat.node, seat.beside + 1))
