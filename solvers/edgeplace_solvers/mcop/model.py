"""Devices with several cores, each running one application and sharing an edge server (Section III).

Units are seconds, hertz, watts, joules and bits.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Task:
    local_seconds: tuple[float, ...]
    """On each of its device's cores, at full frequency."""
    upload_seconds: float
    server_seconds: float
    download_seconds: float
    predecessors: tuple[int, ...] = ()
    """Earlier tasks of the same application."""


@dataclass(frozen=True)
class Device:
    tasks: tuple[Task, ...]
    core_power: tuple[float, ...] = (4.0, 2.0, 1.0)
    """Each core's, at full frequency."""
    transmit_power: float = 0.5
    receive_power: float = 0.1

    def __post_init__(self) -> None:
        if not self.tasks:
            raise ValueError("a device needs at least one task")
        for index, task in enumerate(self.tasks):
            if len(task.local_seconds) != len(self.core_power):
                raise ValueError(f"task {index} needs a time for each of the {len(self.core_power)} cores")
            if not all(0 <= before < index for before in task.predecessors):
                raise ValueError(f"task {index} must be listed after its predecessors")


@dataclass(frozen=True)
class System:
    devices: tuple[Device, ...]
    frequency_ratios: tuple[float, ...] = (0.2, 0.5, 0.8, 1.0)
    """The fractions of its full frequency at which a core can run."""
    power_exponent: float = 2.0
    """A core's power goes as its frequency to this."""

    def __post_init__(self) -> None:
        if len({len(device.core_power) for device in self.devices}) != 1:
            raise ValueError("a system needs devices, all with the same number of cores")
        if max(self.frequency_ratios, default=0) != 1 or min(self.frequency_ratios) <= 0:
            raise ValueError("frequency ratios must be above 0, and the highest must be 1")

    @property
    def server(self) -> int:
        """The location gene of an offloaded task. Those below it are cores."""
        return len(self.devices[0].core_power)
