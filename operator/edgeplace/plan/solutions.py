"""Remembers the solver's answers, so that it is only asked again when it could say something new."""

from collections.abc import Callable, Collection

import numpy as np

from edgeplace.plan.solving import Answer, Request
from edgeplace.snapshot.base import Key
from edgeplace.snapshot.readings import within_noise
from edgeplace_solvers.placement.cost import evaluate
from edgeplace_solvers.placement.fit import violations
from edgeplace_solvers.placement.problem import Placement

_FREED = 1.15
"""A node or link with this many times the idle share that it had may be part of a better plan."""
_SLOWER, _MUCH_SLOWER = 1.05, 1.25
"""What others' load may do to a plan's latency before it is solved again, or not even used once."""


class _Entry:
    """It keeps no problem, which would keep a whole network alive for each app."""

    def __init__(self, request: Request, answer: Answer, counted: bool) -> None:
        self.demand, self.rates, self.counted = request.demand, request.rates, counted
        self.layout, self.own_figures, self.costs = request.layout, request.own_figures, request.costs
        self.allowed, self.room = request.allowed, request.room
        self.idle, self.idle_links = request.idle, request.idle_links
        self.latency = _latency(request, answer.placement) if answer.placement else 0.0
        self.hurried = request.urgent
        self.answer, self.used = answer, False

    def answers(self, request: Request) -> bool:
        if self.layout != request.layout or (self.hurried and not request.urgent):
            return False
        # The best plan stays the best while choices are only taken away. A failure's reasons do not.
        placement = self.answer.placement
        covers = np.greater_equal if placement else np.equal
        if not covers(self.allowed, request.allowed).all():
            return False
        # Figures may drift while the solver works. An answer is good once regardless, or none might ever be.
        if self.used and not (self.costs == request.costs and covers(self.room, request.room).all()):
            return False
        if self.used and not self.has_demand_of(request):
            return False
        if placement is None:
            return True
        if violations(request.problem, placement.assignment) or (self.used and self._has_freed(request)):
            return False
        latency = _latency(request, placement)
        if self.used and self.demand != request.demand and latency * _SLOWER < self.latency:
            return False  # Where queues are long, even a small fall in demand may call for another plan.
        # Another app may have taken the same idle node while the solver worked.
        return latency <= self.latency * (_SLOWER if self.used else _MUCH_SLOWER)

    def has_demand_of(self, request: Request) -> bool:
        if self.demand == request.demand:
            return True
        planned = self.answer.placement is not None
        return self.counted and planned and all(map(within_noise, self.rates, request.rates))

    def _has_freed(self, request: Request) -> bool:
        links = (request.idle_links.get(link, 1.0) > idle * _FREED for link, idle in self.idle_links.items())
        return bool((request.idle > self.idle * _FREED).any()) or any(links)


def _latency(request: Request, placement: Placement) -> float:
    return evaluate(request.problem, placement.assignment).latency


class SolutionCache:
    def __init__(self, counted: bool = False) -> None:
        """With `counted`, rates come from counting real requests, and their noise is no reason to solve."""
        self._counted = counted
        self._entries: dict[tuple[Key, str], _Entry] = {}

    def remember(self, request: Request, answer: Answer) -> None:
        self._entries[request.app, request.purpose] = _Entry(request, answer, self._counted)

    def recall(self, request: Request) -> Answer | None:
        entry = self._entries.get((request.app, request.purpose))
        if entry is None or not entry.answers(request):
            return None
        entry.used = True
        return entry.answer

    def forget(self, app: Key, purpose: str) -> None:
        self._entries.pop((app, purpose), None)

    def has_placed(self, request: Request) -> bool:
        """Whether it has a plan for the same app and demand, though perhaps among other nodes."""
        entry = self._entries.get((request.app, request.purpose))
        if entry is None or entry.hurried:
            return False
        same = entry.own_figures == request.own_figures and entry.has_demand_of(request)
        return same and entry.answer.placement is not None

    def keep_only(self, apps: Collection[Key]) -> None:
        self._entries = {key: entry for key, entry in list(self._entries.items()) if key[0] in apps}

    def around(self, solve: Callable[[Request], Answer]) -> Callable[[Request], Answer]:
        """A solver that answers at once, from memory where it can."""

        def solver(request: Request) -> Answer:
            if (answer := self.recall(request)) is None:
                self.remember(request, answer := solve(request))
                self._entries[request.app, request.purpose].used = True
            return answer

        return solver
