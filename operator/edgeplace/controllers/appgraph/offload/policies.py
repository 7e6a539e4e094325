"""Where `dso` and `auto` differ: when work leaves a site, which sites take it, and which comes first."""

from abc import ABC, abstractmethod
from collections.abc import Collection

import numpy as np

from edgeplace.controllers.appgraph.app import App
from edgeplace_solvers.placement.cost import rates


class Policy(ABC):
    def __init__(self, app: App) -> None:
        self.app, self.supplies = app, app.cluster.supplies

    @abstractmethod
    def leaving_charge(self, site: int, guest: bool) -> float:
        """For a site whose charge is known. A guest is work that was offloaded there."""

    @abstractmethod
    def preference(self, site: int) -> tuple[float, ...]:
        """A sort key over the sites that work could be offloaded to, best first."""

    @abstractmethod
    def _sustains(self, site: int, services: Collection[int], guest: bool) -> bool: ...

    def is_low(self, site: int, guest: bool) -> bool:
        battery = self.supplies.batteries.get(site)
        return battery is not None and battery.charge <= self.leaving_charge(site, guest)

    def takes(self, site: int, services: Collection[int], guest: bool) -> bool:
        """Whether the site has the power for these services as well."""
        if (battery := self.supplies.batteries.get(site)) is None:
            return site not in self.supplies.unknown
        return battery.recharged and self._sustains(site, services, guest)


class Dso(Policy):
    def leaving_charge(self, site: int, guest: bool) -> float:
        return self.supplies.batteries[site].reserve

    def preference(self, site: int) -> tuple[float, ...]:
        return (self.app.topology.sites[site].tier != "Cloud",)

    def _sustains(self, site: int, services: Collection[int], guest: bool) -> bool:
        return True


class Auto(Policy):
    def leaving_charge(self, site: int, guest: bool) -> float:
        lead = 2 * self.app.graph.spec.placement.move_timeout
        return self.supplies.outlook(site, guest).leaving_charge(self.supplies.draw(site)[0], lead)

    def preference(self, site: int) -> tuple[float, ...]:
        spec = self.app.topology.sites[site]
        return spec.price_per_core_hour, spec.tier == "Cloud"

    def _sustains(self, site: int, services: Collection[int], guest: bool) -> bool:
        problem, topology = self.app.problem, self.app.topology
        here, demand = topology.site_of == site, rates(problem)
        if not here.any():
            return False
        hertz = 0.0
        for i in services:
            service = problem.services[i]
            sites = len(topology.sites_of(service.current or ())) or service.sites
            hertz += (demand[i] * service.cycles + service.replicas * service.other_work) / sites
        watts = hertz * np.mean(topology.core_power[here] / topology.frequency[here])
        draw = self.supplies.draw(site) + watts * self.supplies.trend(self.app.graph)
        return self.supplies.outlook(site, guest).sustains(draw)


POLICIES: dict[str, type[Policy]] = {"dso": Dso, "auto": Auto}
