"""When each app is next decided."""

import math
import time
from collections.abc import Callable, Collection, Iterable

from edgeplace.snapshot.base import Key

_APPS_A_PASS = 20
"""A pass is kept short, so that a lost node never waits behind a review of the whole cluster."""
_SLACK = 0.8
"""Readings come every interval, give or take. One that is a little early must not wait for the next."""
_PASSES_AN_INTERVAL = 2
_LEAST_SHARED_WAIT = 5.0


class WorkQueue:
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._due: dict[Key, float] = {}
        self._first: dict[Key, None] = {}
        self._urgent: set[Key] = set()
        self._decided: dict[Key, float] = {}
        self._cluster_due = math.inf

    @property
    def pressing(self) -> bool:
        return bool(self._urgent)

    def urgent(self, apps: Collection[Key]) -> None:
        """They get a pass to themselves, ahead of those that a wave of rollouts keeps waking."""
        self._urgent.update(apps)
        self.first(apps)

    def first(self, apps: Iterable[Key]) -> None:
        self._first |= dict.fromkeys(apps)

    def soon(self, apps: Iterable[Key]) -> None:
        for app in apps:
            self.at_most_every(app, 1.0)

    def together(self, apps: Iterable[Key], step: float) -> None:
        """At the next multiple of `step`, so that those that come meanwhile share a pass."""
        when = _next_multiple(self._clock(), step)
        for app in apps:
            self._due_by(app, when)

    def at_most_every(self, app: Key, interval: float) -> None:
        when = self._decided.get(app, -math.inf) + interval * _SLACK
        if when > self._clock() and interval >= _LEAST_SHARED_WAIT:
            when = _next_multiple(when, interval * (1 - _SLACK))  # So that apps that take turns share passes.
        self._due_by(app, max(when, self._clock()))

    def enqueue_cluster(self, delay: float = 0.0) -> None:
        """Ask for a pass even if no app is due, for the sake of sites, budgets and Jobs."""
        self._cluster_due = min(self._cluster_due, self._clock() + delay)

    def decided(self, app: Key, recheck: float) -> None:
        self._decided[app] = self._clock()
        # Apps with one interval fall due together, since each pass first surveys the whole cluster.
        step = recheck / _PASSES_AN_INTERVAL
        when = self._decided[app] + recheck
        self._due[app] = round(when / step) * step if recheck >= _LEAST_SHARED_WAIT else when

    def wait(self) -> float:
        """Seconds until there is something to do."""
        return 0.0 if self._first else min([self._cluster_due, *self._due.values()]) - self._clock()

    def take(self, existing: Collection[Key]) -> list[Key] | None:
        """The apps for a pass, or None if it is not time for one."""
        for app in (self._due.keys() | self._first.keys() | self._decided.keys()) - set(existing):
            self._forget(app)
            self._decided.pop(app, None)
        if self.wait() > 0:
            return None
        now = self._clock()
        due = sorted((app for app, when in self._due.items() if when <= now), key=self._due.__getitem__)
        apps = (sorted(self._urgent) or list(self._first | dict.fromkeys(due)))[:_APPS_A_PASS]
        for app in apps:
            self._forget(app)
        if self._cluster_due <= now:
            self._cluster_due = math.inf
        return apps

    def _due_by(self, app: Key, when: float) -> None:
        self._due[app] = min(self._due.get(app, math.inf), when)

    def _forget(self, app: Key) -> None:
        self._due.pop(app, None)
        self._first.pop(app, None)
        self._urgent.discard(app)


def _next_multiple(when: float, step: float) -> float:
    return math.ceil(when / step) * step
