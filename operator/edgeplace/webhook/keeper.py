"""The thread that keeps the webhook's certificate and registration, and knows whether it is reached."""

import logging
import math
import ssl
import threading
import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

from edgeplace.kube import Api, ApiError
from edgeplace.snapshot.base import Key
from edgeplace.snapshot.resources import AppGraph
from edgeplace.snapshot.webhook import Webhook
from edgeplace.webhook.certificates import Authority
from edgeplace.webhook.probe import probe_with_app
from edgeplace.webhook.registrar import Installation, Registrar

log = logging.getLogger(__name__)

_INTERVAL = 2.0
_TICK, _RETRY = 0.5, 0.2
_GRACE = 2.0
"""An API server learns of a registration from a watch, so the first misses are not yet a failure."""


class Keeper:
    def __init__(
        self,
        api: Api,
        installation: Installation,
        apps: Callable[[], Mapping[Key, AppGraph] | None],
        serve: Callable[[ssl.SSLContext], None],
        wake: Callable[[Collection[Key]], None],
    ) -> None:
        """`apps` gives the shard's apps, or None unless this replica leads and has read the cluster."""
        self._api, self._installation = api, installation
        self._apps, self._serve, self._wake = apps, serve, wake
        self._registrar = Registrar(api, installation)
        self._nudged = threading.Event()
        self._serving: Authority | None = None
        self._registered: frozenset[str] | None = None
        self._fault: str | None = None
        """Why the registration could not be kept."""
        self._refresh_at = self._probe_at = -math.inf
        self._proven: tuple[str | None, frozenset[str]] = (None, frozenset())
        """The registration's version and namespaces when the webhook was last reached."""
        self._missed_since: float | None = None
        self.state = Webhook(installation.excluded)

    def nudge(self) -> None:
        """The apps have changed."""
        self._nudged.set()

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            self._nudged.clear()
            self.step()
            self._nudged.wait(_TICK if self._missed_since is None else _RETRY)
            stop.wait(0.02)  # Apps change in bursts.
        try:
            self._registrar.withdraw()
        except ApiError as error:
            log.warning("the webhook's registration was left in place", extra={"cause": str(error)})

    def step(self) -> None:
        apps, excluded = self._apps(), self._installation.excluded
        if apps is None:
            self._keep(None)
            self._proven, self._missed_since = (None, frozenset()), None
            self._publish(Webhook(excluded, failure=self._fault), ())
            return
        seen = {key: app for key, app in apps.items() if key.namespace not in excluded}
        waiting = [key for key, app in seen.items() if app.has_moves]
        self._keep(frozenset(key.namespace for key in seen))
        if self._fault or self._registered is None:
            self._proven = (None, frozenset())
            self._publish(replace(self.state, reached_at=None, failure=self._fault), waiting)
        elif not seen:
            self._missed_since = None
            self._publish(Webhook(excluded), ())
        elif self._probe_is_due(bool(waiting)):
            # A namespace that is new to the registration shows that the API server has the latest one.
            app = min(seen, key=lambda key: key.namespace in self._proven[1])
            self._publish(self._probe(app, self._registered), waiting)

    def _keep(self, namespaces: frozenset[str] | None) -> None:
        """With None, it does only what a standby does."""
        changed = namespaces is not None and self._registered is not None and namespaces != self._registered
        elected = namespaces is not None and self._registered is None and not self._fault
        if not (changed or elected or time.monotonic() >= self._refresh_at):
            return
        self._refresh_at, self._registered, self._fault = time.monotonic() + _INTERVAL, None, None
        try:
            self._registrar.refresh()
            self._load_certificate()
            if namespaces is not None and self._registrar.register(namespaces):
                self._registered = namespaces
                self._load_certificate()
            elif namespaces is not None:
                self._fault = "the webhook's registration or Secret was deleted, and will be made again"
        except ApiError as error:
            if error.status == 409:  # Another replica wrote first.
                self._refresh_at = -math.inf
            elif error.transient:  # Its words may differ each time, which would make each a new failure.
                self._fault = "the webhook's registration cannot be checked, as the API server is not serving"
            else:
                self._fault = f"the webhook cannot be registered: {error}{self._remedy(error)}"
        except OSError as error:
            self._fault = f"the webhook's certificate cannot be loaded: {error}; it needs a writable /tmp"

    def _load_certificate(self) -> None:
        if (authority := self._registrar.serving) and authority != self._serving:
            self._serve(authority.server_context(self._installation.address.server_name))
            self._serving = authority

    def _remedy(self, error: ApiError) -> str:
        if error.status != 403:
            return ""
        return (
            f"; let the operator get, patch and create MutatingWebhookConfiguration {self._installation.name}"
            f" and Secret {self._installation.secret}, as deploy/base/rbac.yaml does for its own names,"
            " or set --webhook-name to a name that it may use"
        )

    def _probe_is_due(self, waiting: bool) -> bool:
        unproven = self._registrar.version != self._proven[0]
        if self._missed_since is None and unproven:
            return True
        return (waiting or self._missed_since is not None) and time.monotonic() >= self._probe_at

    def _probe(self, app: Key, namespaces: frozenset[str]) -> Webhook:
        started, asked_at = time.monotonic(), time.time()
        address = self._installation.address
        try:
            target = f"Service {address.service}" if address.service else f"https://{address}"
            failure = probe_with_app(self._api, app).failure(target)
        except ApiError as error:
            failure = f"the webhook cannot be checked: {error}"
        state = Webhook(self._installation.excluded, namespaces)
        if failure is None:
            self._proven, self._missed_since = (self._registrar.version, namespaces), None
            self._probe_at = started + _INTERVAL
            return replace(state, reached_at=asked_at)
        self._missed_since = self._missed_since or started
        if time.monotonic() - self._missed_since < _GRACE:
            self._probe_at = started + _RETRY
            return replace(state, failure=self.state.failure)
        self._probe_at = started + _INTERVAL
        return replace(state, failure=failure)

    def _publish(self, state: Webhook, waiting: Collection[Key]) -> None:
        before, self.state, now = self.state, state, time.time()
        if state.failure != before.failure:
            log.log(
                logging.WARNING if state.failure else logging.INFO, state.failure or "the webhook works again"
            )
        else:
            waiting = [
                key
                for key in waiting
                if state.answers(key.namespace, now) and not before.answers(key.namespace, now)
            ]
        if waiting:
            self._wake(waiting)
