"""Random systems like the paper's (Section VI-A and Table III)."""

import numpy as np

from edgeplace_solvers.arrays import Floats
from edgeplace_solvers.mcop.channel import link_rates
from edgeplace_solvers.mcop.model import Device, System, Task

_CELLS = 5
_CELL_RADIUS = 50.0
_CHANNELS = 10
_BANDWIDTH = 20e6
_NOISE = 1e-3 * 10 ** (-176 / 10)
_PATH_LOSS_EXPONENT = 4
_SERVER_FREQUENCY = 4e9
_CORE_HANDICAPS = np.array([0, 0.1e9, 0.25e9])


def random_system(rng: np.random.Generator, fewest_tasks: int, most_tasks: int) -> System:
    """Five cells of three to nine devices, whose applications have between these numbers of tasks."""
    devices = [
        _random_device(rng, int(rng.integers(fewest_tasks, most_tasks + 1)), rate)
        for rate in _random_rates(rng).tolist()
    ]
    return System(tuple(devices))


def _random_rates(rng: np.random.Generator) -> Floats:
    """The cells stand evenly on a ring, so that they reach the edge of the paper's 100 m circle."""
    crowds = rng.integers(3, 10, _CELLS)
    cell = np.repeat(np.arange(_CELLS), crowds)
    channel = np.concatenate([rng.permutation(_CHANNELS)[:crowd] for crowd in crowds])
    masts = _CELL_RADIUS * np.exp(2j * np.pi * np.arange(_CELLS) / _CELLS)
    offsets = _CELL_RADIUS * np.sqrt(rng.random(len(cell))) * np.exp(2j * np.pi * rng.random(len(cell)))
    metres = np.maximum(np.abs((masts[cell] + offsets)[:, None] - masts), 1)
    power = np.full(len(cell), Device.transmit_power)
    gain = metres**-_PATH_LOSS_EXPONENT
    return link_rates(gain, cell, channel, power, bandwidth=_BANDWIDTH / _CHANNELS, noise=_NOISE)


def _random_device(rng: np.random.Generator, count: int, rate: float) -> Device:
    frequencies = rng.uniform(0.5e9, 1e9) - _CORE_HANDICAPS
    tasks = []
    for predecessors in _random_graph(rng, count):
        cycles, bits_in, bits_out = rng.uniform((0.1e9, 5e6, 0.5e6), (0.5e9, 6e6, 1e6)).tolist()
        local = tuple((cycles / frequencies).tolist())
        tasks.append(Task(local, bits_in / rate, cycles / _SERVER_FREQUENCY, bits_out / rate, predecessors))
    return Device(tuple(tasks))


def _random_graph(rng: np.random.Generator, count: int) -> list[tuple[int, ...]]:
    """One start and one end. Each task between them follows one or two earlier ones."""
    graph: list[tuple[int, ...]] = [()]
    for task in range(1, count - 1):
        graph.append(tuple(np.unique(rng.integers(task, size=rng.integers(1, 3))).tolist()))
    loose_ends = set(range(count - 1)).difference(*graph)
    return [*graph, tuple(sorted(loose_ends))][:count]
