"""A copy of the cluster's objects, fed by watches, by lists, and by the answers to our own writes."""

import logging
import threading
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from edgeplace.api import INSTALL_CRDS
from edgeplace.errors import UnavailableError
from edgeplace.kube import Api, ApiError
from edgeplace.snapshot.base import Json, Key, Record
from edgeplace.snapshot.kinds import KINDS, Kind
from edgeplace.snapshot.lenient import read_leniently
from edgeplace.snapshot.resources import Resource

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
        self._during_list: dict[str, list[tuple[Json, bool]]] = {}
        """For each kind that is being listed, the objects of the events since, and whether each has gone."""

    def records(self, *kinds: str) -> Records:
        """Of these kinds, or of all."""
        with self._lock:
            return {kind: dict(self._records[kind]) for kind in self._listed_at if not kinds or kind in kinds}

    def serves(self, kind: Kind) -> bool:
        return kind.name in self._listed_at

    def newest(self, kind: Kind) -> int:
        """The highest version that it has seen."""
        with self._lock:
            return max([self._listed_at.get(kind.name, 0), *self._versions[kind.name].values()])

    def unreadable(self, kind: Kind, key: Key) -> tuple[str, ...]:
        record = self._records[kind.name].get(key)
        return record.unreadable if record else ()

    def put(self, kind: Kind, manifest: Json, deleted: bool = False) -> None:
        key, version = _identify(manifest)
        with self._lock:
            if kind.name in self._during_list:
                self._during_list[kind.name].append((manifest, deleted))
        if deleted or version > self._versions[kind.name].get(key, -1):
            self._set(kind, key, version, None if deleted else self._read(kind, key, manifest))

    def refresh(self, kind: Kind, api: Api) -> None:
        """List the kind again. A watch that expired never tells what was deleted in the gap; this does.

        A list is at least as new as all that was known before it began. So it wins even where its versions
        are lower, as they are after etcd is restored from a backup. Nothing shows until it is whole.
        """
        events: list[tuple[Json, bool]] = []
        with self._lock:
            self._during_list[kind.name] = events
            versions, records = dict(self._versions[kind.name]), dict(self._records[kind.name])
        try:
            version, listed = 0, {}
            for page in api.pages(kind):
                version = int(page["metadata"]["resourceVersion"])
                for item in page["items"]:
                    key, its_version = _identify(item)
                    unchanged = key in records and versions[key] == its_version
                    listed[key] = its_version, records[key] if unchanged else self._read(kind, key, item)
            self._swap_in(kind, version, listed, events)
        except ApiError as error:
            if error.status != 404:
                raise
            if not kind.optional:
                raise MissingCrdError(f"the cluster has no {kind.name} CRD: run `{INSTALL_CRDS}`") from None
            if self.serves(kind):
                self._forget(kind)
                self._on_change(Change(kind.name, None, None))
        finally:
            with self._lock:
                del self._during_list[kind.name]

    def looks_current(self, kind: Kind, api: Api) -> bool:
        """A list of one object shows what no watch tells: that all have gone, or that etcd went back."""
        newest = self.newest(kind)
        page = next(api.pages(kind, size=1))
        empty = not page["items"] and not page["metadata"].get("continue")
        return int(page["metadata"]["resourceVersion"]) >= newest and not (empty and self._records[kind.name])

    def _swap_in(
        self,
        kind: Kind,
        version: int,
        listed: dict[Key, tuple[int, Record | None]],
        events: Sequence[tuple[Json, bool]],
    ) -> None:
        with self._lock:
            for manifest, deleted in events:
                key, its_version = _identify(manifest)
                if its_version > max(version, listed.get(key, (0, None))[0]):
                    listed[key] = its_version, None if deleted else self._read(kind, key, manifest)
            before, last_list = self._records[kind.name], self._listed_at.get(kind.name)
            # Deletions from before the previous list can no longer be overtaken by a late event.
            deletions = {
                key: version
                for key, its_version in self._versions[kind.name].items()
                if key in before or its_version > (last_list or 0)
            }
            self._versions[kind.name] = deletions | {key: each for key, (each, _) in listed.items()}
            after = {key: _reusing(before.get(key), record) for key, (_, record) in listed.items() if record}
            self._records[kind.name], self._listed_at[kind.name] = dict(after), version
            for key in before | after:
                if before.get(key) is not after.get(key):
                    self._on_change(Change(kind.name, before.get(key), after.get(key)))
        if last_list is None:
            self._on_change(Change(kind.name, None, None))

    def _read(self, kind: Kind, key: Key, manifest: Json) -> Record | None:
        """If too little can be read to make a record, the object is still there, so its last form stands."""
        before = self._records[kind.name].get(key)
        record, left_out = read_leniently(kind.record, manifest | {"kind": kind.name})
        if record is None:
            record, left_out = before, left_out or ("spec",)
        if record and left_out:
            record = record.model_copy(update={"unreadable": left_out})
        if (paths := _faults(record) if record else left_out) and paths != _faults(before):
            fields = {"object": f"{kind.name} {key}", "fields": ", ".join(paths)}
            log.warning("part of an object cannot be read", extra=fields)
        return record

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
                self._records[kind.name][key] = record = _reusing(before, record)
            if record is not before:
                self._on_change(Change(kind.name, before, record))


def _identify(manifest: Json) -> tuple[Key, int]:
    metadata = manifest["metadata"]
    return Key(metadata.get("namespace", ""), metadata["name"]), int(metadata["resourceVersion"])


def _reusing(before: Record | None, record: Record) -> Record:
    """An equal record keeps the old one's cached figures, and wakes nobody."""
    return before if before is not None and (before is record or before == record) else record


def _faults(record: Record | None) -> tuple[str, ...]:
    in_status = record.unreadable_status if isinstance(record, Resource) else ()
    return (*(record.unreadable if record else ()), *(f"status.{path}" for path in in_status))


def read_cluster(
    api: Api, kinds: Iterable[str] = KINDS, lenient: bool = False, cache: Cache | None = None
) -> Records:
    """`lenient` makes do without edgeplace's own CRDs."""
    cache = cache or Cache()
    for kind in kinds:
        try:
            cache.refresh(KINDS[kind], api)
        except MissingCrdError:
            if not lenient:
                raise
    return cache.records()
