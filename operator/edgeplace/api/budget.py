"""EnergyBudget: a long-term average that AppGraphs must stay under."""

from typing import Annotated

from pydantic import Field

from edgeplace.api.base import Name, ObjectName, Spec
from edgeplace.api.quantities import Period, Power, written
from edgeplace.api.site import MAX_SITES


class EnergyBudgetSpec(Spec):
    """A long-term average power that some of this namespace's AppGraphs must stay under together."""

    app_graphs: tuple[ObjectName, ...] = Field(default=(), max_length=1000)
    """The AppGraphs that share the budget. Default: every one in the namespace."""
    average_power: Power
    """The limit, such as 40W. It is on the apps' power above idle, on nodes and links, and on wholeSites."""
    whole_sites: tuple[Name, ...] | None = Field(default=None, max_length=MAX_SITES)
    """EdgeSites whose whole draw counts too: idle, other load and all other work, by a meter where a node has
    one. Default: none."""
    window: Period = written("24h", "The horizon over which the average must hold.")
    lyapunov_weight: Annotated[float, Field(gt=0)] | None = None
    """Overrides V, in joules squared a second. Higher favours latency. Default: derived from the window."""
