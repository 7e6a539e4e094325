import json
import time

import pytest
import yaml
from click.testing import CliRunner

from edgeplace.cli import main, planning
from edgeplace.snapshot.readings import Readings
from tests.support.energy import lte_mast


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
