"""EdgeSite: a place, its hardware, its links and its power supply."""

from collections import Counter
from typing import Literal

from pydantic import Field, field_validator

from edgeplace.api.base import Labels, Name, Spec, keyed_by
from edgeplace.api.profiles import PROFILES, ProfileName
from edgeplace.api.quantities import Bandwidth, Capacity, Duration, Energy, Frequency, Power, Share, written

MAX_SITES = 500


class Hardware(Spec):
    """What some of the site's nodes are made of."""

    node_selector: Labels = {}
    """Labels of the nodes that this describes. Empty matches every node of the site."""
    profile: ProfileName | None = None
    """A common machine, whose measured draw stands in for idlePower and maxPower where they are left out."""
    frequency: Frequency | None = None
    """Clock speed at full performance, such as 1.5GHz. Default: 2GHz."""
    idle_power: Power | None = None
    """What the node draws when idle, such as 3W. Default: the profile's, else 1W a core."""
    max_power: Power | None = None
    """What the node draws with every core busy, such as 9W. Default: the profile's, else idlePower plus 3W
    a core."""
    power_exponent: float | None = Field(default=None, ge=1, le=3)
    """At a share r of its frequency, a busy core adds r to this power of its usual watts. Default: 1.7."""
    sharing_overhead: float = Field(default=0, ge=0, le=100)
    """With c of an app's services on a node, each runs 1 + sharingOverhead x ln c times slower."""

    @property
    def power_range(self) -> tuple[float | None, float | None]:
        """The watts at idle and at full load, as declared or else from the profile."""
        idle, peak = PROFILES[self.profile] if self.profile else (None, None)
        return (
            idle if self.idle_power is None else self.idle_power,
            peak if self.max_power is None else self.max_power,
        )


class Lan(Spec):
    """The network between the site's own nodes, sources and sinks."""

    latency: Duration = written("200us", "One-way latency.")
    bandwidth: Bandwidth = written("1Gbps", "Bandwidth.")


class Link(Spec):
    """A link to another site. It serves both directions, so one of the two sites declares it."""

    site: Name
    """The other site: an EdgeSite, or a zone."""
    latency: Duration = written("10ms", "One-way latency.")
    bandwidth: Bandwidth = written("100Mbps", "Bandwidth.")
    energy_per_gb: Energy = Field(default="0J", validate_default=True, alias="energyPerGB")
    """Energy to carry a gigabyte. It is drawn at the end with a battery, else at the Edge end. Ends that are
    alike draw half each."""
    price_per_gb: float | None = Field(default=None, ge=0, alias="pricePerGB")
    """What it costs to carry a gigabyte, in the currency of pricePerCoreHour. Default: 0."""


class Harvest(Spec):
    """The power that flows into the battery."""

    query: str = Field(min_length=1, max_length=2048)
    """PromQL for watts. Several series are added up."""


class Charge(Spec):
    """How full the battery is."""

    query: str = Field(min_length=1, max_length=2048)
    """PromQL that gives one series."""
    unit: Literal["Percent", "Ratio", "WattHours"] = "Percent"
    """What the query's value means. Exporters differ: 1 may be full or nearly empty."""


class Battery(Spec):
    """The site's battery. Without one the site is on grid power."""

    capacity: Capacity
    """Energy when full, such as 1.2kWh."""
    reserve: Share = written("20%", "The charge at which work must have left the site.")
    charge: Charge | None = None
    """How full the battery is. Without it the charge is unknown, and nothing is offloaded."""
    harvest: Harvest | None = None
    """The power that flows into the battery, for forecasts."""


class EdgeSiteSpec(Spec):
    """A place with nodes: its hardware, its links and its power supply."""

    tier: Literal["Edge", "Cloud"] = "Edge"
    """Work is offloaded to Cloud sites, unless a service sets allowCloud to false."""
    node_selector: Labels = {}
    """Labels of the site's nodes. Default: topology.kubernetes.io/zone is the site's name."""
    hardware: tuple[Hardware, ...] = Field(default=(), max_length=256)
    """The first entry that matches a node describes it. Plausible measurements override its power, and
    lower its frequency."""
    lan: Lan = Lan()
    links: tuple[Link, ...] = Field(default=(), max_length=MAX_SITES, json_schema_extra=keyed_by("site"))
    """Links to other sites. Traffic takes the path with the lowest latency."""
    other_load: Power | None = None
    """What the site draws besides its nodes, such as 6W for a modem and cameras. Default: 0W. A battery's
    history raises it, if that shows more."""
    battery: Battery | None = None
    price_per_core_hour: float = Field(default=0, ge=0)
    """What a busy core costs an hour here, in any one currency."""
    frequency_scaling: bool = False
    """Lets the node agent cap the CPU frequency of the site's nodes."""

    @field_validator("links")
    @classmethod
    def _refuse_repeated_links(cls, links: tuple[Link, ...]) -> tuple[Link, ...]:
        """As the API server does, so that files are held to the same rule."""
        for site, count in Counter(link.site for link in links).items():
            if count > 1:
                raise ValueError(f"there are {count} links to {site!r}: keep one")
        return links
