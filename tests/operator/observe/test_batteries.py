import math
import threading

import pytest

from edgeplace.observe import batteries
from edgeplace.observe.batteries import BatteryReader
from edgeplace.observe.prometheus import PrometheusError, QueryError
from edgeplace.snapshot.base import Key
from edgeplace.snapshot.cluster import Snapshot
from edgeplace_solvers.online.forecast import STEP
from tests.support.manifests import site


class Answers:
    """Each query's values, or the error that it raises, or an event that it waits for."""

    def __init__(self, **answers):
        self.answers, self.ranges = answers, []

    def query(self, promql):
        answer = self.answers.get(promql, [])
        if isinstance(answer, Exception):
            raise answer
        if isinstance(answer, threading.Event):
            return [] if answer.wait(60) else None
        return [({}, value) for value in answer]

    def query_range(self, promql, end, step, count):
        self.ranges.append(promql)
        if promql.startswith("sum"):
            return [({"destination_service_namespace": "a", "destination_service_name": "b"}, (3.0,))]
        return [(labels, (math.nan, 1e9, value)) for labels, value in self.query(promql)]


def sites(*names, unit="Percent", now=STEP):
    def battery(name):
        return {"capacity": "400Wh", "charge": {"query": name, "unit": unit}, "harvest": {"query": "sun"}}

    return Snapshot.of([site(name, battery=battery(name)) for name in names], now=now)


@pytest.mark.parametrize(
    ("unit", "value", "charge"),
    [("Percent", 1, 0.01), ("Ratio", 1, 1), ("WattHours", 100, 0.25), ("Percent", 101, 1), ("Percent", 0, 0)],
)
def test_units(unit, value, charge):
    supply = BatteryReader(Answers(a=[value], sun=[30, 12])).read(sites("a", unit=unit))["a"]
    assert (supply.charge, supply.harvest, supply.problem) == (charge, 42, None)
    assert [math.isnan(value) for value in supply.charges.values] == [True, True, False]


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ([], "no number"),
        ([50, 60], "several series"),
        ([-1], "out of range"),
        ([6553], "out of range"),
        (QueryError("parse error"), "refused"),
        (PrometheusError("Prometheus did not answer"), "did not answer"),
    ],
)
def test_a_bad_reading_is_unknown_and_hurts_no_other(answer, cause):
    supplies = BatteryReader(Answers(a=answer, b=[50], sun=[-3])).read(sites("a", "b"))
    assert (supplies["a"].charge, supplies["a"].harvest, supplies["b"].charge) == (None, 0, 0.5)
    assert cause in supplies["a"].problem


def test_a_query_that_hangs_does_not_hold_up_the_round(monkeypatch):
    monkeypatch.setattr(batteries, "_ROUND", 0.2)
    release, names = threading.Event(), ["a", "b"]
    try:
        reader = BatteryReader(Answers(a=release, b=[50], sun=[1]))
        assert "not answered in time" in reader.read(sites(*names))["a"].problem
        monkeypatch.setattr(batteries, "_ROUND", 60)
    finally:
        release.set()
    assert reader.read(sites(*names))["b"].charge == 0.5


def test_history_is_read_a_few_sites_a_round_and_once_a_slot():
    names, prometheus = [f"s{n}" for n in range(40)], Answers()
    reader, counts = BatteryReader(prometheus), []
    for now in (0, 15, 30, 45, STEP):
        reader.read(sites(*names, now=STEP + now))
        counts.append(prometheus.ranges.count("sun"))
    assert counts == [16, 32, 40, 40, 56]


def test_demand_history_is_only_read_where_there_is_a_battery():
    reader = BatteryReader(prometheus := Answers())
    assert not reader.demand(Snapshot.of([site("a")], now=STEP))
    for now in (STEP, STEP + 15):
        assert reader.demand(sites("a", now=now))[Key("a", "b")].values == (3.0,)
    assert len(prometheus.ranges) == 1


@pytest.mark.parametrize(("sunset", "harvest"), [(8, 0.0), (72, None)], ids=["at night", "by day"])
def test_a_missing_harvest_is_no_fault_at_the_hours_that_the_inverter_sleeps(sunset, harvest):
    """The sun set this many slots ago, and is up for 48."""

    class Inverter(Answers):
        def query_range(self, promql, end, step, count):
            return [({}, tuple(math.nan if (sunset - ago) % 96 < 48 else 40.0 for ago in range(count)[::-1]))]

    supply = BatteryReader(Inverter(a=[45])).read(sites("a"))["a"]
    assert (supply.harvest, supply.problem is None) == (harvest, harvest == 0)
