"""A value of the objective that no plan can beat."""

from dataclasses import replace

import numpy as np

from edgeplace_solvers.arrays import Bools, Floats
from edgeplace_solvers.placement.cost import TOLERANCE, meets_deadline, objective_value
from edgeplace_solvers.placement.graph import graph_of
from edgeplace_solvers.placement.money import with_prices_as_energy
from edgeplace_solvers.placement.packing import Packing
from edgeplace_solvers.placement.problem import Cost, Objective, Pattern, PlacementProblem
from edgeplace_solvers.placement.queues import cycle_seconds
from edgeplace_solvers.placement.room import room_of
from edgeplace_solvers.placement.waits import Wait, arrivals, site_minima, waits_of

LATENESS_PRICES = (0.25, 1.0, 4.0)
"""Multiples of a known plan's energy over the deadline. Any price gives a valid bound."""


def lower_bound(problem: PlacementProblem, known: Cost) -> float:
    """If the `known` plan meets the deadline, this bounds the plans that do. Otherwise it bounds all."""
    if problem.objective is Objective.COST:
        return lower_bound(with_prices_as_energy(problem), replace(known, energy=known.money))
    relaxation = _Relaxation(problem)
    latency = 0.0 if problem.objective is Objective.ENERGY else relaxation.latency()
    energy = relaxation.least_total(problem.nodes.core_power / problem.nodes.frequency)
    if problem.deadline and problem.objective is not Objective.LATENCY and meets_deadline(problem, known):
        deadline = problem.deadline * (1 + TOLERANCE)
        prices = [multiple * known.energy / deadline for multiple in LATENESS_PRICES if known.energy]
        energy = max([energy, *(relaxation.priced_energy(price) - price * deadline for price in prices)])
    return min(objective_value(problem, cost) for cost in (Cost(latency, energy, 0.0), known))


class _Relaxation:
    """Of all queues, only other work on a node is counted. The app's own load can only add to the waits."""

    def __init__(self, problem: PlacementProblem) -> None:
        self._problem, self._graph, self._packing = problem, graph_of(problem), Packing(problem)
        self._possible = [self._possible_nodes(index) for index in range(len(problem.services))]

    def latency(self) -> float:
        problem = self._problem
        quickest = self._least_path(
            problem, [service.cycles * cycle_seconds(problem) for service in problem.services]
        )
        if problem.pattern is Pattern.PIPELINE:
            return quickest
        return max(quickest, self.least_total(cycle_seconds(problem)))

    def priced_energy(self, price: float) -> float:
        """The least energy + price x latency.

        Every service pays for its most efficient node, and what it spends beyond that counts as delay.
        """
        problem, nodes, network = self._problem, self._problem.nodes, self._problem.network
        per_cycle = nodes.core_power / nodes.frequency
        floor, runs = 0.0, []
        for service, weight, possible in zip(
            problem.services, self._graph.weights, self._possible, strict=False
        ):
            least = per_cycle[possible].min()
            floor += weight * service.cycles * least
            runs.append(service.cycles * (per_cycle - least + price * cycle_seconds(problem)))
        per_byte = price * network.seconds_per_byte + network.joules_per_byte
        priced = replace(network, latency=price * network.latency, seconds_per_byte=per_byte)
        return floor + self._least_path(replace(problem, network=priced), runs)

    def _least_path(self, problem: PlacementProblem, runs: list[Floats]) -> float:
        """Give each vertex its best node for each one that waits for it, however full that node gets."""
        waits = waits_of(self._problem)
        done: dict[int, Floats] = {}
        for vertex in waits.order:
            ends = [
                wait.times * self._wait(problem, vertex, wait, done[wait.awaited])
                for wait in waits.of[vertex]
            ]
            if vertex in self._graph.terminal_site:
                done[vertex] = waits.total(ends, 1)
            else:
                done[vertex] = waits.total(ends, len(runs[vertex])) + self._pooled(vertex, runs[vertex])
        weights = self._graph.weights
        roots = (weights[root] * done[root].min(keepdims=True) for root in waits.roots if weights[root])
        return float(waits.total(roots, 1)[0])

    def least_total(self, per_cycle: Floats) -> float:
        """The least sum of cycles x `per_cycle`, if a service could be split but resources still ran out."""
        services, room = self._problem.services, room_of(self._problem)
        work = np.array([service.cycles for service in services]) * self._graph.weights[: len(services)]
        alone = work * [per_cycle[possible].min() for possible in self._possible]
        movable = np.array(self._packing.unplaced(), dtype=np.int64)
        if not len(movable):
            return float(alone.sum())
        usable = np.flatnonzero(np.any([self._possible[index] for index in movable], axis=0))
        usable = usable[np.argsort(per_cycle[usable])]
        needs = room.demand[movable].T * [services[index].replicas for index in movable]
        shared = (
            _pour(work[movable], need, per_cycle[usable], supply)
            for need, supply in zip(needs, self._packing.free[usable].T, strict=True)
        )
        return float(np.delete(alone, movable).sum() + max(alone[movable].sum(), *shared))

    def _possible_nodes(self, service: int) -> Bools:
        if service in self._packing.placed:
            return np.isin(np.arange(len(self._packing.free)), self._packing.placed[service])
        return self._packing.anchors(service)

    def _pooled(self, service: int, by_node: Floats) -> Floats:
        """Infinite where a service cannot be. A mean over replicas is no less than its least term."""
        by_node = np.where(self._possible[service], by_node, np.inf)
        if service in self._packing.placed:
            least = by_node.min()
        elif self._problem.services[service].replicas > 1:
            least = site_minima(self._problem, by_node)[self._problem.nodes.site]
        else:
            return by_node
        return np.where(self._possible[service], least, np.inf)

    def _wait(self, problem: PlacementProblem, waiter: int, wait: Wait, done: Floats) -> Floats:
        """When a wait ends at the earliest: on each node, or at the one place of a source or a sink."""
        terminals = self._graph.terminal_site
        if wait.awaited in terminals:
            by_site = np.where(
                np.arange(len(problem.network.latency)) == terminals[wait.awaited], done, np.inf
            )
        else:
            by_site = site_minima(problem, done)
        over_network: Floats = arrivals(problem, wait, by_site).min(axis=1)
        if waiter in terminals:
            return over_network[[terminals[waiter]]]
        ends = over_network[problem.nodes.site]
        if wait.awaited not in terminals:
            ends = np.where(self._can_share(waiter, wait.awaited), np.minimum(ends, done), ends)
        return self._pooled(waiter, ends)

    def _can_share(self, one: int, other: int) -> Bools:
        room = room_of(self._problem)
        both = room.demand[[index for index in (one, other) if index not in self._packing.placed]].sum(axis=0)
        fits: Bools = ((both <= self._packing.free) | (both <= 0)).all(axis=1)
        return fits


def _pour(work: Floats, need: Floats, price: Floats, supply: Floats) -> float:
    """Fill the cheapest nodes with the services that do most work per unit of one resource."""
    free_riders = float(work[need <= 0].sum() * price[0])
    work, need = work[need > 0], need[need > 0]
    densest = np.argsort(-work / need)
    used, worked = np.cumsum([0.0, *need[densest]]), np.cumsum([0.0, *work[densest]])
    held = np.interp(np.cumsum(np.clip(supply, 0.0, used[-1])), used, worked)
    return free_riders + float(np.diff(held, prepend=0.0) @ price)
