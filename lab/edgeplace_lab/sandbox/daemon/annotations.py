"""The physical truth about nodes and pods, from their `sandbox.edgeplace.dev/*` annotations."""

import functools
from typing import Annotated, Any, Literal, Self

import yaml
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from edgeplace.api.quantities import Cycles, Duration, Frequency, Power, Share, Size
from edgeplace_lab.sandbox.load import MAX_SIZE
from edgeplace_lab.sandbox.manifest import Manifest

PREFIX = "sandbox.edgeplace.dev/"

_BodySize = Annotated[Size, Field(le=MAX_SIZE)]


class _Annotations(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, alias_generator=lambda name: name.replace("_", "-")
    )

    @classmethod
    def of(cls, manifest: Manifest) -> Self:
        """An object with a wrong annotation gets every default, and is never ready."""
        return cls.read(manifest)[0]

    @classmethod
    def read(cls, manifest: Manifest) -> tuple[Self, str]:
        """The values, and what is wrong with them, if anything."""
        annotations = manifest["metadata"].get("annotations") or {}
        ours = tuple(
            (key.removeprefix(PREFIX), text) for key, text in annotations.items() if key.startswith(PREFIX)
        )
        return cls._parsed(ours)

    @classmethod
    @functools.lru_cache(maxsize=4096)
    def _parsed(cls, annotations: tuple[tuple[str, str], ...]) -> tuple[Any, str]:
        try:
            return cls.model_validate(dict(annotations)), ""
        except ValidationError as error:
            problems = (
                f"{PREFIX}{'.'.join(map(str, each['loc']))}: {each['msg']}" for each in error.errors()
            )
            return cls(), "; ".join(problems)


class Hardware(_Annotations):
    frequency: Frequency | None = None
    frequency_limit: Frequency | None = None
    idle_power: Power = 0
    max_power: Power | None = None
    cpu_load: Share = 0
    hidden_slowdown: float = Field(default=1, ge=1, le=1000)
    pods_start: bool = True

    @property
    def speed(self) -> float:
        """The cycles per second that a core runs at."""
        top = self.frequency or 2e9
        return min(top, self.frequency_limit or top)

    def watts(self, utilisation: float) -> float | None:
        if self.max_power is None:
            return None
        ratio = self.speed / (self.frequency or self.speed)
        return self.idle_power + (self.max_power - self.idle_power) * utilisation * ratio**3


class Call(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    service: str = Field(pattern=r"^[a-z0-9-]+(\.[a-z0-9-]+)?$")
    size: _BodySize = 0
    per_request: float = Field(default=1, ge=0, le=100, alias="perRequest")

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: object) -> object:
        return {"service": value} if isinstance(value, str) else value


class Behaviour(_Annotations):
    cycles: Cycles | None = None
    wait_time: Duration = 0
    service_time: Literal["exponential", "constant"] = "exponential"
    response_size: _BodySize = 0
    error_rate: Share = 0
    error_status: int = Field(default=500, ge=400, le=599)
    calls: tuple[Call, ...] = ()
    ready: bool = True
    start_time: Duration = 0
    run_time: Duration | None = None

    @field_validator("calls", mode="before")
    @classmethod
    def _from_yaml(cls, text: str) -> object:
        try:
            return yaml.safe_load(text if text.lstrip().startswith(("[", "-")) else f"[{text}]")
        except yaml.YAMLError:
            raise ValueError(
                "write it like `db, cache` or `[{service: db, size: 2k, perRequest: 3}]`"
            ) from None
