"""Putting edgeplace's part into an Istio object, and taking it out again."""

from collections.abc import Iterable
from copy import deepcopy
from typing import Any

from edgeplace.api import API_VERSION
from edgeplace.controllers.appgraph.routing.failover import OUTLIER_DETECTION
from edgeplace.plan.writes import Handover, Write, guarded, merge_patch
from edgeplace.snapshot.base import Json, Key
from edgeplace.snapshot.istio import ROUTING_ANNOTATION, IstioObject, RoutingRecord
from edgeplace.snapshot.kinds import KINDS
from edgeplace.snapshot.resources import AppGraph


def value_at(spec: Json, path: str) -> Any:
    """Of a dotted path. None if it is not set."""
    *parents, leaf = path.split(".")
    for key in parents:
        spec = spec.get(key, {})
    return spec.get(leaf)


def has_fields(spec: Json, fields: Json) -> bool:
    return all(value_at(spec, path) == value for path, value in fields.items())


def with_fields(spec: Json, fields: Json) -> Json:
    spec = deepcopy(spec)
    for path, value in fields.items():
        *parents, leaf = path.split(".")
        holder = spec
        for key in parents:
            holder = holder.setdefault(key, {})
        holder[leaf] = value
    return spec


def originals(spec: Json, paths: Iterable[str]) -> Json:
    """As much of the way to each of these fields as exists, and their values."""
    found: Json = {}
    for path in paths:
        *parents, leaf = path.split(".")
        source, copy = spec, found
        for key in parents:
            if key not in source:
                break
            source, copy = source[key], copy.setdefault(key, {})
        else:
            copy |= {leaf: source[leaf]} if leaf in source else {}
    return found


def users_spec(rule: IstioObject) -> Json:
    """The rule without edgeplace's part, and with whatever the user has changed since."""
    spec, record = deepcopy(rule.spec), rule.record
    if record is None:
        return spec
    if record.subsets:
        spec["subsets"] = [subset for subset in rule.subsets if subset.get("name") not in record.subsets]
        if not spec["subsets"]:
            del spec["subsets"]
    for path, value in record.fields.items():
        if value_at(spec, path) == value:
            _restore(spec, record.original, tuple(path.split(".")))
    if record.failover and value_at(spec, f"{OUTLIER_DETECTION}.consecutiveLocalOriginFailures"):
        # The user has set this count since, and Istio refuses it alone.
        spec = with_fields(spec, {f"{OUTLIER_DETECTION}.splitExternalLocalOriginErrors": True})
    return spec


def _restore(spec: Json, original: Json, path: tuple[str, ...]) -> None:
    key, rest = path[0], path[1:]
    if rest:
        _restore(spec[key], original.get(key, {}), rest)
    elif key in original:
        spec[key] = original[key]
    if key not in original and not (rest and spec[key]):
        del spec[key]


def edit(
    kind: str, key: Key, live: IstioObject | None, spec: Json, record: RoutingRecord, app: AppGraph
) -> list[Write]:
    """The write, if any, that gives the object this spec and record."""
    record = record.model_copy(update={"applied_by": live.applied_by(record) if live else None})
    notes = {ROUTING_ANNOTATION: record.model_dump_json(by_alias=True, exclude_none=True)}
    if live is None:
        metadata: Json = {
            "name": key.name,
            "namespace": key.namespace,
            "labels": {"app.kubernetes.io/managed-by": "edgeplace"},
            "annotations": notes,
        }
        if app.uid:
            metadata["ownerReferences"] = [
                {"apiVersion": API_VERSION, "kind": app.kind, "name": app.name, "uid": app.uid}
            ]
        body = {"apiVersion": KINDS[kind].api_version, "kind": kind, "metadata": metadata, "spec": spec}
        return [Write("create", kind, key, body)]
    if live.spec == spec and live.record == record:
        return []
    return [
        Write(
            "patch",
            kind,
            key,
            {"metadata": guarded(live, annotations=notes), "spec": merge_patch(live.spec, spec)},
        )
    ]


def undo(live: IstioObject) -> Write:
    if live.record and live.record.created:
        return Write("delete", live.kind, live.key, {"preconditions": guarded(live)})
    metadata = guarded(live, annotations={ROUTING_ANNOTATION: None})
    body = {"metadata": metadata, "spec": merge_patch(live.spec, users_spec(live))}
    appliers = live.applied_by(live.record) if live.record else None
    return Write("patch", live.kind, live.key, body, handover=Handover(ROUTING_ANNOTATION, appliers or {}))
