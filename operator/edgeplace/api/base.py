"""What the resources' models have in common."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    StringConstraints,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic.alias_generators import to_camel

from edgeplace.api.reasons import Reason
from edgeplace.suggest import did_you_mean

Name = Annotated[str, StringConstraints(max_length=63, pattern=r"^[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?$")]
ObjectName = Annotated[str, StringConstraints(max_length=253, pattern=r"^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$")]
Labels = Annotated[dict[str, str], Field(max_length=32)]

Origin = Literal["Measured", "Held", "Declared", "Default"]
"""Where a figure came from. Held is the last measurement, kept while the metric is missing."""


@dataclass(frozen=True)
class Problem:
    """A fault in one field of a resource."""

    field: str
    message: str
    reason: Reason = Reason.INVALID_SPEC

    def __str__(self) -> str:
        return f"{self.field}: {self.message}"


class Spec(BaseModel):
    """Part of a resource that users write. Field docstrings become `kubectl explain`."""

    model_config = ConfigDict(
        alias_generator=to_camel, frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_fields(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in data:
            if key not in known:
                raise ValueError(f"unknown field {key!r}{did_you_mean(str(key), known)}")
        # The API server, too, reads a null as a field left out.
        return {key: value for key, value in data.items() if value is not None}

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_stray_booleans(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, bool) and cls.model_fields[info.field_name or ""].annotation is not bool:
            raise ValueError("YAML reads this as true or false; if it is a name, put it in quotes")
        return value


class Report(BaseModel):
    """Part of a status. Fields from a later release are ignored."""

    model_config = ConfigDict(
        alias_generator=to_camel, frozen=True, validate_by_name=True, use_attribute_docstrings=True
    )

    def to_json(self) -> dict[str, Any]:
        return self.model_dump(mode="json", by_alias=True, exclude_none=True)


def rule(expression: str, message: str, **more: str) -> dict[str, Any]:
    """A CEL rule for the API server."""
    return {"rule": expression, "message": message, **more}


def rules(*checks: dict[str, Any]) -> ConfigDict:
    return ConfigDict(json_schema_extra={"x-kubernetes-validations": list(checks)})


def keyed_by(key: str) -> dict[str, Any]:
    """Makes the API server refuse two items of a list with the same key."""
    return {"x-kubernetes-list-type": "map", "x-kubernetes-list-map-keys": [key]}
