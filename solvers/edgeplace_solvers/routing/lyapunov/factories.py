"""The paper's own model (Eq. 1-12) and its simulated factories (Table III).

Eq. 5 as printed makes a server's total delay linear in its load, under which balancing load could never
help. Eq. 9 shares a server equally among its requests, and so the delay here is load^2 x cycles / frequency.
"""

from dataclasses import dataclass

import numpy as np

from edgeplace_solvers.arrays import Floats, Ints
from edgeplace_solvers.routing.lyapunov.slot import Slot

BUDGET_PER_FACTORY = 4.0
"""Joules a slot: 20 for the paper's five."""
_EFFICIENCY = 1e-26


@dataclass(frozen=True, eq=False)
class Factories:
    """The state in one slot. Matrices are origin by destination, with a diagonal of 0."""

    requests: Ints
    frequency: Floats
    cycles: float
    transfer: Floats
    """Seconds a request."""
    link_energy: Floats
    """Joules a request."""

    def delay(self, sent: Ints) -> float:
        """Eq. 7: the mean over all requests."""
        total = (sent * self.transfer).sum() + self.server_delay(sent.sum(axis=0)).sum()
        return float(total / self.requests.sum())

    def energy(self, sent: Ints) -> float:
        """Eq. 12."""
        return float((sent * self.link_energy).sum() + self.server_energy(sent.sum(axis=0)).sum())

    def server_delay(self, load: Ints) -> Floats:
        delay: Floats = load**2 * self.cycles / self.frequency
        return delay

    def server_energy(self, load: Ints) -> Floats:
        """Eq. 10, which is 0 at no load."""
        return np.where(load > 0, _EFFICIENCY * self.frequency**2 * self.cycles / np.maximum(load, 1), 0.0)

    def slot(self, queue: float, weight: float) -> Slot:
        """Eq. 19 for the virtual queue Q and the weight V, without its constants."""
        total, ones = int(self.requests.sum()), np.ones(len(self.requests))
        loads = np.arange(total + 2)[:, None]
        site_cost = weight / total * self.server_delay(loads) + queue * self.server_energy(loads)
        return Slot(
            units=self.requests,
            unit=ones,
            must_send=np.zeros_like(self.requests),
            capacity=self.frequency,
            edge_cost=weight / total * self.transfer + queue * self.link_energy,
            site_cost=site_cost.T.copy(),
            load_step=ones,
        )


def random_factories(rng: np.random.Generator, count: int = 5) -> Factories:
    """One slot of Table III, where the busiest factory has the slowest server. More repeat the five."""
    cycles, bits = rng.uniform(50e3, 500e3), rng.uniform(200e3, 500e3)
    rank = np.arange(count) % 5

    def between(low: float, high: float) -> Floats:
        upper = np.triu(rng.uniform(low, high, (count, count)), 1)
        return upper + upper.T

    bandwidth = between(10e9, 100e9) + np.diag(np.full(count, np.inf))
    return Factories(
        requests=rng.integers(10 + 10 * rank, 20 + 10 * rank, endpoint=True),
        frequency=1e9 * rng.uniform(50 - 10 * rank, 60 - 10 * rank),
        cycles=cycles,
        transfer=bits / bandwidth,
        link_energy=between(0.4, 2.4),
    )
