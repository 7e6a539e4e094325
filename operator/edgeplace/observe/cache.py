"""A copy of the cluster's objects, fed by watches, by lists, and by the answers to our own writes."""

import logging
import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from pydantic import ValidationError

from edgeplace.api import INSTALL_CRDS
from edgeplace.errors import UnavailableError
from edgeplace.kube import Api, ApiError
from edgeplace.snapshot.base import Json, Key, Record
from edgeplace.snapshot.kinds import KINDS, Kind

log = logging.getLogger(__name__)

Records = dict[str, dict[Key, Record]]


class MissingCrdError(UnavailableError):
    pass


@dataclass(frozen=True)
class Change:
    kind: str
    before: Record | None
    after: Record | None
    """Both are None when the kind itself has come or gone."""


class Cache:
    """Its sources race, so the highest resourceVersion wins, and a deletion is remembered by its version."""

    def __init__(self, on_change: Callable[[Change], None] = lambda _: None) -> None:
        """`on_change` is called under the lock, so it sees an object's changes in order. It must be quick."""
        self._on_change = on_change
        self._lock = threading.RLock()
        self._records: Records = {kind: {} for kind in KINDS}
        self._versions: dict[str, dict[Key, int]] = {kind: {} for kind in KINDS}
        self._listed_at: dict[str, int] = {}
        """For each kind that the cluster serves, the version of its last list."""

    def records(self, *kinds: str) -> Records:
        """Of these kinds, or of all."""
        with self._lock:
            return {kind: dict(self._records[kind]) for kind in self._listed_at if not kinds or kind in kinds}

    def serves(self, kind: Kind) -> bool:
        return kind.name in self._listed_at

    def put(self, kind: Kind, manifest: Json, deleted: bool = False) -> None:
        metadata = manifest["metadata"]
        key, version = Key(metadata.get("namespace", ""), metadata["name"]), int(metadata["resourceVersion"])
        record = None
        if not deleted:
            if version <= self._versions[kind.name].get(key, -1):
                return
            try:
                record = kind.record.model_validate(manifest | {"kind": kind.name})
            except ValidationError as error:
                log.warning(
                    "ignoring an object that cannot be read",
                    extra={"object": f"{kind.name} {key}", "cause": str(error)},
                )
                record = self._records[kind.name].get(key)  # It is still there, so its last form stands.
        self._set(kind, key, version, record)

    def refresh(self, kind: Kind, api: Api) -> None:
        """List the kind again. A watch that expired never tells what was deleted in the gap; this does."""
        seen, version = set(), 0
        try:
            for page in api.pages(kind):
                version = int(page["metadata"]["resourceVersion"])
                if version < self._listed_at.get(kind.name, 0):
                    self._start_over(kind, api)
                    return
                for item in page["items"]:
                    self.put(kind, item)
                    seen.add(Key(item["metadata"].get("namespace", ""), item["metadata"]["name"]))
        except ApiError as error:
            if error.status != 404:
                raise
            if not kind.optional:
                raise MissingCrdError(f"the cluster has no {kind.name} CRD: run `{INSTALL_CRDS}`") from None
            if self.serves(kind):
                self._forget(kind)
                self._on_change(Change(kind.name, None, None))
            return

        with self._lock:
            missing = self._records[kind.name].keys() - seen
            before = self._listed_at.get(kind.name)
            self._listed_at[kind.name] = version
            # Deletions from before the previous list can no longer be overtaken by a late event.
            versions = self._versions[kind.name]
            for key in [
                k for k, v in versions.items() if v < (before or 0) and k not in self._records[kind.name]
            ]:
                del versions[key]
        for key in missing:
            self._set(kind, key, version, None)
        if before is None:
            self._on_change(Change(kind.name, None, None))

    def _start_over(self, kind: Kind, api: Api) -> None:
        """etcd was restored from a backup, so versions have gone back. A half-read list must not show."""
        aside = Cache()
        aside.refresh(kind, api)
        if not aside.serves(kind):
            return
        with self._lock:
            before, after = self._records[kind.name], dict(aside._records[kind.name])
            self._records[kind.name], self._versions[kind.name] = dict(after), aside._versions[kind.name]
            self._listed_at[kind.name] = aside._listed_at[kind.name]
            for key in before.keys() | after.keys():
                if before.get(key) != after.get(key):
                    self._on_change(Change(kind.name, before.get(key), after.get(key)))
        self.refresh(kind, api)  # Events that came meanwhile were dropped as too old.

    def _forget(self, kind: Kind) -> None:
        with self._lock:
            self._listed_at.pop(kind.name, None)
            gone, self._records[kind.name], self._versions[kind.name] = self._records[kind.name], {}, {}
            for record in gone.values():
                self._on_change(Change(kind.name, record, None))

    def _set(self, kind: Kind, key: Key, version: int, record: Record | None) -> None:
        with self._lock:
            if version < self._versions[kind.name].get(key, -1):
                return
            self._versions[kind.name][key] = version
            before = self._records[kind.name].pop(key, None)
            if record is not None:
                # An equal record keeps the old one's cached figures, and wakes nobody.
                self._records[kind.name][key] = record = (
                    before if before is not None and before == record else record
                )
            if record is not before:
                self._on_change(Change(kind.name, before, record))


def read_cluster(api: Api, kinds: Iterable[str] = KINDS, lenient: bool = False) -> Records:
    """`lenient` makes do without edgeplace's own CRDs."""
    cache = Cache()
    for kind in kinds:
        try:
            cache.refresh(KINDS[kind], api)
        except MissingCrdError:
            if not lenient:
                raise
    return cache.records()
