"""The CustomResourceDefinitions, generated from the typed models."""

from dataclasses import dataclass
from typing import Any

import yaml
from pydantic import BaseModel

from edgeplace.api import GROUP, VERSION
from edgeplace.api.appgraph import AppGraphSpec
from edgeplace.api.budget import EnergyBudgetSpec
from edgeplace.api.site import EdgeSiteSpec
from edgeplace.api.status import AppGraphStatus, EdgeSiteStatus, EnergyBudgetStatus

Schema = dict[str, Any]


def _column(name: str, path: str, kind: str = "string", wide: bool = False) -> Schema:
    return {"name": name, "type": kind, "jsonPath": path} | ({"priority": 1} if wide else {})


def _condition(kind: str, key: str = "status") -> str:
    return f'.status.conditions[?(@.type=="{kind}")].{key}'


@dataclass(frozen=True)
class _Resource:
    kind: str
    short_name: str
    scope: str
    spec: type[BaseModel]
    status: type[BaseModel]
    columns: tuple[Schema, ...]


_RESOURCES = (
    _Resource(
        "EdgeSite",
        "es",
        "Cluster",
        EdgeSiteSpec,
        EdgeSiteStatus,
        (
            _column("Tier", ".spec.tier"),
            _column("Nodes", ".status.nodes", "integer"),
            _column("Charge", ".status.supply.charge"),
            _column("Ready", _condition("Ready")),
            _column("Power", ".status.power"),
        ),
    ),
    _Resource(
        "AppGraph",
        "ag",
        "Namespaced",
        AppGraphSpec,
        AppGraphStatus,
        (
            _column("Mode", ".spec.mode"),
            _column("Ready", _condition("Ready")),
            _column("Reason", _condition("Ready", "reason")),
            _column("Predicted", ".status.predictedLatency"),
            _column("Observed", ".status.observedLatency"),
            _column("Power-above-idle", ".status.power"),
            _column("Headroom", ".status.headroom.factor", "number"),
            _column("Algorithm", ".spec.placement.algorithm", wide=True),
            _column("Message", _condition("Ready", "message"), wide=True),
        ),
    ),
    _Resource(
        "EnergyBudget",
        "eb",
        "Namespaced",
        EnergyBudgetSpec,
        EnergyBudgetStatus,
        (
            _column("Budget", ".spec.averagePower"),
            _column("Average", ".status.averagePower"),
            _column("Now", ".status.power"),
            _column("Within", _condition("WithinBudget")),
        ),
    ),
)


def definitions() -> list[Schema]:
    return [_definition(resource) for resource in _RESOURCES]


def to_yaml(definition: Schema) -> str:
    return yaml.safe_dump(definition, sort_keys=False, allow_unicode=True, explicit_start=True, width=110)


def _definition(resource: _Resource) -> Schema:
    singular = resource.kind.lower()
    spec = _structural(resource.spec, with_defaults=True)
    root = {
        "type": "object",
        "description": spec["description"],
        "required": ["spec"],
        "properties": {
            "apiVersion": {"type": "string"},
            "kind": {"type": "string"},
            "metadata": {"type": "object"},
            "spec": spec,
            "status": _structural(resource.status, with_defaults=False),
        },
    }
    if "required" not in spec:
        del root["required"]
        spec["default"] = {}
    age = _column("Age", ".metadata.creationTimestamp", "date")
    return {
        "apiVersion": "apiextensions.k8s.io/v1",
        "kind": "CustomResourceDefinition",
        "metadata": {"name": f"{singular}s.{GROUP}", "labels": {"app.kubernetes.io/name": "edgeplace"}},
        "spec": {
            "group": GROUP,
            "scope": resource.scope,
            "names": {
                "kind": resource.kind,
                "singular": singular,
                "plural": f"{singular}s",
                "shortNames": [resource.short_name],
                "categories": ["edgeplace"],
            },
            "versions": [
                {
                    "name": VERSION,
                    "served": True,
                    "storage": True,
                    "subresources": {"status": {}},
                    "additionalPrinterColumns": [*resource.columns, age],
                    "schema": {"openAPIV3Schema": root},
                }
            ],
        },
    }


def _structural(model: type[BaseModel], with_defaults: bool) -> Schema:
    """Pydantic's JSON Schema in the subset that Kubernetes takes: no references, unions or titles."""
    document = model.model_json_schema()
    named = document.pop("$defs", {})

    def convert(schema: Schema) -> Schema:
        schema = dict(schema)
        if options := schema.pop("anyOf", None):
            (present,) = (option for option in options if option.get("type") != "null")
            schema = present | schema
        if reference := schema.pop("$ref", None):
            schema = named[reference.rpartition("/")[2]] | schema
        schema.pop("title", None)

        default = schema.pop("default", None)
        if with_defaults and default is not None:
            # The API server fills in an empty object from its fields' own defaults.
            schema["default"] = {} if isinstance(default, dict) else default
        if "exclusiveMinimum" in schema:
            schema |= {"minimum": schema["exclusiveMinimum"], "exclusiveMinimum": True}
        if "properties" in schema:
            schema["properties"] = {name: convert(field) for name, field in schema["properties"].items()}
        for key in ("items", "additionalProperties"):
            if key in schema:
                schema[key] = convert(schema[key])
        return schema

    return convert(document)
