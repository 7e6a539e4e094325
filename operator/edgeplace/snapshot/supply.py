"""What is known about a site's battery."""

from dataclasses import dataclass

from edgeplace_solvers.online.forecast import History


@dataclass(frozen=True)
class Supply:
    charge: float | None = None
    """From 0 to 1."""
    harvest: float | None = None
    """Watts."""
    problem: str | None = None
    """Why a reading that has a query is unknown."""
    charges: History | None = None
    harvests: History | None = None
