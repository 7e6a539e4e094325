"""kopf's part: it watches every kind and feeds the cache, and lists make up for what a watch can miss."""

import itertools
import logging
import threading
import time
from collections.abc import Awaitable, Callable
from typing import Any

import kopf

from edgeplace.errors import UnavailableError
from edgeplace.kube import Api, ApiError
from edgeplace.observe.cache import Cache
from edgeplace.snapshot.kinds import KINDS, Kind

log = logging.getLogger(__name__)

_RESYNC = 600.0
_ABSENT_RETRY = 5.0
_PROBE = 15.0
"""Seconds between the checks for what a watch never tells, and between lists while a watch is deaf."""


class _NoDiffs(kopf.AnnotationsDiffBaseStorage):
    """kopf would copy each event's object several times, for a diff that no handler here reads."""

    def build(self, **_: Any) -> kopf.BodyEssence:
        return {}

    def fetch(self, **_: Any) -> None:
        return None


class Watches:
    def __init__(self, api: Api, cache: Cache, on_synced: Callable[[], None]) -> None:
        self._api, self._cache, self._on_synced = api, cache, on_synced
        self._due = dict.fromkeys(KINDS, 0.0)
        self._probe_due = dict.fromkeys(KINDS, 0.0)
        self._deaf_until = dict.fromkeys(KINDS, 0)
        """After a restore of etcd, a watch may wait in silence for the version that it had reached."""
        self._replayed: dict[str, bool] = {}
        self._logins = itertools.count()
        self.synced = threading.Event()
        """Set while the cache has every kind, and no list is failing."""

    def registry(self) -> kopf.OperatorRegistry:
        """Event handlers only: others would put kopf's finalizers and annotations on users' objects."""
        registry = kopf.OperatorRegistry()
        kopf.on.login(registry=registry)(self._login)
        for kind in KINDS.values():
            version = kind.api_version.rpartition("/")[2]
            kopf.on.event(kind.group, version, kind.plural, id=kind.plural, registry=registry)(
                self._handler(kind)
            )
        return registry

    @staticmethod
    def settings() -> kopf.OperatorSettings:
        settings = kopf.OperatorSettings()
        settings.posting.enabled = False
        settings.persistence.diffbase_storage = _NoDiffs()
        settings.watching.chunk_size = 500
        settings.watching.reconnect_backoff = 0.5
        settings.queueing.idle_timeout = 0.5
        settings.networking.connect_timeout = 10
        settings.networking.error_backoffs = itertools.repeat(2)  # An outage of any length is waited out.
        for kind in KINDS.values():
            if kind.label:
                settings.watching.label_selectors[kind.group, kind.plural] = kind.label
        return settings

    def keep_listing(self, stop: threading.Event) -> None:
        complaint = ""
        while True:
            try:
                self._list_what_is_due()
                complaint = ""
            except UnavailableError as error:
                self.synced.clear()
                if complaint != (complaint := str(error)):
                    log.warning(f"nothing is written until the cluster can be read: {error}")
                stop.wait(1.0)
            if stop.wait(0.5):
                return

    def _list_what_is_due(self) -> None:
        for name, kind in KINDS.items():
            started = time.monotonic()
            if replayed := self._replayed.pop(name, False):
                self._deaf_until[name] = 0
            if replayed or self._due[name] <= started or self._probe_fails(kind, started):
                self._due[name], seen = 0.0, self._cache.newest(kind)
                self._cache.refresh(kind, self._api)
                if (newest := self._cache.newest(kind)) < seen and not replayed:
                    self._deaf_until[name] = max(seen, self._deaf_until[name])
                wait = _PROBE if newest < self._deaf_until[name] else _RESYNC
                self._due[name] = started + (wait if self._cache.serves(kind) else _ABSENT_RETRY)
                self._probe_due[name] = started + _PROBE
        if not self.synced.is_set():
            self.synced.set()
            self._on_synced()

    def _probe_fails(self, kind: Kind, now: float) -> bool:
        """kopf tells of a new list only through its objects, so an empty one would go unnoticed."""
        if now < self._probe_due[kind.name] or not self._cache.serves(kind):
            return False
        self._probe_due[kind.name] = now + _PROBE
        try:
            return not self._cache.looks_current(kind, self._api)
        except ApiError as error:
            return error.status == 404  # An outage says nothing about the cache.

    def _login(self, **_: Any) -> kopf.ConnectionInfo:
        """With the writer's own credentials. kopf's login would prefer a pod's to KUBECONFIG."""
        attempt, config = next(self._logins), self._api.configuration
        time.sleep(min(attempt, 2))
        scheme, _space, token = (config.get_api_key_with_prefix("BearerToken") or "").rpartition(" ")
        return kopf.ConnectionInfo(
            server=config.host,
            ca_path=config.ssl_ca_cert,
            insecure=not config.verify_ssl,
            scheme=scheme or None,
            token=token or None,
            certificate_path=config.cert_file,
            private_key_path=config.key_file,
            # kopf gives up on credentials that were refused once, as any may be while an API server starts.
            priority=attempt,
        )

    def _handler(self, kind: Kind) -> Callable[..., Awaitable[None]]:
        async def on_event(event: kopf.RawEvent, **_: Any) -> None:
            self._cache.put(kind, dict(event["object"]), deleted=event["type"] == "DELETED")
            if event["type"] is None:
                # kopf has listed again, and does not say what has gone since its watch broke.
                self._replayed[kind.name] = True

        return on_event
