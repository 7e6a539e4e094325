"""Tables that depend only on the problem are worked out once, and are kept on it.

The solvers never change a problem's arrays, but a caller may, between two calls. So the public functions
have each table compare the arrays that it was made from, once a call.
"""

from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from edgeplace_solvers.placement.problem import PlacementProblem

Derived = TypeVar("Derived")
Public = TypeVar("Public", bound=Callable[..., Any])
Derive = Callable[[PlacementProblem], Derived]


def per_problem(
    reads: Callable[[PlacementProblem], Iterable[Any]] = lambda _: (),
) -> Callable[[Derive[Derived]], Derive[Derived]]:
    """Cache a function of a problem. `reads` gives every array that the function reads."""

    def decorate(derive: Derive[Derived]) -> Derive[Derived]:
        name = f"{derive.__module__}.{derive.__name__}"

        @wraps(derive)
        def cached(problem: PlacementProblem) -> Derived:
            tables = problem.tables
            table: Derived | None = tables.checked.get(name)
            if table is None:
                inputs = [np.asarray(array).tobytes() for array in reads(problem) if array is not None]
                if name not in tables.made or tables.made[name][0] != inputs:
                    tables.made[name] = inputs, derive(problem)
                table = tables.checked[name] = tables.made[name][1]
            return table

        return cached

    return decorate


def rechecking(function: Public) -> Public:
    """The same function of a `problem`, for callers that may have changed its arrays since its last use."""

    @wraps(function)
    def public(problem: PlacementProblem, *args: Any, **more: Any) -> Any:
        problem.tables.checked.clear()
        return function(problem, *args, **more)

    return cast(Public, public)
