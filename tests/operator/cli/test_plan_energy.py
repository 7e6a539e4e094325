import json
import time

import pytest
import yaml
from click.testing import CliRunner

from edgeplace.cli import main, planning
from edgeplace.snapshot.readings import Readings
from tests.support.energy import lte_mast
from tests.support.manifests import chain, deployment, node, site


def printed(manifests, *arguments, command="plan"):
    result = CliRunner().invoke(
        main, [command, "-f", "-", *arguments], input=yaml.safe_dump_all(manifests), catch_exceptions=False
    )
    assert result.exit_code == 0, result.stderr
    return result.stdout


def planned(manifests, *arguments):
    return json.loads(printed(manifests, *arguments, "-o", "json"))


def test_undated_files_are_planned_at_the_real_time_if_there_is_a_prometheus(monkeypatch):
    asked = []

    class Metrics:
        def read(self, snapshot):
            asked.append(snapshot.now)
            return Readings(enabled=True)

    monkeypatch.setattr(planning, "metrics_from", lambda options: Metrics())
    planned(lte_mast())
    assert asked == [pytest.approx(time.time(), abs=600)]


def test_a_mast_is_shown_to_draw_12_watts_though_its_app_adds_less_than_one():
    mast = lte_mast(otherLoad="4W")
    document = planned(mast)
    assert document["apps"][0]["powerWatts"] == pytest.approx(0.398, abs=0.001)
    draws = {site["name"]: site["powerWatts"] for site in document["sites"]}
    assert draws == pytest.approx({"cloud": 4, "mast": 12.498}, abs=0.001)
    table = printed(mast)
    assert "above idle" in table
    assert ["mast", "12.5W", "8.1W", "0.398W", "0W", "4W"] in [line.split() for line in table.splitlines()]


def office(deadline="500ms", price_per_gb=None, core_hour=1000):
    """The shop's own node answers in 109 ms, and the cloud sooner."""
    shop = site("shop", links={"cloud": "5ms"})
    shop["spec"]["links"][0]["pricePerGB"] = price_per_gb
    cloud = site("cloud", tier="Cloud", frequency="4GHz", pricePerCoreHour=core_hour)
    services = [{"name": "reports", "cycles": "200M"}]
    graph = chain("app", services, at="shop", rate=20, pattern="Calls", deadline=deadline)
    graph["spec"]["flows"][0]["responseSize"] = "4k"
    return [shop, cloud, node("shop-1"), node("cloud-1"), deployment("reports"), graph]


@pytest.mark.parametrize(
    ("objective", "deadline", "where", "cost"),
    [
        ("Cost", "500ms", "shop-1", 0),
        ("Cost", "80ms", "cloud-1", 1000),
        ("Latency", "500ms", "cloud-1", 1000),
    ],
)
def test_the_cheapest_plan_within_the_deadline_is_chosen_only_for_cost(objective, deadline, where, cost):
    (app,) = planned(office(deadline), "--objective", objective)["apps"]
    assert (app["placement"], app["deadlineMet"]) == ({"reports": [where]}, True)
    assert app["costPerHour"]["total"] == pytest.approx(cost)


@pytest.mark.parametrize(("price_per_gb", "where"), [(0.1, "cloud-1"), (5, "shop-1")])
def test_a_dear_link_outweighs_cheaper_cores(price_per_gb, where):
    manifests = office(price_per_gb=price_per_gb, core_hour=0.05)
    manifests[0]["spec"]["pricePerCoreHour"] = 0.1
    assert planned(manifests, "--objective", "Cost")["apps"][0]["placement"] == {"reports": [where]}


def test_a_plan_s_cost_is_printed_with_requests_and_responses_counted():
    table = printed(office(price_per_gb=5, core_hour=0.05), "--objective", "Latency")
    assert "Cost: 1.85 an hour, of which 0.05 for cores and 1.8 for links" in table
