"""The API server's part: objects, and the writes that change them."""

from collections.abc import Iterable
from typing import Any

from edgeplace.plan.writes import Write
from edgeplace.snapshot.base import Json, Key, Record
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.snapshot.kinds import KINDS
from edgeplace.snapshot.readings import Readings


def merged(target: Any, patch: Any) -> Any:
    """`target` after a JSON merge patch (RFC 7386). Neither is changed."""
    if not isinstance(patch, dict):
        return patch
    before = target if isinstance(target, dict) else {}
    kept = {key: value for key, value in before.items() if key not in patch}
    return kept | {key: merged(before.get(key), value) for key, value in patch.items() if value is not None}


class Store:
    def __init__(self, manifests: Iterable[Json]) -> None:
        self._bodies: dict[tuple[str, Key], Json] = {}
        self._records: dict[str, dict[Key, Record]] = {kind: {} for kind in KINDS}
        for manifest in manifests:
            self.put(merged(manifest, {"metadata": {"generation": 1}}))

    def snapshot(self, now: float, readings: Readings | None = None) -> Snapshot:
        records = {kind: dict(found) for kind, found in self._records.items()}
        return Snapshot(records, readings or Readings(), now)

    def put(self, body: Json) -> None:
        record = KINDS[body["kind"]].record.model_validate(body)
        self._bodies[body["kind"], record.key], self._records[body["kind"]][record.key] = body, record

    def patch(self, kind: str, key: Key, patch: Json) -> None:
        before = self._bodies[kind, key]
        after = merged(before, patch)
        if "spec" in patch and after["spec"] != before.get("spec"):
            after = merged(after, {"metadata": {"generation": before["metadata"].get("generation", 0) + 1}})
        if after != before:
            self.put(after)

    def delete(self, kind: str, key: Key) -> None:
        del self._bodies[kind, key], self._records[kind][key]

    def apply(self, write: Write) -> None:
        if write.action == "create":
            self.put(write.body)
        elif write.action == "delete":
            self.delete(write.kind, write.key)
        else:
            self.patch(write.kind, write.key, write.body)
