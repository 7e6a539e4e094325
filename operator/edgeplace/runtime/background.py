"""Solves placements off the control loop's thread, so that a slow one never delays a weight."""

import logging
import math
import threading
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

from edgeplace.plan.solutions import SolutionCache
from edgeplace.plan.solving import Answer, Priority, Request, Solver
from edgeplace.report.metrics import Telemetry
from edgeplace.runtime.pacing import Pacing
from edgeplace.snapshot.base import Key
from edgeplace_solvers.placement.problem import NoPlacementError

log = logging.getLogger(__name__)

_URGENT_LIMIT = 0.5
"""Seconds. Pods are down, so a good plan now beats the best one later, which is looked for afterwards."""
_PATIENCE = 1.0
"""Seconds: the most that a pass, with its weights, waits for rescues."""
_RETRY_FAULT = 15.0


@dataclass(frozen=True)
class Answered:
    app: Key
    priority: Priority


class BackgroundSolver:
    def __init__(
        self,
        solve: Callable[[Request, float], Answer],
        time_limit: float,
        on_answer: Callable[[Answered], None],
        telemetry: Telemetry,
    ) -> None:
        """`solve` takes a request and its time limit."""
        self._solve, self._time_limit = solve, time_limit
        self._on_answer, self._telemetry = on_answer, telemetry
        self._solutions = SolutionCache(counted=True)
        self._changed = threading.Condition()
        self._queue: dict[tuple[Key, str], Request] = {}
        self._running: dict[tuple[Key, str, bool], float] = {}
        """When each began, by app, purpose and urgency."""
        self._faults: dict[tuple[Key, str], float] = {}
        """When to ask again, where the answer is only that the solver raised."""
        self._awaited: Request | None = None
        self._pacing = Pacing()

    def for_a_pass(self) -> Solver:
        """It waits briefly for rescues. Each then knows of the room that those before it took."""
        patient_until = time.monotonic() + _PATIENCE
        return lambda request: self.ask(request, patient_until - time.monotonic() if request.urgent else 0.0)

    def ask(self, request: Request, patience: float = 0.0) -> Answer | None:
        """If there is no answer within `patience` seconds, `on_answer` is told when there is."""
        with self._changed:
            slot = (request.app, request.purpose)
            if self._faults.get(slot, math.inf) <= time.monotonic():
                del self._faults[slot]
                self._solutions.forget(*slot)
            if (answer := self._solutions.recall(request)) is not None:
                self._queue.pop(slot, None)
                return answer
            if (*slot, request.urgent) not in self._running:
                idle = request.priority is Priority.OPTIONAL and self._solutions.has_placed(request)
                self._queue[slot] = replace(request, priority=Priority.IDLE) if idle else request
                self._changed.notify_all()
            if patience > 0:
                self._awaited = request
                answer = self._changed.wait_for(lambda: self._solutions.recall(request), patience)
                self._awaited = None
            return answer

    def keep_only(self, apps: Collection[Key]) -> None:
        with self._changed:
            self._solutions.keep_only(apps)
            self._faults = {slot: when for slot, when in self._faults.items() if slot[0] in apps}
            self._queue = {slot: request for slot, request in self._queue.items() if slot[0] in apps}

    def note_move(self) -> None:
        with self._changed:
            self._pacing.note_move(time.monotonic())

    @property
    def backlog(self) -> int:
        with self._changed:
            return len(self._queue) + len(self._running)

    @property
    def longest_running(self) -> float:
        with self._changed:
            return time.monotonic() - min(self._running.values(), default=time.monotonic())

    def work(self, urgent_only: bool, stop: threading.Event) -> None:
        """One of two workers takes only urgent requests, so that they never wait behind a long search."""
        while not stop.is_set():
            if (request := self._take(urgent_only)) is None:
                continue
            started, used, urgent = time.monotonic(), time.thread_time(), request.urgent
            try:
                answer = self._solve(request, min(self._time_limit, _URGENT_LIMIT if urgent else math.inf))
            except Exception as error:
                log.exception("a solver failed", extra={"object": f"AppGraph {request.app}"})
                self._telemetry.errors.inc()
                answer = Answer(None, NoPlacementError(f"the solver failed: {error!r}"))
                with self._changed:
                    self._faults[request.app, request.purpose] = time.monotonic() + _RETRY_FAULT
            seconds = time.monotonic() - started
            self._telemetry.solves.labels(request.algorithm).observe(seconds)
            with self._changed:
                self._solutions.remember(request, answer)
                del self._running[request.app, request.purpose, urgent]
                self._pacing.spend(request.priority, seconds, time.thread_time() - used, time.monotonic())
                if request is not self._awaited:
                    self._on_answer(Answered(request.app, request.priority))
                self._changed.notify_all()

    def _take(self, urgent_only: bool) -> Request | None:
        with self._changed:
            request = min(self._queue.values(), key=lambda waiting: waiting.priority, default=None)
            if request is None or (urgent_only and not request.urgent):
                self._changed.wait(1.0)
                return None
            if rest := self._pacing.wait(request.priority, time.monotonic()):
                self._changed.wait(min(rest, 1.0))
                return None
            self._running[request.app, request.purpose, request.urgent] = time.monotonic()
            return self._queue.pop((request.app, request.purpose))
