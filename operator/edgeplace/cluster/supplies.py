"""The sites' batteries as one pass knows them, and what draws on each."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edgeplace.api.reasons import Cause
from edgeplace.cluster.topology import Topology
from edgeplace.snapshot.base import Key
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.snapshot.resources import AppGraph
from edgeplace.snapshot.supply import Supply
from edgeplace_solvers.arrays import Floats
from edgeplace_solvers.online.battery import Battery, Outlook, floor_for, quietest_draw
from edgeplace_solvers.online.forecast import (
    HISTORY_SLOTS,
    HORIZON_SLOTS,
    STEP,
    fading,
    forecast_demand,
    forecast_harvest,
)

_STEEPEST_RISE = 20.0
"""An app that is all but idle says little about its power under load."""


@dataclass(frozen=True)
class _Work:
    app: AppGraph
    watts: float
    guest: bool
    """It was offloaded to this site."""
    settled: bool
    """It has been there for all of the history."""


class Supplies:
    """Everything is worked out on first use, so an app pays only for the sites that it looks at."""

    def __init__(self, snapshot: Snapshot, topology: Topology) -> None:
        self._snapshot, self._topology = snapshot, topology
        self._outlooks: dict[tuple[int, bool], Outlook] = {}
        self._trends: dict[Key, Floats] = {}
        self._bases: dict[int, float] = {}
        self.batteries: dict[int, Battery] = {}
        """By site, where the charge is known."""
        self.unknown: set[int] = set()
        """The sites that have a charge query, and no answer to it."""
        for site, spec in enumerate(topology.sites):
            if spec.battery and spec.battery.charge:
                if (charge := self._supply(site).charge) is None:
                    self.unknown.add(site)
                else:
                    self.batteries[site] = Battery(spec.battery.capacity, spec.battery.reserve, charge)

    def why_unknown(self, site: int) -> str:
        return f"EdgeSite {self._topology.site_names[site]}: {self._supply(site).problem or 'no reading'}"

    def outlook(self, site: int, guest: bool) -> Outlook:
        """The site's own draw comes first, then the work that lives there, and a guest gets what is left."""
        if (site, guest) not in self._outlooks:
            battery, supply = self.batteries[site], self._supply(site)
            harvest = forecast_harvest(supply.harvests, self._snapshot.now, supply.harvest)
            if harvest is None:
                harvest, floor = fading(supply.harvest or 0.0), np.full(HORIZON_SLOTS, battery.reserve)
            else:
                residents = [work for work in self._work[site] if guest and not work.guest]
                floor = floor_for(battery, harvest, self._draw(site, residents))
            self._outlooks[site, guest] = Outlook(battery, harvest, floor)
        return self._outlooks[site, guest]

    def draw(self, site: int) -> Floats:
        """The watts that the site is forecast to draw, with the work that it has."""
        return self._draw(site, self._work[site])

    def other_load(self, site: int) -> float:
        """The watts that it draws besides nodes and links: as declared, or as its battery's history shows."""
        declared = self._topology.sites[site].other_load or 0.0
        return max(self._base(site) - self._idle(site), declared) if site in self.batteries else declared

    def trend(self, app: AppGraph) -> Floats:
        """The app's forecast demand, as a multiple of the present one."""
        if app.key not in self._trends:
            readings, trend = self._snapshot.readings, np.ones(HORIZON_SLOTS)
            for key in _entry_services(app):
                if present := sum(call.rate for call in readings.calls.get(key, ())):
                    forecast = forecast_demand(readings.demand.get(key), self._snapshot.now, present)
                    trend = np.minimum(forecast / present, _STEEPEST_RISE)
                    break
            self._trends[app.key] = trend
        return self._trends[app.key]

    def _draw(self, site: int, works: list[_Work]) -> Floats:
        draw = np.full(HORIZON_SLOTS, self._base(site))
        for work in works:
            draw += work.watts * self.trend(work.app)
        return draw

    def _base(self, site: int) -> float:
        """What no move can save: idle nodes and other load, or more if the battery's history shows it."""
        if site not in self._bases:
            topology, supply = self._topology, self._supply(site)
            base = self._idle(site) + (topology.sites[site].other_load or 0.0)
            if supply.charges and supply.harvests:
                quietest = quietest_draw(
                    self.batteries[site].capacity, supply.charges, supply.harvests.as_harvest
                )
                base = max(base, (quietest or 0) - sum(w.watts for w in self._work[site] if w.settled))
            self._bases[site] = base
        return self._bases[site]

    def _idle(self, site: int) -> float:
        topology = self._topology
        return sum(topology.figures[node].idle_power for node in np.flatnonzero(topology.site_of == site))

    def _supply(self, site: int) -> Supply:
        return self._snapshot.readings.supplies.get(self._topology.site_names[site], Supply())

    @cached_property
    def _work(self) -> dict[int, list[_Work]]:
        topology, found = self._topology, defaultdict(list)
        since = self._snapshot.now - HISTORY_SLOTS * STEP
        for app in (app for app in self._snapshot.apps.values() if not app.problems):
            guests = app.status.online.offloaded if app.status.online else ()
            moved = {m.service for m in app.status.moves if m.time > since and m.reason != Cause.PLANNED}
            for service in app.status.services:
                nodes = topology.indices(service.nodes if app.enforced else service.running_on)
                for node in (node for node in nodes if topology.site_of[node] in self.batteries):
                    cores = (service.busy_cores or 0) / len(nodes)
                    cores += (service.other_work or 0) / topology.frequency[node]
                    watts = cores / topology.speed_ratio[node] * topology.capped_core_power[node]
                    work = _Work(app, float(watts), service.name in guests, service.name not in moved)
                    found[int(topology.site_of[node])].append(work)
            hosts = topology.sites_of(
                node for s in app.status.services if s.name in guests for node in topology.indices(s.nodes)
            )
            for site, drawn in self._link_watts(app).items():
                found[site].append(_Work(app, drawn, site in hosts, not moved))
        return found

    def _link_watts(self, app: AppGraph) -> dict[int, float]:
        """By battery site: what the app's traffic draws there."""
        watts = self._topology.link_watts(self._topology.link_shares([app.status.load]))
        return {site: watts.item(site) for site in np.flatnonzero(watts).tolist() if site in self.batteries}


def _entry_services(app: AppGraph) -> Iterator[Key]:
    sources = {source.name for source in app.spec.sources}
    entries = {flow.head for flow in app.spec.flows if flow.tail in sources}
    for service in app.spec.services:
        if service.name in entries:
            yield Key(app.namespace, service.routed_service or service.workload_name)
