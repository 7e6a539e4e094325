"""How a caller cuts a search short."""

from collections.abc import Callable

Stop = Callable[[], bool]
"""Asked between generations. Once it is true, the search returns the best that it has."""


def never() -> bool:
    return False
