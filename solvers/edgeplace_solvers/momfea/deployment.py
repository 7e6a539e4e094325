"""Task 1: the server that holds each user's service (Section 3.1)."""

from dataclasses import dataclass

import numpy as np

from edgeplace_solvers.arrays import Floats, Ints
from edgeplace_solvers.momfea.multitask import choices_of
from edgeplace_solvers.momfea.region import Region


@dataclass(frozen=True, eq=False)
class Deployment:
    region: Region

    @property
    def genes(self) -> int:
        return len(self.region.station)

    def servers(self, population: Floats) -> Ints:
        """Each user's server. Where the one that its gene names is full, the next with room (Eq. 1 to 3)."""
        count, everyone = len(self.region.server_capacity), np.arange(len(population))
        servers = choices_of(population, count)
        room = np.tile(self.region.server_capacity, (len(population), 1))
        for server in servers.T:
            while (full := room[everyone, server] == 0).any():
                server[full] = (server[full] + 1) % count
            room[everyone, server] -= 1
        return servers

    def objectives(self, population: Floats) -> Floats:
        """Latency, energy, cost, and reliability with its sign changed, since it is maximised.

        As printed, cost (Eq. 9) and reliability (Eq. 11) are the same for every plan. Here a server counts
        only if it holds a service, and a line only if a user's traffic takes it.
        """
        region, servers = self.region, self.servers(population)
        sending = region.bits.sum() / region.uplink_rate
        on_lines = region.line_seconds_per_metre * region.distance[region.station, servers]
        computing = region.server_cycles / region.server_frequency[servers]
        latency = (on_lines + computing).sum(axis=1) + sending
        energy = region.server_joules[servers].sum(axis=1) + region.transmit_power * sending

        lines = np.zeros((len(servers), *region.distance.shape), dtype=np.bool_)
        lines[np.arange(len(servers))[:, None], region.station, servers] = True
        opened = lines.any(axis=1)
        metres = (lines * region.distance).sum(axis=(1, 2))
        cost = region.opening_cost * opened.sum(axis=1) + region.line_cost_per_metre * metres
        covered = (region.distance <= region.server_reach).sum(axis=0)
        return np.column_stack([latency, energy, cost, -(opened @ covered) / len(region.distance) ** 2])
