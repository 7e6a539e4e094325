"""Each site's charge and harvest, by the queries in its EdgeSite, and the history that forecasts need."""

import math
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import partial
from typing import Any

from edgeplace.api.site import Battery
from edgeplace.observe.prometheus import Prometheus, PrometheusError, QueryError
from edgeplace.observe.queries import history_query
from edgeplace.observe.traffic import past_rates
from edgeplace.snapshot.base import Key
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.snapshot.supply import Supply
from edgeplace_solvers.online.forecast import HISTORY_SLOTS, STEP, History

_WORKERS = 8
_ROUND = 10.0
"""Seconds for all sites together. One that is not read by then is unknown."""
_HISTORIES_A_ROUND = 16
_OVERSHOOT = 1.05
"""Gauges read a little past full."""
_PLAUSIBLE_WATTS = (-100.0, 1e7)
"""An inverter reads slightly below zero at night."""
_NO_NUMBER = "gives no number"
_NO_HARVEST = f"spec.battery.harvest.query {_NO_NUMBER}"


class _UnknownError(Exception):
    """The message completes "the query ..."."""


class BatteryReader:
    def __init__(self, prometheus: Prometheus, selector: str = "") -> None:
        self._prometheus, self._demand_query = prometheus, history_query(STEP, selector)
        self._pool = ThreadPoolExecutor(_WORKERS, thread_name_prefix="battery")
        self._histories: dict[tuple[str, int], tuple[float, History | None, History | None]] = {}
        self._troubled: set[str] = set()
        self._demand: tuple[float, dict[Key, History]] = (0.0, {})

    def read(self, snapshot: Snapshot) -> dict[str, Supply]:
        """It never raises: a site's failure is part of that site's answer."""
        batteries, end = _followed(snapshot), _last_slot(snapshot)
        # A query that hangs holds a worker, so the sites that did not answer last time go last.
        order = sorted(batteries, key=lambda site: site[0] in self._troubled)
        readings = {site: self._pool.submit(self._present, batteries[site]) for site in order}
        self._histories = {site: self._histories.get(site, (0.0, None, None)) for site in order}
        due = [site for site in order if self._histories[site][0] != end][:_HISTORIES_A_ROUND]
        pasts = {site: self._pool.submit(self._past, batteries[site], end) for site in due}
        asked: list[Future[Any]] = [*readings.values(), *pasts.values()]
        for late in wait(asked, _ROUND).not_done:
            late.cancel()

        for site, past in pasts.items():
            found = past.result() if past.done() and not past.cancelled() else None
            self._histories[site] = (end, *(found or self._histories[site][1:]))
        supplies = {}
        for site, reading in readings.items():
            answered = reading.done() and not reading.cancelled()
            charge, harvest, problems = (
                reading.result() if answered else (None, None, ["the queries were not answered in time"])
            )
            _, charges, harvests = self._histories[site]
            if _NO_HARVEST in problems and harvests and harvests.is_silent_night(snapshot.now):
                harvest, problems = 0.0, [problem for problem in problems if problem != _NO_HARVEST]
            supplies[site[0]] = Supply(charge, harvest, "; ".join(problems) or None, charges, harvests)
        self._troubled = {name for name, supply in supplies.items() if supply.problem}
        return supplies

    def demand(self, snapshot: Snapshot) -> Mapping[Key, History]:
        """Requests per second by Service. A cluster with no battery is spared the query."""
        end = _last_slot(snapshot)
        if self._demand[0] != end and _followed(snapshot):
            try:
                rows = self._prometheus.query_range(self._demand_query, end, STEP, HISTORY_SLOTS)
                found = {key: History(end, rates) for key, rates in past_rates(rows, snapshot).items()}
            except PrometheusError:
                found = self._demand[1]
            self._demand = end, found
        return self._demand[1]

    def _present(self, battery: Battery) -> tuple[float | None, float | None, list[str]]:
        problems = []

        def reading(name: str, query: str, interpret: Callable[[list[float]], float]) -> float | None:
            try:
                return interpret([value for _, value in self._prometheus.query(query)])
            except _UnknownError as error:
                problems.append(f"spec.battery.{name}.query {error}")
            except PrometheusError as error:
                cause = "is refused by Prometheus" if isinstance(error, QueryError) else f"failed: {error}"
                problems.append(f"spec.battery.{name}.query {cause}")
            return None

        charge = (
            reading("charge", battery.charge.query, partial(_charge, battery)) if battery.charge else None
        )
        harvest = reading("harvest", battery.harvest.query, _harvest) if battery.harvest else None
        return charge, harvest, problems

    def _past(self, battery: Battery, end: float) -> tuple[History, History] | None:
        def history(query: str, interpret: Callable[[list[float]], float]) -> History:
            series = [values for _, values in self._prometheus.query_range(query, end, STEP, HISTORY_SLOTS)]
            slots = ([value for value in slot if math.isfinite(value)] for slot in zip(*series, strict=True))
            return History(end, tuple(_or_nan(interpret, slot) for slot in slots))

        if battery.charge is None or battery.harvest is None:
            return None
        try:
            return (
                history(battery.charge.query, partial(_charge, battery)),
                history(battery.harvest.query, _harvest),
            )
        except PrometheusError:
            return None


def _followed(snapshot: Snapshot) -> dict[tuple[str, int], Battery]:
    """By name and generation, so that an edited query starts afresh."""
    batteries = ((site, site.spec_or_defaults.battery) for site in snapshot.sites.values())
    return {(site.name, site.generation): b for site, b in batteries if b and (b.charge or b.harvest)}


def _last_slot(snapshot: Snapshot) -> float:
    return snapshot.now // STEP * STEP


def _charge(battery: Battery, values: list[float]) -> float:
    assert battery.charge is not None
    if len(values) != 1:
        raise _UnknownError("gives several series: select one" if values else _NO_NUMBER)
    unit = battery.charge.unit
    share = values[0] / {"Percent": 100.0, "Ratio": 1.0, "WattHours": battery.capacity / 3600}[unit]
    if not 0 <= share <= _OVERSHOOT:
        raise _UnknownError(f"gives a value that is out of range for the unit {unit}")
    return min(share, 1.0)


def _harvest(values: list[float]) -> float:
    if not values:
        raise _UnknownError(_NO_NUMBER)
    if not _PLAUSIBLE_WATTS[0] <= sum(values) <= _PLAUSIBLE_WATTS[1]:
        raise _UnknownError("gives a value that is out of range for watts")
    return max(sum(values), 0.0)


def _or_nan(interpret: Callable[[list[float]], float], values: list[float]) -> float:
    try:
        return interpret(values)
    except _UnknownError:
        return math.nan
