"""One service's slot as the paper's searches see it, on the paper's cost model or on a cluster's."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edgeplace_solvers.arrays import Bools, Floats, Ints
from edgeplace_solvers.routing.cost import time_at_sites
from edgeplace_solvers.routing.problem import Stage

SOURCE, SINK, ISOLATED = ROLES = 0, 1, 2
"""What a site may do (Theorem 1): send requests away, take others' requests, or neither."""

_LOAD_POINTS = 1024


@dataclass(frozen=True, eq=False)
class Slot:
    """Drift plus penalty (Eq. 19), as a cost for each request sent and a cost for each site's load."""

    units: Ints
    """Each origin's demand, in the whole units that it can send: requests, or percent."""
    unit: Floats
    """The load that one unit from each origin makes."""
    capacity: Floats
    edge_cost: Floats
    """For each unit of load, origin by destination. Infinite where it cannot be sent."""
    site_cost: Floats
    """Sites by loads of 0, 1, 2... times `load_step`. It is linear between and past the entries."""
    load_step: Floats

    @cached_property
    def stranded(self) -> Bools:
        """The origins that have demand and no capacity, and so must send all of it away."""
        return (self.units > 0) & (self.capacity <= 0)

    def admissible(self, roles: Ints) -> Ints:
        """Mend roles to meet Corollary 1: a site with no capacity is a source, with a sink in reach."""
        roles = np.where(self.capacity > 0, roles, SOURCE)
        for origin in np.flatnonzero(self.stranded):
            if not np.isfinite(self.edge_cost[origin, roles == SINK]).any():
                roles[self.edge_cost[origin].argmin()] = SINK
        return roles


def stage_slot(stage: Stage, demand: Floats, energy_price: float) -> Slot:
    """A cluster's stage, in percent of each origin's demand."""
    load_step = np.where(stage.capacity > 0, np.minimum(stage.capacity, demand.sum()), 1.0) / (
        _LOAD_POINTS - 2
    )
    return Slot(
        units=np.where((demand > 0) & stage.usable.any(axis=1), 100, 0),
        unit=demand / 100,
        capacity=stage.capacity,
        edge_cost=stage.edge_cost(energy_price),
        site_cost=time_at_sites(stage, np.outer(np.arange(_LOAD_POINTS), load_step)).T.copy(),
        load_step=load_step,
    )


def roles_of(sent: Ints | Floats) -> Ints:
    """The role that each site plays in a schedule, by whether it sends more than it takes."""
    balance = sent.sum(axis=0) - sent.sum(axis=1)
    noise = 1e-4 * sent.sum() / len(sent)
    return np.select([balance < -noise, balance > noise], [SOURCE, SINK], ISOLATED)
