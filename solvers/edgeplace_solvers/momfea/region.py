"""The users, base stations and edge servers that both tasks share.

Units are metres, seconds, hertz, watts, joules and bits. Prices are in no particular currency.
"""

from dataclasses import dataclass

import numpy as np

from edgeplace_solvers.arrays import Floats, Ints

_SIDE = 3000.0
_SWITCHED_CAPACITANCE = 1e-27


@dataclass(frozen=True, eq=False)
class Region:
    distance: Floats
    """Base stations by servers."""
    server_frequency: Floats
    server_capacity: Ints
    """How many users' services each can hold."""
    server_price: Floats
    """For each second."""
    station: Ints
    """Each user's."""
    device_frequency: Floats
    bits: Floats
    """Users by subtasks: the input of each."""

    # Table 1.
    uplink_rate: float = 170e3
    transmit_power: float = 0.8
    local_cycles: float = 1200e6
    server_cycles: float = 4000e6

    # The paper names these and gives no values.
    server_reach: float = 1000.0
    line_seconds_per_metre: float = 1e-4
    opening_cost: float = 1000.0
    line_cost_per_metre: float = 0.1
    transport_cost_per_bit: float = 1e-5
    device_power: float = 0.9
    server_power: float = 8.0

    def __post_init__(self) -> None:
        if self.server_capacity.sum() < len(self.station):
            raise ValueError("the servers cannot hold a service for every user")

    @property
    def server_joules(self) -> Floats:
        """What one task takes on each server. A faster one spends more."""
        return _SWITCHED_CAPACITANCE * self.server_frequency**2 * self.server_cycles


def random_region(
    rng: np.random.Generator, *, users: int = 60, stations: int = 30, servers: int = 20, subtasks: int = 3
) -> Region:
    """Stations and servers anywhere in the paper's 3 km cube, with the speeds of its Table 1."""
    masts, halls = rng.uniform(0, _SIDE, (stations, 3)), rng.uniform(0, _SIDE, (servers, 3))
    frequency = rng.uniform(1e9, 3e9, servers)
    fair_share = -(-users // servers)
    return Region(
        distance=np.linalg.norm(masts[:, None] - halls, axis=2),
        server_frequency=frequency,
        server_capacity=rng.integers(2 * fair_share, 4 * fair_share + 1, servers),
        server_price=frequency / 1e10,
        station=rng.integers(stations, size=users),
        device_frequency=rng.uniform(0.5e9, 1.2e9, users),
        bits=rng.uniform(20e3, 100e3, (users, subtasks)),
    )
