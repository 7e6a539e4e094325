"""The one thread that decides and writes. Apps share nodes and budgets, so they take turns."""

import logging
import threading
import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field

from edgeplace.api.reasons import EventReason
from edgeplace.cluster.topology import Topology
from edgeplace.controllers.loop import Plan, decide
from edgeplace.observe.cache import Change
from edgeplace.plan.settings import Settings
from edgeplace.plan.solving import Priority
from edgeplace.plan.writes import Write
from edgeplace.report.events import EventPoster
from edgeplace.report.metrics import Telemetry
from edgeplace.runtime.background import Answered, BackgroundSolver
from edgeplace.runtime.relevance import affected_by, affected_by_readings
from edgeplace.runtime.wakeups import Wakeup, Wakeups, WebhookNews
from edgeplace.runtime.workqueue import WorkQueue
from edgeplace.runtime.writer import Outcome, Writer
from edgeplace.snapshot.base import Key
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.snapshot.readings import Readings

log = logging.getLogger(__name__)

_MOVES = (
    EventReason.PINNED,
    EventReason.MOVED,
    EventReason.ROLLED_BACK,
    EventReason.UNPINNED,
    EventReason.WIDENED,
)
_IMPROVEMENTS_GATHER = 0.05
"""Seconds for each app. In a large cluster a pass costs as much as a solve, so improvements share one."""
_BYSTANDERS_A_SECOND = 1.0
"""In a large cluster some reading always changes. The apps that it does not touch take turns."""
_RETRY_STALE, _RETRY_OUTAGE, _RETRY_REFUSED = 0.5, 2.0, 15.0


@dataclass(frozen=True)
class Refusal:
    subject: str
    status: int
    message: str = field(compare=False)
    """It may hold a port or a request's id, which does not make it another refusal."""


class ControlLoop:
    def __init__(
        self,
        wakeups: Wakeups,
        observe: Callable[[], Snapshot | None],
        settings: Settings,
        solver: BackgroundSolver,
        writer: Writer,
        events: EventPoster,
        telemetry: Telemetry,
    ) -> None:
        """`observe` gives None while this replica must not act."""
        self._wakeups, self._observe, self._settings, self._solver = wakeups, observe, settings, solver
        self._writer, self._events, self._telemetry = writer, events, telemetry
        self._queue = WorkQueue()
        self._refusals: dict[Key, Refusal] = {}
        self._outage_reported = False
        self._readings: Readings | None = None
        self._topology: Topology | None = None
        self.heartbeat = time.monotonic()

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            self._beat()
            wakeups = self._wakeups.take(min(max(self._queue.wait(), 0), 1.0))
            if not (wakeups or self._queue.wait() <= 0) or stop.is_set():
                continue
            if (snapshot := self._observe()) is None:
                self._queue, self._readings = WorkQueue(), None
                continue
            self._schedule(wakeups, snapshot)
            pressing = self._queue.pressing
            if (apps := self._queue.take(snapshot.apps)) is not None:
                with self._telemetry.passes.time():
                    self._pass(snapshot, apps, pressing)

    def _beat(self) -> None:
        self.heartbeat = time.monotonic()
        self._telemetry.last_pass.set_to_current_time()

    def _schedule(self, wakeups: Sequence[Wakeup], snapshot: Snapshot) -> None:
        changes = [wakeup for wakeup in wakeups if isinstance(wakeup, Change)]
        if self._readings is None or None in wakeups:
            self._queue.soon(snapshot.apps)
            self._queue.enqueue_cluster()
        elif snapshot.readings != self._readings:
            self._schedule_readings(self._readings, snapshot)
        self._readings = snapshot.readings
        if changes:
            affected = affected_by(changes, snapshot)
            self._queue.urgent(affected.urgently)
            self._queue.first(affected.directly)
            self._queue.soon(affected.perhaps)
            if any(change.kind != "Pod" for change in changes):
                self._queue.enqueue_cluster()
            if any(change.kind == "AppGraph" and change.after is None for change in changes):
                self._solver.keep_only(snapshot.apps)
                self._refusals = {key: why for key, why in self._refusals.items() if key in snapshot.apps}
        for news in (wakeup for wakeup in wakeups if isinstance(wakeup, WebhookNews)):
            self._queue.first(news.apps)
        for answer in (wakeup for wakeup in wakeups if isinstance(wakeup, Answered)):
            if answer.priority is Priority.URGENT:
                self._queue.urgent([answer.app])
            elif answer.priority is Priority.NEEDED:
                self._queue.first([answer.app])
            elif answer.app in snapshot.apps:
                self._queue.together([answer.app], len(snapshot.apps) * _IMPROVEMENTS_GATHER)

    def _schedule_readings(self, before: Readings, snapshot: Snapshot) -> None:
        self._topology = Topology.of(snapshot, self._topology)
        affected = affected_by_readings(before, snapshot, self._topology)
        for key in affected.directly | affected.perhaps:
            app = snapshot.apps[key]
            interval = 0 if app.problems else app.spec.routing.interval
            turn = 0 if key in affected.directly else len(affected.perhaps) / _BYSTANDERS_A_SECOND
            self._queue.at_most_every(key, max(interval, turn))
        self._queue.enqueue_cluster()

    def _pass(self, snapshot: Snapshot, apps: Collection[Key], pressing: bool) -> None:
        def failed(subject: str, error: Exception) -> None:
            log.error("a decision failed", exc_info=error, extra={"object": subject})
            self._telemetry.errors.inc()
            self._queue.enqueue_cluster(_RETRY_REFUSED)

        solver, plan = self._solver.for_a_pass(), None
        refusals = {key: refusal.message for key, refusal in self._refusals.items()}
        try:
            plan = decide(snapshot, self._settings, solver, apps, refusals, self._topology, failed)
        except Exception as error:
            failed("the cluster", error)
        for key in set(apps) - {app.graph.key for app in (plan.apps if plan else ())}:
            if self._settings.manages(key.namespace):
                self._queue.decided(key, _RETRY_REFUSED)
        if plan:
            self._topology = plan.topology
            self._carry_out(plan, pressing)

    def _carry_out(self, plan: Plan, pressing: bool) -> None:
        for turn, app in enumerate(plan.apps):
            # The first app is always written, so that no stream of emergencies can stop all else.
            if turn and self._wakeups.urgent and not pressing:
                self._queue.first(rest.graph.key for rest in plan.apps[turn:])
                self._queue.enqueue_cluster()
                return
            key = app.graph.key
            retry, refusal = self._make(app.writes)
            if refusal != self._refusals.get(key) and (refusal or retry is None):
                self._refusals.pop(key, None)
                self._refusals.update({key: refusal} if refusal else {})
                retry = 0.0  # The status has to say so.
            self._queue.decided(key, app.recheck if retry is None else min(retry, app.recheck))
        for sequence in (plan.batch.writes, *plan.others):
            if (retry := self._make(sequence)[0]) is not None:
                self._queue.enqueue_cluster(retry)
        for event in plan.batch.events:
            self._events.post(event, once=True)
        if plan.recheck is not None:
            self._queue.enqueue_cluster(plan.recheck)

    def _make(self, writes: Sequence[Write]) -> tuple[float | None, Refusal | None]:
        """When to try again, if any write failed, and what the API server said if it refused one."""
        retry = refusal = None
        for outcome in self._writer.make(writes):
            self._report(outcome)
            if (error := outcome.error) is None:
                continue
            retry = _RETRY_STALE if error.outdated else _RETRY_OUTAGE if error.transient else _RETRY_REFUSED
            if retry == _RETRY_REFUSED:
                subject = f"{outcome.write.kind} {outcome.write.key.name}"
                refusal = Refusal(subject, error.status, f"{subject}: {error}")
        self._beat()
        return retry, refusal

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
                self._solver.note_move()
                self._telemetry.moves.labels(*event.subject.key, event.reason).inc()
