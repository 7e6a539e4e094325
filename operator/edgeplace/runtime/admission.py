"""Puts the webhook together: the admitter behind the server, and the keeper beside them."""

import logging
import ssl
import threading
import time
from collections.abc import Callable, Mapping

from edgeplace.admission.admitter import Admitter
from edgeplace.kube import Api
from edgeplace.observe.cache import Cache, Change
from edgeplace.report.metrics import Telemetry
from edgeplace.runtime.wakeups import Wakeups, WebhookNews
from edgeplace.snapshot.base import Json, Key
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.snapshot.resources import AppGraph
from edgeplace.webhook.keeper import Keeper
from edgeplace.webhook.registrar import Installation
from edgeplace.webhook.reviews import Result, Reviewer
from edgeplace.webhook.server import Server

log = logging.getLogger(__name__)


class Admission:
    def __init__(
        self,
        api: Api,
        installation: Installation,
        cache: Cache,
        manages: Callable[[str], bool],
        leading: Callable[[], bool],
        wakeups: Wakeups,
        telemetry: Telemetry,
    ) -> None:
        self._cache, self._manages, self._leading, self._telemetry = cache, manages, leading, telemetry
        self._admitter = Admitter(manages)
        self._synced = threading.Event()
        """It stays set. When a later list fails, the last known plan is still better than none."""
        reviewer = Reviewer(self._patch_for, self._synced.is_set)
        self.server = Server(installation.address, reviewer.answer, self._count)
        self.keeper = Keeper(
            api, installation, self._apps, self._serve, lambda apps: wakeups.put(WebhookNews(frozenset(apps)))
        )
        telemetry.webhook_failing.set_function(lambda: self.keeper.state.failure is not None)

    def observe(self, change: Change) -> None:
        try:
            self._admitter.observe(change.kind, change.before, change.after)
        except Exception:  # It must not keep the change from the control loop.
            log.exception("the webhook could not follow a change", extra={"kind": change.kind})
            self._telemetry.errors.inc()
        if change.kind == "AppGraph":
            self.keeper.nudge()

    def note_synced(self) -> None:
        self._synced.set()
        self.keeper.nudge()

    def unready(self) -> str | None:
        if self.server.context is None:
            return self.keeper.state.failure or "the webhook has no certificate yet"
        return None

    def _apps(self) -> Mapping[Key, AppGraph] | None:
        if not (self._synced.is_set() and self._leading()):
            return None
        apps = Snapshot(self._cache.records("AppGraph")).apps
        return {key: app for key, app in apps.items() if self._manages(key.namespace)}

    def _serve(self, context: ssl.SSLContext) -> None:
        self.server.context = context

    def _patch_for(self, pod: Json, namespace: str, uid: str, dry_run: bool) -> list[Json]:
        return self._admitter.patch_for(pod, namespace, uid, dry_run, time.time())

    def _count(self, result: Result, seconds: float) -> None:
        self._telemetry.admissions.labels(result).inc()
        self._telemetry.admission_seconds.observe(seconds)
        if result == "error":
            self._telemetry.errors.inc()
