"""Reads and writes one named object: the Secret, or the MutatingWebhookConfiguration."""

import time

from edgeplace.kube import Api, ApiError
from edgeplace.snapshot.base import Json

_TIMEOUT = 5.0
_UNINSTALL = 5.0
"""Seconds before a deleted object is made again. An uninstall has stopped the operator by then."""


class NamedObject:
    def __init__(self, api: Api, api_version: str, kind: str, collection: str, name: str) -> None:
        self._api, self._path = api, f"{collection}/{name}"
        self._blank: Json = {"apiVersion": api_version, "kind": kind, "metadata": {"name": name}}
        self._seen = False
        self._missing_since: float | None = None

    def read(self) -> Json | None:
        try:
            found = self._api.request("GET", self._path, timeout=_TIMEOUT)
        except ApiError as error:
            if error.status != 404:
                raise
            self._missing_since = self._missing_since or time.monotonic()
            return None
        return self._note(found)

    def write(self, stored: Json | None, fields: Json) -> Json | None:
        """`stored` is what `read` gave. It raises a conflict if that is stale, and gives None to wait."""
        if stored is None:
            if self._seen and time.monotonic() - (self._missing_since or 0) < _UNINSTALL:
                return None
            # RBAC can hold a server-side apply to one name, and cannot so hold a POST.
            # It is made empty, so that only one of several replicas can fill it.
            stored = self._api.request("PATCH", self._path, self._blank, timeout=_TIMEOUT, apply=True)
            if any(stored.get(name) for name in fields):
                raise ApiError(409, "another replica made it first")
        patch = fields | {"metadata": {"resourceVersion": stored["metadata"]["resourceVersion"]}}
        return self._note(self._api.request("PATCH", self._path, patch, timeout=_TIMEOUT))

    def _note(self, found: Json) -> Json:
        self._seen, self._missing_since = True, None
        # Helm knows its objects by these, so one that is made again must have them too.
        kept = {part: found["metadata"].get(part, {}) for part in ("labels", "annotations")}
        self._blank["metadata"] |= kept
        return found
