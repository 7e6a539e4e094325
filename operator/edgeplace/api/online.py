"""The parts of a status that follow batteries and frequency."""

from typing import Literal

from edgeplace.api.base import Report
from edgeplace.api.readouts import Ratio, Time, Watts
from edgeplace.api.reasons import Cause

OffloadReason = Literal[Cause.BATTERY_LOW, Cause.SUB_DEADLINE_MISSED]


class Offload(Report):
    """A service that was sent away, and the place that it returns to."""

    service: str
    """The service."""
    sites: tuple[str, ...]
    """The sites that it ran at."""
    nodes: tuple[str, ...]
    """The nodes that it ran on."""
    reason: OffloadReason
    """Why it left."""
    time: Time
    """When that was decided."""


class OnlineStatus(Report):
    """What the online algorithm has done to the app."""

    offloaded: tuple[str, ...] = ()
    """The services that are away from their usual site."""
    offloads: tuple[Offload, ...] = ()
    """The way back for each. It is kept until the service has returned."""
    stranded: tuple[str, ...] = ()
    """The services that stay on a low battery, since no other site can take them."""
    kept: tuple[str, ...] = ()
    """The services that stay on a low battery, since the link would drain it faster than they do."""
    leave_at: dict[str, Ratio] = {}
    """By battery site that the app runs at: the charge at which it would now leave."""
    frequency: dict[str, Ratio] = {}
    """By node: the share of its top frequency that the app needs. Other nodes are needed at full speed."""
    uncapped: dict[str, str] = {}
    """By node that has a lower need: why it is planned at full speed."""


class SupplyStatus(Report):
    """The site's battery."""

    charge: Ratio | None = None
    """How full it is. Absent while unknown."""
    harvest: Watts | None = None
    """The power that flows in."""
    problem: str | None = None
    """Why a reading is unknown."""
