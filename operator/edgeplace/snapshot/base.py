"""What the records of Kubernetes objects have in common. Each keeps only the fields that decisions read."""

import math
import re
from decimal import Decimal
from functools import lru_cache
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, AliasPath, BaseModel, BeforeValidator, ConfigDict, Field
from pydantic.alias_generators import to_camel

from edgeplace.api import GROUP
from edgeplace.api.readouts import Time

Json = dict[str, Any]


class Key(NamedTuple):
    namespace: str
    """Empty for a cluster-scoped object."""
    name: str

    @classmethod
    def parse(cls, text: str, default_namespace: str) -> "Key":
        namespace, _, name = text.rpartition("/")
        return cls(namespace or default_namespace, name)

    def __str__(self) -> str:
        return f"{self.namespace}/{self.name}" if self.namespace else self.name


_QUANTITY = re.compile(r"(\+?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,2})?) ?([KMGTPE]i|[numkMGTPE])?")
_SUFFIXES = {
    **{suffix: Decimal(1000) ** power for power, suffix in enumerate("num kMGTPE", start=-3)},
    **{f"{prefix}i": Decimal(1024) ** power for power, prefix in enumerate("KMGTPE", start=1)},
}


@lru_cache(maxsize=4096)
def _thousandths(text: str) -> int:
    match = _QUANTITY.fullmatch(text) if len(text) < 64 else None
    if match is None:
        raise ValueError(f"{text[:40]!r} is not a Kubernetes quantity, such as 500m, 2 or 256Mi")
    return math.ceil(Decimal(match[1]) * _SUFFIXES[match[2] or " "] * 1000)


Amount = Annotated[int, BeforeValidator(lambda value: _thousandths(str(value)))]
"""A resource quantity in thousandths, so that sums are exact."""
Amounts = dict[str, Amount]
ONE = 1000

Labels = dict[str, Annotated[str, BeforeValidator(str)]]
"""For an object that is only read, where a file may leave a value unquoted."""

OurAnnotations = Annotated[
    dict[str, str],
    AfterValidator(lambda notes: {k: v for k, v in notes.items() if k.startswith(f"{GROUP}/")}),
]


def at(path: str, default: Any = ...) -> Any:
    """A field read from a dotted path of the manifest."""
    first, *rest = path.split(".")
    return Field(default=default, validation_alias=AliasPath(first, *rest))


class Part(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, frozen=True)


class Owner(Part):
    kind: str
    name: str
    api_version: str = ""
    uid: str = ""
    controller: bool = False


class ObjectCondition(Part):
    type: str
    status: str
    reason: str = ""


class DatedCondition(ObjectCondition):
    last_transition_time: Time | None = None


class Record(Part):
    name: str = at("metadata.name")
    namespace: str = at("metadata.namespace", "")
    unreadable: tuple[str, ...] = at("edgeplace.unreadable", ())
    """The paths that could not be read. Their fields hold defaults, which no decision may rely on."""

    @property
    def key(self) -> Key:
        return Key(self.namespace, self.name)


class Patchable(Record):
    """An object that edgeplace may write."""

    uid: str = at("metadata.uid", "")
    resource_version: str = at("metadata.resourceVersion", "")
    generation: int = at("metadata.generation", 0)
    annotations: OurAnnotations = at("metadata.annotations", {})
    created: Time = at("metadata.creationTimestamp", 0)
    deleted: Time | None = at("metadata.deletionTimestamp", None)
