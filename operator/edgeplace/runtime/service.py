"""Puts the operator together, and runs it until it is told to stop."""

import logging
import math
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import kopf

from edgeplace.errors import UnavailableError
from edgeplace.kube import Api
from edgeplace.observe.cache import Cache, Change
from edgeplace.observe.metrics import MetricsReader
from edgeplace.plan.settings import Settings
from edgeplace.plan.solving import Answer, Request, solve_now
from edgeplace.report.events import EventPoster
from edgeplace.report.metrics import Telemetry
from edgeplace.runtime.admission import Admission
from edgeplace.runtime.background import BackgroundSolver
from edgeplace.runtime.control_loop import ControlLoop
from edgeplace.runtime.election import Election
from edgeplace.runtime.garbage import quieten_collector
from edgeplace.runtime.packer import BackgroundPacker
from edgeplace.runtime.polling import Poller
from edgeplace.runtime.probes import probe_server
from edgeplace.runtime.wakeups import Wakeups
from edgeplace.runtime.watches import Watches
from edgeplace.runtime.writer import Writer
from edgeplace.snapshot.base import Key
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.snapshot.readings import Readings
from edgeplace.webhook.registrar import Installation

log = logging.getLogger(__name__)

_THREAD_SLICE = 0.001
"""Seconds. A review waits this long for each busy thread at each system call. The default is 5 ms."""
_WRITERS = 4
"""Apps whose writes are in flight at once. A write mostly waits, for the API server or for a long link."""
_NO_PROMETHEUS = Readings()


@dataclass(frozen=True)
class Options:
    settings: Settings
    metrics: MetricsReader | None
    lease: Key | None
    lease_duration: int
    listen: str | None
    time_limit: float
    stall_timeout: float
    webhook: Installation | None = None


class Operator:
    def __init__(self, api: Api, options: Options) -> None:
        self._options = options
        self._stop = threading.Event()
        self._crashed: str | None = None
        self._wakeups = wakeups = Wakeups()
        review_all = partial(wakeups.put, None)

        self._cache = Cache(self._on_change)
        self._watches = Watches(api, self._cache, self._on_synced)
        self._election = options.lease and Election(api, options.lease, options.lease_duration, review_all)
        self._poller = options.metrics and Poller(options.metrics, self._objects, wakeups.put)
        self._telemetry = Telemetry(self._own_state)
        self._telemetry.leader.set_function(lambda: self._leading())
        self._telemetry.prometheus_up.set_function(lambda: not (self._readings() or _NO_PROMETHEUS).failure)
        self._solver = BackgroundSolver(self._solve, options.time_limit, wakeups.put, self._telemetry)
        self._telemetry.backlog.set_function(lambda: self._solver.backlog)
        self._admission = options.webhook and Admission(
            api,
            options.webhook,
            self._cache,
            options.settings.manages,
            self._leading,
            wakeups,
            self._telemetry,
        )
        writer = Writer(api, self._cache, self._election.time_left if self._election else lambda: math.inf)
        self._events = EventPoster(api)
        self._packer = BackgroundPacker(wakeups.put, self._telemetry)
        self._loop = ControlLoop(
            wakeups,
            self._observe,
            options.settings,
            self._solver,
            writer,
            self._events,
            self._telemetry,
            self._packer.ask,
            _WRITERS,
        )

    def run(self) -> None:
        if address := self._options.listen:
            server = probe_server(address, self._telemetry.registry, self._stalled, self._unready)
            self._start("probes", lambda _: server.serve_forever())
        self._start("lists", self._watches.keep_listing)
        self._start("solver", partial(self._solver.work, False))
        self._start("urgent solver", partial(self._solver.work, True))
        self._start("packer", self._packer.work)
        writers = [self._start("control loop", self._loop.run), self._start("events", self._events.run)]
        if self._poller:
            self._start("metrics", self._poller.run)
        if self._admission:
            sys.setswitchinterval(_THREAD_SLICE)
            self._start("webhook", self._admission.server.run)
            writers.append(self._start("registration", self._admission.keeper.run))
        if self._election:
            writers.append(self._start("election", self._election.run))
        log.info("started")
        registry = self._watches.registry()

        @kopf.on.cleanup(registry=registry)
        async def on_signal(**_: Any) -> None:
            self._stop.set()  # kopf waits for the flag on a thread, and would never exit without it.

        try:
            kopf.run(
                registry=registry,
                settings=self._watches.settings(),
                clusterwide=True,
                standalone=True,
                stop_flag=self._stop,
            )
        except Exception as error:  # kopf has logged it in full.
            raise UnavailableError(f"the operator stopped, because a watch failed: {error}") from None
        finally:
            self._stop.set()
            for thread in writers:
                thread.join(timeout=10)
            if self._election:
                self._election.resign()
        if self._crashed:
            raise UnavailableError(f"the operator stopped, because its {self._crashed} thread failed")

    def _start(self, name: str, work: Callable[[threading.Event], None]) -> threading.Thread:
        def guarded() -> None:
            try:
                work(self._stop)
            except Exception:
                # Half an operator is worse than none: exit, and let the kubelet start a whole one.
                log.exception(f"the {name} thread failed")
                self._crashed = name
                self._stop.set()

        thread = threading.Thread(target=guarded, name=name, daemon=True)
        thread.start()
        return thread

    def _on_change(self, change: Change) -> None:
        if self._admission:
            self._admission.observe(change)
        self._wakeups.put(change)

    def _on_synced(self) -> None:
        quieten_collector()
        if self._admission:
            self._admission.note_synced()
        self._wakeups.put(None)

    def _solve(self, request: Request, time_limit: float) -> Answer:
        return solve_now(request, self._options.settings.seed, time_limit)

    def _leading(self) -> bool:
        return self._election is None or self._election.leading

    def _readings(self) -> Readings | None:
        return self._poller.latest if self._poller else _NO_PROMETHEUS

    def _objects(self) -> Snapshot | None:
        return Snapshot(self._cache.records(), now=time.time()) if self._watches.synced.is_set() else None

    def _observe(self) -> Snapshot | None:
        if self._leading() and (readings := self._readings()) and (snapshot := self._objects()):
            webhook = self._admission.keeper.state if self._admission else None
            return replace(snapshot, readings=readings, webhook=webhook)
        return None

    def _own_state(self) -> Snapshot | None:
        if (snapshot := self._observe()) is None:
            return None
        manages = self._options.settings.manages
        mine = {
            kind: {
                key: record
                for key, record in snapshot.records.get(kind, {}).items()
                if not key.namespace or manages(key.namespace)
            }
            for kind in ("AppGraph", "EnergyBudget", "EdgeSite")
        }
        return replace(snapshot, records=mine)

    def _stalled(self) -> str | None:
        limit = self._options.stall_timeout
        if time.monotonic() - self._loop.heartbeat > limit:
            return "the control loop has stalled"
        return (
            "a solver has stalled"
            if self._solver.longest_running > limit + self._options.time_limit
            else None
        )

    def _unready(self) -> str | None:
        if not self._watches.synced.is_set():
            return "the cluster has not been read"
        return self._admission.unready() if self._admission else None
