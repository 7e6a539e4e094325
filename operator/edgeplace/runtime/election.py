"""Leader election with a Lease, so that one replica writes at a time."""

import logging
import socket
import threading
import time
import uuid
from collections.abc import Callable
from datetime import UTC, datetime

from edgeplace.kube import Api, ApiError
from edgeplace.snapshot.base import Json, Key

log = logging.getLogger(__name__)

_LEADING, _GRACE = 2 / 3, 1 / 4
"""Shares of the Lease's duration after a renewal: writes start within the first, and end within both."""


class Election:
    """Another holder's lease runs out by this replica's own clock, so clocks need not agree."""

    def __init__(self, api: Api, lease: Key, duration: int, on_elected: Callable[[], None]) -> None:
        self._api, self._name, self._duration, self._on_elected = api, lease.name, duration, on_elected
        self._collection = f"/apis/coordination.k8s.io/v1/namespaces/{lease.namespace}/leases"
        self._identity = f"{socket.gethostname()}_{uuid.uuid4().hex[:8]}"
        self._held: Json | None = None
        self._leading_until = 0.0
        self._seen: tuple[Json, float] = ({}, 0.0)
        self._last_word = ""

    @property
    def leading(self) -> bool:
        return time.monotonic() < self._leading_until

    def time_left(self) -> float:
        """The seconds that a write may take, to be over before anyone else may lead. 0 unless it leads."""
        left = self._leading_until - time.monotonic()
        return left + self._duration * _GRACE if left > 0 else 0.0

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            try:
                self._campaign()
            except ApiError as error:
                self._held = None
                if not error.outdated or error.status == 404:
                    self._say(f"the Lease cannot be taken or renewed: {error}", logging.WARNING)
            stop.wait(self._duration / 7)

    def resign(self) -> None:
        """Let the next replica take over at once."""
        self._leading_until = 0.0
        if self._held:
            try:
                self._put(self._held, {"holderIdentity": ""})
            except ApiError as error:
                log.warning("the Lease was not released, so it must run out", extra={"cause": str(error)})

    def _campaign(self) -> None:
        started = time.monotonic()
        now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        lease = self._held or self._read()
        spec = lease.get("spec", {})
        if spec != self._seen[0]:
            self._seen = (spec, time.monotonic())
        claim: Json = {
            "holderIdentity": self._identity,
            "leaseDurationSeconds": self._duration,
            "renewTime": now,
        }
        if (holder := spec.get("holderIdentity")) != self._identity:
            if holder and started - self._seen[1] < spec.get("leaseDurationSeconds", self._duration):
                self._leading_until = 0.0
                self._say(f"standing by while {holder} leads")
                return
            claim |= {"acquireTime": now, "leaseTransitions": spec.get("leaseTransitions", -1) + 1}
        self._held = self._put(lease, claim)
        was_leading = self.leading  # It may have lapsed during the request, and the control loop stopped.
        # It stops writing well before anyone else may start.
        self._leading_until = started + self._duration * _LEADING
        if not was_leading:
            self._say("leading")
            self._on_elected()

    def _read(self) -> Json:
        try:
            return self._request("GET", f"{self._collection}/{self._name}")
        except ApiError as error:
            if error.status != 404:
                raise
            return {"metadata": {"name": self._name}}

    def _put(self, lease: Json, spec: Json) -> Json:
        body = lease | {"spec": lease.get("spec", {}) | spec}
        if "resourceVersion" in lease["metadata"]:
            return self._request("PUT", f"{self._collection}/{self._name}", body)
        return self._request("POST", self._collection, body)

    def _request(self, method: str, path: str, body: Json | None = None) -> Json:
        return self._api.request(method, path, body, timeout=self._duration / 3)

    def _say(self, message: str, level: int = logging.INFO) -> None:
        if message != self._last_word:
            self._last_word = message
            log.log(level, message, extra={"identity": self._identity})
