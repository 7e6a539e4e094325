"""What is known about a site's battery."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Supply:
    charge: float | None = None
    """From 0 to 1."""
    harvest: float | None = None
    """Watts."""
