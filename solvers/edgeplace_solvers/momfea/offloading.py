"""Task 2: which of each user's subtasks run on the device, and which on its nearest server (Section 3.2)."""

from dataclasses import dataclass

import numpy as np

from edgeplace_solvers.arrays import Bools, Floats, Ints
from edgeplace_solvers.momfea.region import Region


@dataclass(frozen=True, eq=False)
class Offloading:
    region: Region

    @property
    def genes(self) -> int:
        return self.region.bits.size

    def offloaded(self, population: Floats) -> Bools:
        """Individuals by users by subtasks."""
        return population.reshape(len(population), *self.region.bits.shape) >= 0.5

    def objectives(self, population: Floats) -> Floats:
        """Latency, energy, cost and the spread of load (Eq. 12 to 23)."""
        region, offloaded = self.region, self.offloaded(population)
        nearest = region.distance.argmin(axis=1)[region.station]
        device_busy = (~offloaded).sum(axis=2) * region.local_cycles / region.device_frequency
        runs = offloaded.sum(axis=2) @ np.eye(len(region.server_frequency))[nearest]
        server_busy = runs * region.server_cycles / region.server_frequency

        local, edge = device_busy.max(axis=1), self._edge_seconds(offloaded, nearest)
        latency = local + edge
        energy = local * region.device_power + edge * region.server_power
        transport = region.transport_cost_per_bit * (offloaded * region.bits).sum(axis=(1, 2))
        cost = latency * ((runs > 0) @ region.server_price) + transport
        spread = (np.hstack([device_busy, server_busy]) / latency[:, None]).std(axis=1)
        return np.column_stack([latency, energy, cost, spread])

    def _edge_seconds(self, offloaded: Bools, nearest: Ints) -> Floats:
        """When the last offloaded subtask ends. A server runs one at a time, taking its users in turn."""
        region = self.region
        arrived = (offloaded * region.bits / region.uplink_rate).cumsum(axis=2)
        free = np.zeros((len(region.server_frequency), len(offloaded)))
        for subtask in range(region.bits.shape[1]):
            for user, server in enumerate(nearest):
                start = np.maximum(free[server], arrived[:, user, subtask])
                end = start + region.server_cycles / region.server_frequency[server]
                np.copyto(free[server], end, where=offloaded[:, user, subtask])
        last: Floats = free.max(axis=0)
        return last
