"""Who owns the fields that edgeplace edits, by an object's `managedFields`.

A patch takes a field from whoever applied it, and writing the old value back does not return it. So the
appliers are saved with the edit, and are given their fields again when it is taken out.
"""

from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from typing import Any

from edgeplace.snapshot.base import Json

FIELD_MANAGER = "edgeplace"

Appliers = dict[str, tuple[str, ...]]
"""By a field's dotted path, the managers that set it with a server-side apply."""


def appliers_under(entries: Any, root: str) -> Appliers:
    """Of each field at or below `root` that another manager owns. One that was only patched has none."""
    found: Appliers = {}
    for entry in entries if isinstance(entries, list) else ():
        if isinstance(entry, dict) and entry.get("manager") != FIELD_MANAGER:
            applier = (entry.get("manager", ""),) if entry.get("operation") == "Apply" else ()
            for path in _leaves(_below(entry.get("fieldsV1"), root), root):
                found[path] = (*found.get(path, ()), *applier)
    return found


def to_save(saved: Appliers | None, live: Appliers) -> Appliers | None:
    """A field that someone has taken since it was saved is now theirs."""
    return {path: names for path, names in sorted(((saved or {}) | live).items()) if names} or None


def handed_back(entries: Sequence[Json], appliers: Mapping[str, Sequence[str]]) -> list[Json] | None:
    """`managedFields` without edgeplace, or None if it owns nothing."""
    ours = [entry.get("fieldsV1") for entry in entries if entry.get("manager") == FIELD_MANAGER]
    if not ours:
        return None
    others = [deepcopy(entry) for entry in entries if entry.get("manager") != FIELD_MANAGER]
    for path, names in appliers.items():
        if all(_below(fields, path) is None for fields in ours):
            continue
        for entry in others:
            if (
                entry.get("manager") in names
                and entry["operation"] == "Apply"
                and not entry.get("subresource")
            ):
                fields = entry.setdefault("fieldsV1", {})
                for step in path.split("."):
                    fields = fields.setdefault(f"f:{step}", {})
    return others or [{}]  # To the API server, an empty list means no change.


def _below(fields: Any, path: str) -> Any:
    for step in path.split("."):
        fields = fields.get(f"f:{step}") if isinstance(fields, dict) else None
    return fields


def _leaves(fields: Any, path: str) -> Iterator[str]:
    if fields == {}:
        yield path
    for key, inner in fields.items() if isinstance(fields, dict) else ():
        if key.startswith("f:"):
            yield from _leaves(inner, f"{path}.{key[2:]}")
