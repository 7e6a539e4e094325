"""When a write that failed is sent again.

Passes come for many reasons, and each finds the same write still to be made. So it is the write that waits,
and not the pass: whatever else the app needs goes out meanwhile.
"""

import time
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass

from edgeplace.kube import ApiError
from edgeplace.plan.writes import Write
from edgeplace.runtime.writer import Outcome


@dataclass(frozen=True)
class Backoff:
    """Seconds to wait, doubling with each failure in a row."""

    first: float
    longest: float

    def after(self, failures: int) -> float:
        return min(self.first * 2.0 ** min(failures - 1, 32), self.longest)


CONFLICT, OUTAGE, REFUSAL = Backoff(0.5, 16.0), Backoff(2.0, 16.0), Backoff(15.0, 300.0)

_MEMORY = 900.0
"""A sequence that has not been tried for this long is no longer wanted."""


def backoff_for(error: ApiError) -> Backoff:
    return CONFLICT if error.outdated else OUTAGE if error.transient else REFUSAL


@dataclass(frozen=True)
class _Failure:
    backoff: Backoff
    count: int
    until: float
    unmade: frozenset[Hashable]


class Retries:
    """A subject is what a sequence of writes is for: an app, or some other object."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._failures: dict[Hashable, _Failure] = {}

    def due(self, subject: Hashable, writes: Sequence[Write]) -> list[Write]:
        """Those to send now. A new write never waits, and takes along those that it depends on."""
        failure = self._failures.get(subject)
        if failure is None or failure.until <= self._clock():
            return list(writes)
        due: list[Write] = []
        for write in reversed(writes):
            if _identity(write) not in failure.unmade or (write.gate and due):
                due.append(write)
        return due[::-1]

    def note(self, subject: Hashable, writes: Sequence[Write], outcomes: Sequence[Outcome]) -> float | None:
        """Seconds until those of `writes` that were not made are due, or None if all were made."""
        now, before = self._clock(), self._failures.pop(subject, None)
        made = {_identity(outcome.write) for outcome in outcomes if outcome.error is None}
        if not (unmade := frozenset(map(_identity, writes)) - made):
            return None
        if backoffs := [backoff_for(outcome.error) for outcome in outcomes if outcome.error]:
            backoff = min(backoffs, key=lambda each: each.first)
            count = before.count + 1 if before and before.backoff is backoff else 1
            self._failures = {s: f for s, f in self._failures.items() if now < f.until + _MEMORY}
            before = _Failure(backoff, count, now + backoff.after(count), unmade)
        if before is None:
            return None
        self._failures[subject] = before
        return max(before.until - now, 0.0)

    def forget(self, subjects: Iterable[Hashable]) -> None:
        for subject in subjects:
            self._failures.pop(subject, None)


def _identity(write: Write) -> Hashable:
    """Annotations and statuses hold the time, which would make every try look new, so events stand in."""
    metadata, news = write.body.get("metadata", {}), tuple(event.reason for event in write.events)
    change = tuple(metadata), repr(write.body.get("spec")), news
    return write.action, write.kind, write.key, metadata.get("resourceVersion"), change
