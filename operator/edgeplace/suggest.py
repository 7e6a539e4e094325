"""Help with a name that is not known."""

from collections.abc import Iterable
from difflib import get_close_matches

_MOST_LISTED = 12


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A clause to end a message with: the nearest known name, or else the choices."""
    by_folded = {choice.lower(): choice for choice in sorted(known)}
    if close := get_close_matches(name.lower(), by_folded, n=1):
        return f"; did you mean {by_folded[close[0]]!r}?"
    if 0 < len(by_folded) <= _MOST_LISTED:
        return f"; expected one of {', '.join(by_folded.values())}"
    return ""
