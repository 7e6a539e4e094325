"""kopf's part: it watches every kind and feeds the cache, and lists make up for what a watch can miss."""

import itertools
import logging
import threading
import time
from collections.abc import Awaitable, Callable
from typing import Any

import kopf

from edgeplace.errors import UnavailableError
from edgeplace.kube import Api
from edgeplace.observe.cache import Cache
from edgeplace.snapshot.kinds import KINDS, Kind

log = logging.getLogger(__name__)

_RESYNC = 600.0
_ABSENT_RETRY = 5.0


class _NoDiffs(kopf.AnnotationsDiffBaseStorage):
    """kopf would copy each event's object several times, for a diff that no handler here reads."""

    def build(self, **_: Any) -> kopf.BodyEssence:
        return {}


class Watches:
    def __init__(self, api: Api, cache: Cache, on_synced: Callable[[], None]) -> None:
        self._api, self._cache, self._on_synced = api, cache, on_synced
        self._due = dict.fromkeys(KINDS, 0.0)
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
            if self._replayed.pop(name, False) or self._due[name] <= started:
                self._due[name] = 0.0
                self._cache.refresh(kind, self._api)
                self._due[name] = started + (_RESYNC if self._cache.serves(kind) else _ABSENT_RETRY)
        if not self.synced.is_set():
            self.synced.set()
            self._on_synced()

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
