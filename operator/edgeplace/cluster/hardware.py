"""A node's speed and power: measured where that is plausible, else declared, else a default."""

from dataclasses import dataclass

from edgeplace.api.base import Origin
from edgeplace.api.site import EdgeSiteSpec, Hardware
from edgeplace.snapshot.frequency import applied_ratio
from edgeplace.snapshot.nodes import Node
from edgeplace.snapshot.readings import BUSY_ENOUGH, Readings
from edgeplace.snapshot.selectors import has_labels

DEFAULT_FREQUENCY = 2e9
DEFAULT_IDLE_WATTS_PER_CORE = 1.0
DEFAULT_BUSY_WATTS_PER_CORE = 3.0
DEFAULT_POWER_EXPONENT = 1.7
"""Fitted to measured Arm cores, from half speed up: see docs/power.md."""

_UNDECLARED = Hardware()
_IMPLAUSIBLE = 4
"""A measurement this many times off what is declared is likely of the wrong thing, or in the wrong unit."""


@dataclass(frozen=True)
class Figures:
    frequency: float
    frequency_from: Origin
    idle_power: float
    core_power: float
    """What one busy core adds."""
    power_from: Origin
    sharing_overhead: float
    doubted: tuple[str, ...] = ()
    """The figures whose measurement was set aside."""
    power_exponent: float = DEFAULT_POWER_EXPONENT

    def core_power_at(self, ratio: float) -> float:
        """What one busy core adds at this share of its frequency."""
        return float(self.core_power * ratio**self.power_exponent)


def figures_of(node: Node, site: EdgeSiteSpec, readings: Readings) -> Figures:
    declared = next((h for h in site.hardware if has_labels(node.labels, h.node_selector)), _UNDECLARED)
    cores, doubted = node.cores or 1.0, []

    frequency = declared.frequency or DEFAULT_FREQUENCY
    frequency_from: Origin = "Declared" if declared.frequency else "Default"
    if reading := readings.frequency.get(node.name):
        if declared.frequency and not _plausible(reading.value, declared.frequency):
            doubted.append("frequency")
        # The hardware's top may be a turbo that one core reaches briefly, so it is only a bound.
        elif not declared.frequency or reading.value <= declared.frequency:
            frequency, frequency_from = reading.value, "Held" if reading.held else "Measured"

    idle, peak = declared.power_range
    if idle is None:
        idle = DEFAULT_IDLE_WATTS_PER_CORE * cores
        if peak is not None:
            idle = min(idle, peak / 2)

    power_from: Origin = "Default"
    core_power = DEFAULT_BUSY_WATTS_PER_CORE
    if peak is not None:
        core_power, power_from = max(peak - idle, 0) / cores, "Declared"
    if (watts := _watts_at_full_load(node, idle, readings)) is not None:
        if power_from == "Declared" and not _plausible(watts / cores, core_power):
            doubted.append("power")
        elif watts > 0:
            core_power, power_from = watts / cores, "Held" if node.name in readings.unmetered else "Measured"
    overhead, exponent = declared.sharing_overhead, declared.power_exponent or DEFAULT_POWER_EXPONENT
    return Figures(
        frequency, frequency_from, idle, core_power, power_from, overhead, tuple(doubted), exponent
    )


def _watts_at_full_load(node: Node, idle: float, readings: Readings) -> float | None:
    """Above idle, going by the meter."""
    # Under a cap the meter shows a slowed core, and plans start from one at full speed.
    if node.name not in readings.power or applied_ratio(node) != 1:
        return None
    watts, busy = readings.power[node.name]
    # `idle` is the whole node's, so a meter of the CPU alone is compared with a quieter reading of its own.
    quiet_watts, quiet = readings.package_floor.get(node.name, (idle, 0.0))
    return (watts - quiet_watts) / (busy - quiet) if busy - quiet >= BUSY_ENOUGH else None


def _plausible(measured: float, declared: float) -> bool:
    return declared / _IMPLAUSIBLE <= measured <= declared * _IMPLAUSIBLE
