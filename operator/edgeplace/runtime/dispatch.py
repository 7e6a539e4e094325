"""Makes a pass's sequences of writes, several at a time, and reports how each write fared."""

import logging
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import NamedTuple

from edgeplace.api.reasons import EventReason
from edgeplace.plan.writes import Write
from edgeplace.report.events import EventPoster
from edgeplace.report.metrics import Telemetry
from edgeplace.runtime.retries import REFUSAL, Retries, backoff_for
from edgeplace.runtime.writer import Outcome, Writer

log = logging.getLogger(__name__)

_MOVES = (
    EventReason.PINNED,
    EventReason.MOVED,
    EventReason.ROLLED_BACK,
    EventReason.UNPINNED,
    EventReason.WIDENED,
)


@dataclass(frozen=True)
class Refusal:
    subject: str
    status: int
    message: str = field(compare=False)
    """It may hold a port or a request's id, which does not make it another refusal."""


class Result(NamedTuple):
    retry: float | None
    """Seconds until it is to be tried again, if any write is left unmade."""
    refusal: Refusal | None


class Dispatcher:
    """Only the requests run on its threads. All that it remembers is touched by the caller's alone."""

    def __init__(
        self,
        writer: Writer,
        concurrency: int,
        events: EventPoster,
        telemetry: Telemetry,
        on_move: Callable[[], None],
    ) -> None:
        self._writer, self._events, self._telemetry, self._on_move = writer, events, telemetry, on_move
        self._threads = ThreadPoolExecutor(concurrency, "writer")
        self._outage_reported = False
        self.retries = Retries()

    def make(
        self, sequences: Sequence[tuple[Hashable, Sequence[Write]]], interrupted: Callable[[], bool]
    ) -> Iterator[Result | None]:
        """For each subject and its writes, in order. None is for those that it did not begin.

        The first is always made, so that interruptions cannot stop everything.
        """

        def attempt(turn: int, due: list[Write]) -> list[Outcome] | None:
            return None if turn and interrupted() else self._writer.make(due)

        due = [self.retries.due(subject, writes) for subject, writes in sequences]
        attempts = self._threads.map(attempt, range(len(due)), due)
        for (subject, writes), outcomes in zip(sequences, attempts, strict=True):
            yield None if outcomes is None else self._result(subject, writes, outcomes)

    def _result(self, subject: Hashable, writes: Sequence[Write], outcomes: Sequence[Outcome]) -> Result:
        refusal = None
        for outcome in outcomes:
            self._report(outcome)
            if (error := outcome.error) and backoff_for(error) is REFUSAL:
                target = f"{outcome.write.kind} {outcome.write.key.name}"
                refusal = Refusal(target, error.status, f"{target}: {error}")
        return Result(self.retries.note(subject, writes, outcomes), refusal)

    def _report(self, outcome: Outcome) -> None:
        write, error = outcome.write, outcome.error
        result = "ok" if error is None else "conflict" if error.outdated else "error"
        self._telemetry.writes.labels(write.kind, write.action, result).inc()
        fields = {"object": f"{write.kind} {write.key}", "action": write.action}
        if error is not None:
            # An outage fails every write every few seconds, and is news once.
            quiet = error.outdated or (error.transient and self._outage_reported)
            self._outage_reported |= error.transient and not quiet
            log.log(logging.DEBUG if quiet else logging.WARNING, f"a write failed: {error}", extra=fields)
            return
        if self._outage_reported:
            self._outage_reported = False
            log.info("writes succeed again")
        log.debug("written", extra=fields)
        for event in write.events:
            self._events.post(event)
            if event.reason in _MOVES:
                self._on_move()
                self._telemetry.moves.labels(*event.subject.key, event.reason).inc()
