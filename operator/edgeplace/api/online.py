"""The parts of a status that follow batteries and frequency."""

from edgeplace.api.base import Report
from edgeplace.api.readouts import Ratio, Watts


class OnlineStatus(Report):
    """What the online algorithm has done to the app."""

    offloaded: tuple[str, ...] = ()
    """The services that are away from their usual site."""


class SupplyStatus(Report):
    """The site's battery."""

    charge: Ratio | None = None
    """How full it is. Absent while unknown."""
    harvest: Watts | None = None
    """The power that flows in."""
