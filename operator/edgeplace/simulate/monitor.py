"""Prometheus' part: what the operator gets to know, which is only ever about the past."""

import math
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from edgeplace.simulate.physics import Interval
from edgeplace.simulate.scenario import EPOCH, Scenario, declared_rates
from edgeplace.snapshot.base import Key
from edgeplace.snapshot.readings import Calls, Readings, Served
from edgeplace.snapshot.resources import AppGraph
from edgeplace.snapshot.supply import Supply
from edgeplace_solvers.online.forecast import HISTORY_SLOTS, STEP, History

_GAUGE_DIGITS = 2
"""A battery's gauge reads whole percent."""
_GATEWAY = Key("", "gateway")


class Monitor:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._truth = scenario, scenario.declared.topology
        self._apps = scenario.declared.snapshot.apps
        self._slot = -math.inf
        self._charges = {name: deque[float](maxlen=HISTORY_SLOTS) for name in scenario.plants}
        self._pasts: dict[str, Supply] = {}
        self._demand: dict[Key, History] = {}

    def read(self, time: float, charges: Mapping[str, float], last: Interval | None) -> Readings:
        """`last` is None before the first interval, when rates are as declared."""
        gauges = {name: round(charge, _GAUGE_DIGITS) for name, charge in charges.items()}
        if (slot := time // STEP * STEP) > self._slot:
            self._remember(slot, gauges)
        supplies = {}
        for name, past in self._pasts.items():
            battery = self._scenario.declared.snapshot.sites[name].spec.battery
            assert battery is not None
            harvest = last.harvests[name] if last and battery.harvest else None
            supplies[name] = replace(past, charge=gauges[name] if battery.charge else None, harvest=harvest)
        if last is None:
            return Readings(enabled=True, supplies=supplies, demand=self._demand)

        calls, served = defaultdict(list), defaultdict(list)
        for key, app in self._apps.items():
            for service, call in self._entries(app, last.apps[key].rates):
                calls[service].append(call)
            specs = {service.name: service for service in app.spec.services}
            for (name, node), (rate, seconds) in last.apps[key].served.items():
                if specs[name].cycles is not None:  # Otherwise there is nothing true to be learnt.
                    workload = Key(key.namespace, specs[name].workload_name)
                    served[workload].append(Served(self._truth.node_names[node], rate, seconds))
        shares = (last.busy / np.maximum(self._truth.cores, 1e-9)).tolist()
        return Readings(
            enabled=True,
            busy=dict(zip(self._truth.node_names, shares, strict=True)),
            calls={key: tuple(found) for key, found in calls.items()},
            served={key: tuple(found) for key, found in served.items()},
            supplies=supplies,
            demand=self._demand,
        )

    def _remember(self, slot: float, gauges: Mapping[str, float]) -> None:
        """Sun and demand have a history from before the run, since their traces repeat. Charge has none."""
        scenario, self._slot = self._scenario, slot
        edges = slot - STEP * np.arange(HISTORY_SLOTS, -1, -1)
        sun, demand = scenario.solar.means(edges) / 1000, scenario.demand.means(edges)
        for name, plant in scenario.plants.items():
            battery = scenario.declared.snapshot.sites[name].spec.battery
            self._charges[name] += [gauges[name]] if slot >= 0 else []
            harvests = History(EPOCH + slot, tuple((sun * plant.panel).tolist()))
            past = Supply(charges=History(EPOCH + slot, tuple(self._charges[name])), harvests=harvests)
            self._pasts[name] = past if battery and battery.harvest else Supply()
        totals: dict[Key, float] = defaultdict(float)
        for app in self._apps.values():
            for service, call in self._entries(app, declared_rates(app)):
                totals[service] += call.rate
        self._demand = {k: History(EPOCH + slot, tuple((demand * r).tolist())) for k, r in totals.items()}

    def _entries(self, app: AppGraph, rates: Mapping[str, float]) -> Iterator[tuple[Key, Calls]]:
        """A source is counted by a proxy at its site, so one at a site with no node goes unseen."""
        spec, truth = app.spec, self._truth
        services = {service.name: service for service in spec.services}
        for source in spec.sources:
            nodes = np.flatnonzero(truth.site_of == truth.site_index[source.site])
            for flow in spec.flows if len(nodes) else ():
                if flow.tail == source.name and (service := services.get(flow.head)):
                    rate = rates[source.name] * (flow.per_request if spec.pattern == "Calls" else 1)
                    key = Key(app.namespace, service.routed_service or service.workload_name)
                    yield key, Calls(_GATEWAY, truth.node_names[nodes[0]], rate)
