"""Location and order genes, and the operators that keep every order valid (Algorithms 2 and 4 to 7)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edgeplace_solvers.arrays import Ints


@dataclass(frozen=True, eq=False)
class Plan:
    """Tasks are numbered through all the applications, one application after another."""

    location: Ints
    """By task."""
    order: Ints
    """Each application's tasks in the order that they run, one application after another."""


class Genetics:
    """The operators for some applications, each given as the predecessors of each of its tasks."""

    def __init__(self, applications: Sequence[Sequence[Sequence[int]]], locations: int) -> None:
        self._locations = locations
        self._sizes = np.array([len(tasks) for tasks in applications])
        self.bounds: Ints = np.cumsum([0, *self._sizes])
        """Application `a` has the tasks from `bounds[a]` up to `bounds[a + 1]`."""
        self.predecessors = [
            [first + task for task in before]
            for first, tasks in zip(self.bounds.tolist(), applications, strict=False)
            for before in tasks
        ]
        self._successors: list[list[int]] = [[] for _ in self.predecessors]
        for task, before in enumerate(self.predecessors):
            for predecessor in before:
                self._successors[predecessor].append(task)
        self._position = np.arange(self.bounds[-1]) - np.repeat(self.bounds[:-1], self._sizes)

    def random_locations(self, rng: np.random.Generator) -> Ints:
        return rng.integers(self._locations, size=len(self.predecessors))

    def random_order(self, rng: np.random.Generator) -> Ints:
        """Each next task is drawn from those whose predecessors are all in the order."""
        waiting_for = [len(before) for before in self.predecessors]
        draws = rng.random(len(waiting_for)).tolist()
        order: list[int] = []
        for first, end in zip(self.bounds[:-1], self.bounds[1:], strict=True):
            ready = [task for task in range(first, end) if not waiting_for[task]]
            while ready:
                order.append(ready.pop(int(draws[len(order)] * len(ready))))
                for successor in self._successors[order[-1]]:
                    waiting_for[successor] -= 1
                    if not waiting_for[successor]:
                        ready.append(successor)
        return np.array(order)

    def offspring(self, one: Plan, other: Plan, rng: np.random.Generator) -> Plan:
        return self.mutate(self.cross(one, other, rng), rng)

    def cross(self, one: Plan, other: Plan, rng: np.random.Generator) -> Plan:
        """Each application takes `other`'s genes up to a cut. The remaining tasks keep `one`'s order."""
        cuts = rng.random((2, len(self._sizes))) * self._sizes
        location_head, order_head = self._position <= np.repeat(cuts, self._sizes, axis=1)
        remaining = np.ones(len(order_head), dtype=np.bool_)
        remaining[other.order[order_head]] = False
        order = other.order.copy()
        order[~order_head] = one.order[remaining[one.order]]
        return Plan(np.where(location_head, other.location, one.location), order)

    def mutate(self, plan: Plan, rng: np.random.Generator) -> Plan:
        """On average one application mutates: one of its tasks changes location, and one moves in order."""
        mutant = Plan(plan.location.copy(), plan.order.copy())
        for application in np.flatnonzero(rng.random(len(self._sizes)) < 1 / len(self._sizes)).tolist():
            first, end = self.bounds[application : application + 2].tolist()
            for task in np.flatnonzero(rng.random(end - first) < 1 / (end - first)).tolist():
                mutant.location[first + task] = rng.integers(self._locations)
            mutant.order[first:end] = self._moved(plan.order[first:end].tolist(), rng)
        return mutant

    def _moved(self, order: list[int], rng: np.random.Generator) -> list[int]:
        """Move one inner task elsewhere between its last predecessor and its first successor."""
        if len(order) < 3:
            return order
        was = int(rng.integers(1, len(order) - 1))
        task = order.pop(was)
        earliest = max(map(order.index, self.predecessors[task]), default=-1) + 1
        latest = min(map(order.index, self._successors[task]), default=len(order))
        places = [place for place in range(earliest, latest + 1) if place != was] or [was]
        order.insert(places[rng.integers(len(places))], task)
        return order
