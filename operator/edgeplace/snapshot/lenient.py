"""Reads as much of an object as can be read, and says what was left out."""

from copy import deepcopy
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from edgeplace.snapshot.base import Json

Model = TypeVar("Model", bound=BaseModel)


def read_leniently(model: type[Model], data: Json) -> tuple[Model | None, tuple[str, ...]]:
    """And the paths that could not be read. It is None if the model cannot do without one of them."""
    left_out: list[str] = []
    while True:
        try:
            return model.model_validate(data), tuple(left_out)
        except ValidationError as error:
            data = data if left_out else deepcopy(data)
            if not (path := _remove(data, error.errors()[0]["loc"])):
                return None, tuple(left_out)
            # A part that goes for lack of a field is no further news.
            if not any(earlier.startswith(f"{path}.") for earlier in left_out):
                left_out.append(path)


def _remove(data: Json, location: tuple[int | str, ...]) -> str:
    """Takes out the innermost value on the way to `location`, and gives its path."""
    parent: Any = None
    value: Any = data
    path: list[int | str] = []
    for step in location:
        keys = value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
        if step not in keys:
            break
        parent, value = value, value[step]
        path.append(step)
    if path:
        del parent[path[-1]]
    return ".".join(map(str, path))
