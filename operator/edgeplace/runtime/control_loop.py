"""The one thread that decides. Apps share nodes and budgets, so they take turns."""

import logging
import threading
import time
from collections.abc import Callable, Collection, Sequence

from edgeplace.cluster.topology import Topology
from edgeplace.controllers.appgraph.requeue import TURN
from edgeplace.controllers.loop import Plan, Usages, decide
from edgeplace.observe.cache import Change
from edgeplace.plan.packing import Packer, pack_now
from edgeplace.plan.settings import Settings
from edgeplace.plan.solving import Priority
from edgeplace.report.events import EventPoster
from edgeplace.report.metrics import Telemetry
from edgeplace.runtime.background import Answered, BackgroundSolver
from edgeplace.runtime.dispatch import Dispatcher, Refusal
from edgeplace.runtime.packer import Packed
from edgeplace.runtime.relevance import affected_by, affected_by_readings
from edgeplace.runtime.retries import Backoff, Retries
from edgeplace.runtime.surges import Surges
from edgeplace.runtime.wakeups import Wakeup, Wakeups, WebhookNews
from edgeplace.runtime.workqueue import WorkQueue
from edgeplace.runtime.writer import Writer
from edgeplace.scheduling.template_pins import undone_pin
from edgeplace.snapshot.base import Key
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.snapshot.readings import Readings
from edgeplace.snapshot.workloads import Workload

log = logging.getLogger(__name__)

_IMPROVEMENTS_GATHER = 0.05
"""Seconds for each app. In a large cluster a pass costs as much as a solve, so improvements share one."""
_CHANGES_GATHER = 0.0005
"""Seconds for each node. Every pass first surveys the cluster, so a large one has fewer and fuller passes."""
_FAULT = Backoff(15.0, 300.0)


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
        packer: Packer = pack_now,
        concurrency: int = 1,
    ) -> None:
        """`observe` gives None while this replica must not act. `concurrency` is that of the writes."""
        self._wakeups, self._observe, self._settings, self._solver = wakeups, observe, settings, solver
        self._events, self._telemetry, self._packer = events, telemetry, packer
        self._dispatcher = Dispatcher(writer, concurrency, events, telemetry, solver.note_move)
        self._queue = WorkQueue()
        self._usages: Usages = {}
        self._faulty_passes = 0
        self._refusals: dict[Key, Refusal] = {}
        self._readings: Readings | None = None
        self._topology: Topology | None = None
        self._surges = Surges()
        self.heartbeat = time.monotonic()

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            self._beat()
            wait = min(max(self._queue.wait(), 0), 1.0)
            nodes = len(self._topology.nodes) if self._topology else 0
            wakeups = self._wakeups.take(wait, gather=min(nodes * _CHANGES_GATHER, wait))
            if not (wakeups or self._queue.wait() <= 0) or stop.is_set():
                continue
            if (snapshot := self._observe()) is None:
                self._queue, self._readings, self._usages = WorkQueue(), None, {}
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
            self._dispatcher.retries = Retries()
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
            self._dispatcher.retries.forget(affected.edited)
            self._warn_of_undone_pins(changes)
            if any(change.kind != "Pod" for change in changes):
                self._queue.enqueue_cluster()
            if any(change.kind == "AppGraph" and change.after is None for change in changes):
                self._solver.keep_only(snapshot.apps)
                self._refusals = {key: why for key, why in self._refusals.items() if key in snapshot.apps}
        for news in (wakeup for wakeup in wakeups if isinstance(wakeup, WebhookNews)):
            self._queue.first(news.apps)
        if Packed() in wakeups:
            self._queue.enqueue_cluster()
        for answer in (wakeup for wakeup in wakeups if isinstance(wakeup, Answered)):
            if answer.priority is Priority.URGENT:
                self._queue.urgent([answer.app])
            elif answer.priority is Priority.NEEDED:
                self._queue.first([answer.app])
            elif answer.app in snapshot.apps:
                self._queue.together([answer.app], len(snapshot.apps) * _IMPROVEMENTS_GATHER)

    def _warn_of_undone_pins(self, changes: Sequence[Change]) -> None:
        for change in changes:
            before, after = change.before, change.after
            if not (isinstance(before, Workload) and isinstance(after, Workload)):
                continue
            if self._settings.manages(after.namespace) and (event := undone_pin(before, after)):
                self._events.post(event)

    def _schedule_readings(self, before: Readings, snapshot: Snapshot) -> None:
        self._topology = Topology.of(snapshot, self._topology)
        surging = self._surges.apps(snapshot, self._topology)
        affected = affected_by_readings(before, snapshot, self._topology, surging)
        for key in affected.directly | affected.perhaps:
            app = snapshot.apps[key]
            interval = 0 if app.problems else app.spec.routing.interval
            turn = 0 if key in affected.directly else len(affected.perhaps) * TURN
            self._queue.at_most_every(key, max(interval, turn))
        self._queue.enqueue_cluster()

    def _pass(self, snapshot: Snapshot, apps: Collection[Key], pressing: bool) -> None:
        """A `pressing` pass is a rescue's. It waits for no earlier failure, and leaves Jobs to the next."""
        faults = []

        def failed(subject: str, error: Exception) -> None:
            log.error("a decision failed", exc_info=error, extra={"object": subject})
            self._telemetry.errors.inc()
            faults.append(subject)

        if pressing:
            self._dispatcher.retries.forget(apps)
            self._queue.enqueue_cluster()
        solver, packer, plan = self._solver.for_a_pass(), None if pressing else self._packer, None
        refusals = {key: refusal.message for key, refusal in self._refusals.items()}
        try:
            plan = decide(
                snapshot, self._settings, solver, apps, refusals, self._topology, failed, self._usages, packer
            )
        except Exception as error:
            failed("the cluster", error)
        self._faulty_passes = self._faulty_passes + 1 if faults else 0
        if faults:
            wait = _FAULT.after(self._faulty_passes)
            self._queue.enqueue_cluster(wait)
            for key in set(apps) - {app.graph.key for app in (plan.apps if plan else ())}:
                if self._settings.manages(key.namespace):
                    self._queue.decided(key, wait)
        if plan:
            self._topology, self._usages = plan.topology, plan.usages
            self._carry_out(plan, pressing)

    def _carry_out(self, plan: Plan, pressing: bool) -> None:
        """It stops for a rescue, and what is left unwritten is decided again."""
        sequences = [(app.graph.key, app.writes) for app in plan.apps]
        results = self._dispatcher.make(sequences, lambda: self._wakeups.urgent and not pressing)
        unwritten = []
        for app, result in zip(plan.apps, results, strict=True):
            self._beat()
            if result is None:
                unwritten.append(app.graph.key)
                continue
            key, (retry, refusal) = app.graph.key, result
            if refusal != self._refusals.get(key) and (refusal or retry is None):
                self._refusals.pop(key, None)
                self._refusals.update({key: refusal} if refusal else {})
                retry = 0.0  # The status has to say so.
            self._queue.decided(key, app.recheck if retry is None else min(retry, app.recheck))
        if unwritten:
            self._queue.first(unwritten)
            self._queue.enqueue_cluster()
        else:
            self._carry_out_the_rest(plan)

    def _carry_out_the_rest(self, plan: Plan) -> None:
        for event in plan.batch.events:
            self._events.post(event, once=True)
        if plan.recheck is not None:
            self._queue.enqueue_cluster(plan.recheck)
        rest = (*((write,) for write in plan.batch.writes), *plan.others)
        sequences = [((writes[0].kind, writes[0].key), writes) for writes in rest]
        for result in self._dispatcher.make(sequences, lambda: self._wakeups.urgent):
            self._beat()
            if (retry := result.retry if result else 0.0) is not None:
                self._queue.enqueue_cluster(retry)
