"""What a plan comes to: when each task runs, at what frequency, and the energy that its device spends."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from edgeplace_solvers.arrays import Floats, Ints
from edgeplace_solvers.mcop import kernels
from edgeplace_solvers.mcop.genes import Genetics, Plan
from edgeplace_solvers.mcop.model import System


@dataclass(frozen=True, eq=False)
class Schedule:
    """By task, but for `completion`."""

    start: Floats
    """For an offloaded task, when its upload starts."""
    finish: Floats
    """For an offloaded task, when its download ends."""
    ratio: Floats
    energy: Floats
    completion: Floats
    """By application."""

    @property
    def objectives(self) -> tuple[float, float]:
        """The mean completion time, and the mean energy of a device."""
        devices = len(self.completion)
        return float(self.completion.sum()) / devices, float(self.energy.sum()) / devices


class Scheduler:
    """Schedules plans for one system. `compiled` is for large ones: numba takes some seconds to start."""

    def __init__(self, system: System, *, compiled: bool = False) -> None:
        self.system = system
        graphs = [[task.predecessors for task in device.tasks] for device in system.devices]
        self.genetics = Genetics(graphs, system.server + 1)
        tasks = [(device, task) for device in system.devices for task in device.tasks]
        self._seconds = np.array(
            [
                (*task.local_seconds, task.upload_seconds, task.server_seconds, task.download_seconds)
                for _, task in tasks
            ],
            dtype=np.float64,
        )
        power = [(*device.core_power, device.transmit_power, 0, device.receive_power) for device, _ in tasks]
        on_cores, offloaded = np.hsplit(self._seconds * power, [system.server])
        self._joules = np.column_stack([on_cores, offloaded.sum(axis=1)])
        before = self.genetics.predecessors
        self._tables = (
            self.genetics.bounds,
            np.cumsum([0, *map(len, before)]),
            np.array([task for earlier in before for task in earlier], dtype=np.int64),
            self._seconds,
        )
        self._ratios = np.sort(system.frequency_ratios).astype(np.float64)
        self._run_times = _compile(kernels.run_times) if compiled else kernels.run_times
        self._slowest_ratios = _compile(kernels.slowest_ratios) if compiled else kernels.slowest_ratios

    def schedule(self, plan: Plan, *, dvfs: bool = False) -> Schedule:
        """With `dvfs`, each local task is slowed into the slack that follows it."""
        ratio = np.ones(len(plan.order))
        start, finish = self._run_times(*self._tables, plan.location, plan.order, ratio)
        if dvfs:
            limits = start, self._completion(finish), self._ratios
            ratio = self._slowest_ratios(*self._tables, plan.location, plan.order, *limits)
            start, finish = self._run_times(*self._tables, plan.location, plan.order, ratio)
        at_full_speed = self._joules[np.arange(len(ratio)), plan.location]
        energy = at_full_speed * ratio ** (self.system.power_exponent - 1)
        return Schedule(start, finish, ratio, energy, self._completion(finish))

    def quick_locations(self, rng: np.random.Generator) -> Ints:
        """Algorithm 1: a random core where the mean core beats the trip to the server, else the server."""
        on_cores, offloaded = np.hsplit(self._seconds, [self.system.server])
        cores = rng.integers(self.system.server, size=len(on_cores))
        return np.where(on_cores.mean(axis=1) < offloaded.sum(axis=1), cores, self.system.server)

    def _completion(self, finish: Floats) -> Floats:
        return np.maximum.reduceat(finish, self.genetics.bounds[:-1])


@cache
def _compile(kernel: Callable[..., Any]) -> Callable[..., Any]:
    import numba

    compiled: Callable[..., Any] = numba.njit(cache=True, nogil=True)(kernel)
    return compiled
