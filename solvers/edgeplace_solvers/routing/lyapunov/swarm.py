"""Algorithm 3: a discrete particle swarm over the sites' roles, with harmony search as its fitness."""

from dataclasses import dataclass

import numpy as np

from edgeplace_solvers.arrays import Ints
from edgeplace_solvers.routing.lyapunov import harmony
from edgeplace_solvers.routing.lyapunov.slot import ROLES, Slot

# The paper asks only that these sum to 1.
_INERTIA, _OWN_PULL, _SWARM_PULL = 0.4, 0.3, 0.3


@dataclass(frozen=True)
class Effort:
    """How long to search. The paper gives no values."""

    particles: int = 20
    iterations: int = 15
    improvisations: int = 200

    @property
    def evaluations(self) -> int:
        return self.particles * self.iterations * self.improvisations


def schedule(slot: Slot, rng: np.random.Generator, effort: Effort | None = None) -> Ints:
    """The units that each origin sends to each site, under the best roles found."""
    effort = effort or Effort()
    shape = (effort.particles, len(slot.units))
    positions = np.array([slot.admissible(roles) for roles in rng.integers(len(ROLES), size=shape)])
    velocities = rng.uniform(-1, 1, shape)
    own_best, own_cost = positions.copy(), np.full(effort.particles, np.inf)
    swarm_best, swarm_cost, best_sent = positions[0].copy(), np.inf, np.diag(slot.units)
    for _ in range(effort.iterations):
        for particle, (roles, velocity) in enumerate(zip(positions, velocities, strict=True)):
            cost, sent = harmony.search(slot, roles, effort.improvisations, int(rng.integers(2**31)))
            if cost < own_cost[particle]:
                own_best[particle], own_cost[particle] = roles, cost
            if cost < swarm_cost:
                swarm_best, swarm_cost, best_sent = roles.copy(), cost, sent
            own, swarm, change, other = rng.random((4, len(roles)))
            velocity *= _INERTIA  # Eq. 22
            velocity += _OWN_PULL * own * (own_best[particle] - roles) + _SWARM_PULL * swarm * (
                swarm_best - roles
            )
            shift = (change < 1 / (1 + np.exp(-velocity))) * (1 + (other < 0.5))  # Eq. 23
            roles[:] = slot.admissible((roles + shift) % len(ROLES))
    return best_sent
