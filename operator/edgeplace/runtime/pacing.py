"""Caps the share of a core that goes to looking for mere improvements."""

import math

from edgeplace.plan.solving import Priority

_OPTIONAL_SHARE = 1 / 5
_IDLE_SHARE = 1 / 50
_SAVED_UP = 7200.0
"""Two hours' idle share may be spent at once, so that a cluster soon comes to rest after one big change."""
_CALM = 5.0
"""Seconds without a move before idle work goes on. In a wave of moves, its answers would soon be stale."""
_AFTER_A_RESCUE = 2.0
"""Seconds in which its writes have the interpreter to themselves."""
_LONGEST_COUNTED = 3.0
"""A longer solve has probably paid for compiling, which will not happen again."""


class Pacing:
    def __init__(self) -> None:
        self._optional_from = self._idle_from = self._calm_from = -math.inf

    def wait(self, priority: Priority, now: float) -> float:
        """Seconds until a request of this priority may begin."""
        begins = {
            Priority.OPTIONAL: self._optional_from,
            Priority.IDLE: max(self._optional_from, self._idle_from, self._calm_from),
        }
        return max(begins.get(priority, now) - now, 0.0)

    def note_move(self, now: float) -> None:
        self._calm_from = now + _CALM

    def spend(self, priority: Priority, seconds: float, cpu_seconds: float, now: float) -> None:
        """A solve has just ended. Time that it spent waiting slows the next, but costs no savings."""
        seconds, cpu_seconds = min(seconds, _LONGEST_COUNTED), min(cpu_seconds, _LONGEST_COUNTED)
        if priority is Priority.URGENT:
            self._optional_from = max(self._optional_from, now + _AFTER_A_RESCUE)
        if priority >= Priority.OPTIONAL:
            self._optional_from = max(self._optional_from, now - seconds + seconds / _OPTIONAL_SHARE)
        if priority is Priority.IDLE:
            self._idle_from = max(self._idle_from, now - _SAVED_UP) + cpu_seconds / _IDLE_SHARE
