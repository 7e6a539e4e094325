"""Writes as data. The operator sends them, `plan` prints them, and the simulator applies them in memory."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from pydantic import BaseModel

from edgeplace.api import FINALIZER
from edgeplace.api.reasons import Reason
from edgeplace.api.status import Status
from edgeplace.snapshot.base import Json, Key, Patchable
from edgeplace.snapshot.ownership import Appliers
from edgeplace.snapshot.resources import AppGraph, Resource

_DRIFT = 0.05
_TIMES = {
    "last_transition_time",
    "time",
    "until",
    "updated_at",
    "landed_at",
    "loosened_at",
    "worse_since",
    "suspected_since",
}


@dataclass(frozen=True)
class Event:
    kind: str
    subject: Patchable
    reason: str
    message: str
    warning: bool = False


@dataclass(frozen=True)
class Handover:
    annotation: str
    """The record of the edit, which the patch removes."""
    appliers: Appliers


@dataclass(frozen=True)
class Write:
    action: Literal["patch", "status", "create", "delete", "evict"]
    kind: str
    key: Key
    body: Json
    """A JSON merge patch; for `create` the object, and for `delete` and `evict` their preconditions."""
    events: tuple[Event, ...] = ()
    """What to announce once it has succeeded."""
    gate: bool = True
    """Whether the writes after it in the same sequence must be dropped if it fails."""
    handover: Handover | None = None
    """For a patch that takes edgeplace's edit out: whom its fields go back to."""


def merge_patch(before: Json, after: Json) -> Json:
    """The smallest JSON merge patch (RFC 7386) from one to the other."""
    patch: Json = dict.fromkeys(sorted(before.keys() - after.keys()))
    for key, value in after.items():
        if isinstance(value, dict) and isinstance(before.get(key), dict):
            if inner := merge_patch(before[key], value):
                patch[key] = inner
        elif key not in before or before[key] != value:
            patch[key] = value
    return patch


def guarded(target: Patchable, **metadata: Any) -> Json:
    """Metadata for a patch that must fail if the object has changed since it was read."""
    return metadata | ({"resourceVersion": target.resource_version} if target.resource_version else {})


def finalizer_writes(app: AppGraph, wanted: bool) -> list[Write]:
    if wanted == (FINALIZER in app.finalizers):
        return []
    finalizers = [*app.finalizers, FINALIZER] if wanted else [f for f in app.finalizers if f != FINALIZER]
    return [Write("patch", app.kind, app.key, {"metadata": guarded(app, finalizers=finalizers or None)})]


def status_writes(
    resource: Resource[Any, Any], status: Status, drift: float = _DRIFT, news: Sequence[Event] = ()
) -> list[Write]:
    """Nothing if only figures have changed, and by less than `drift`: a steady cluster gets no writes."""
    if alike(resource.status, status, drift) and not resource.unreadable_status:
        return []
    if not (patch := merge_patch(resource.raw_status, status.to_json())):
        return []
    events = list(news)
    for condition in status.conditions:
        before = resource.status.condition(condition.type)
        failing = condition.status == "False" and condition.reason not in (
            Reason.MOVING,
            Reason.NO_PROMETHEUS,
        )
        # Ready repeats the reason of the condition that fails it.
        repeated = (
            condition.type == "Ready" and [c.reason for c in status.conditions].count(condition.reason) > 1
        )
        if (before is None or before.reason != condition.reason) and not repeated:
            if failing:
                events.append(
                    Event(resource.kind, resource, condition.reason, condition.message, warning=True)
                )
            elif condition.type == "Ready" and condition.status == "True":
                events.append(
                    Event(resource.kind, resource, "Ready", condition.message or f"{resource.name} is ready")
                )
    guard = {"metadata": guarded(resource)} if resource.resource_version else {}
    return [Write("status", resource.kind, resource.key, guard | {"status": patch}, tuple(events))]


def alike(one: Any, other: Any, drift: float) -> bool:
    """Whether two statuses are equal but for figures, and those differ by at most this share."""
    if one == other:
        return True
    if isinstance(one, BaseModel) and isinstance(other, BaseModel):
        one, other = dict(one), dict(other)
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(
            alike(value, other[key], 0 if key in _TIMES else drift) for key, value in one.items()
        )
    if isinstance(one, tuple) and isinstance(other, tuple):
        return len(one) == len(other) and all(alike(a, b, drift) for a, b in zip(one, other, strict=True))
    return isinstance(one, float) and isinstance(other, float) and math.isclose(one, other, rel_tol=drift)
