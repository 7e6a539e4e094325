"""Tables that depend only on the problem are worked out once, and live as long as it does."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

from edgeplace_solvers.placement.problem import PlacementProblem

Derived = TypeVar("Derived")


def per_problem(derive: Callable[[PlacementProblem], Derived]) -> Callable[[PlacementProblem], Derived]:
    """Cache a function of a problem. Its result must not refer to the problem, or neither is ever freed."""
    results: WeakKeyDictionary[PlacementProblem, Derived] = WeakKeyDictionary()

    @wraps(derive)
    def cached(problem: PlacementProblem) -> Derived:
        if problem not in results:
            results[problem] = derive(problem)
        return results[problem]

    return cached
