"""Remembers the solver's answers, so that an unchanged problem is not solved again."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

from edgeplace.decide.solving import Answer, Request
from edgeplace.snapshot.base import Key
from edgeplace_solvers.placement.fit import violations


@dataclass
class _Entry:
    shape: bytes
    own_figures: bytes
    fingerprint: bytes
    answer: Answer
    used: bool = False


class Memo:
    def __init__(self) -> None:
        self._entries: dict[tuple[Key, str], _Entry] = {}

    def remember(self, request: Request, answer: Answer) -> None:
        self._entries[request.app, request.purpose] = _Entry(
            request.shape, request.own_figures, request.fingerprint, answer
        )

    def recall(self, request: Request) -> Answer | None:
        entry = self._entries.get((request.app, request.purpose))
        if entry is None or entry.shape != request.shape:
            return None
        # Figures may drift while the solver works. An answer is good once regardless, or none might ever be.
        if entry.used and entry.fingerprint != request.fingerprint:
            return None
        placement = entry.answer.placement
        if placement and violations(request.problem, placement.assignment):
            return None
        entry.used = True
        return entry.answer

    def has_placed(self, request: Request) -> bool:
        """Whether it has a plan for the same app and demand, though perhaps among other nodes."""
        entry = self._entries.get((request.app, request.purpose))
        return bool(entry and entry.answer.placement and entry.own_figures == request.own_figures)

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
