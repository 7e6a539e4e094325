"""Putting edgeplace's part into an Istio object, and taking it out again."""

from copy import deepcopy

from edgeplace.api import API_VERSION
from edgeplace.plan.writes import Write, guarded, merge_patch
from edgeplace.snapshot.base import Json, Key
from edgeplace.snapshot.istio import ROUTING_ANNOTATION, IstioObject, RoutingRecord
from edgeplace.snapshot.kinds import KINDS
from edgeplace.snapshot.resources import AppGraph

_PATH = ("trafficPolicy", "loadBalancer", "localityLbSetting")


def locality_setting(spec: Json) -> Json | None:
    setting: Json | None = spec.get(_PATH[0], {}).get(_PATH[1], {}).get(_PATH[2])
    return setting


def with_setting(spec: Json, setting: Json) -> Json:
    spec = deepcopy(spec)
    spec.setdefault(_PATH[0], {}).setdefault(_PATH[1], {})[_PATH[2]] = setting
    return spec


def trail(spec: Json, path: tuple[str, ...] = _PATH) -> Json:
    """As much of the way to `localityLbSetting` as exists, and its value."""
    if not path:
        return spec
    return {path[0]: trail(spec[path[0]], path[1:])} if path[0] in spec else {}


def users_spec(rule: IstioObject) -> Json:
    """The rule without edgeplace's part, and with whatever the user has changed since."""
    spec, record = deepcopy(rule.spec), rule.record
    if record is None:
        return spec
    if record.subsets:
        spec["subsets"] = [subset for subset in rule.subsets if subset.get("name") not in record.subsets]
        if not spec["subsets"]:
            del spec["subsets"]
    if record.written is not None and locality_setting(spec) == record.written:
        _restore(spec, record.original, _PATH)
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
    return Write(
        "patch", live.kind, live.key, {"metadata": metadata, "spec": merge_patch(live.spec, users_spec(live))}
    )
