import re
from pathlib import Path
from typing import get_args

import pytest

from edgeplace.api.profiles import PROFILES, ProfileName
from edgeplace.cluster.topology import Topology
from edgeplace.snapshot.cluster import Snapshot
from tests.support.manifests import node, site


def described(**hardware):
    return Snapshot.of([site("mast", hardware=[hardware]), node("mast-1")])


@pytest.mark.parametrize(
    ("declared", "idle", "peak"),
    [({}, 2.8, 9.7), ({"idlePower": "0W"}, 0, 9.7), ({"maxPower": "12W"}, 2.8, 12)],
)
def test_a_profile_gives_the_powers_that_are_not_declared(declared, idle, peak):
    (figures,) = Topology(described(profile="RaspberryPi5", **declared)).figures
    assert (figures.idle_power, figures.idle_power + 4 * figures.core_power) == pytest.approx((idle, peak))


@pytest.mark.parametrize(
    ("hardware", "cause"),
    [
        ({"powerExponent": 0.5}, "powerExponent"),
        ({"profile": "RaspberryPi9"}, "RaspberryPi5"),
        ({"profile": "RaspberryPi4", "idlePower": "6W"}, "5W against 6W, with the profile RaspberryPi4"),
    ],
)
def test_hardware_that_cannot_be_is_refused_with_its_cause(hardware, cause):
    (problem,) = described(**hardware).sites["mast"].problems
    assert cause in str(problem)


def test_the_manual_gives_every_profile_s_figures():
    page = (Path(__file__).parents[3] / "docs/power.md").read_text()
    rows = re.findall(r"^\| `(\w+)` \| ([\d.]+) W \| ([\d.]+) W", page, re.MULTILINE)
    assert {name: (float(idle), float(peak)) for name, idle, peak in rows} == PROFILES
    assert set(PROFILES) == set(get_args(ProfileName))


@pytest.mark.parametrize(("ratio", "metered"), [(0.5, 6.755), (0.7, 8.495), (0.9, 10.87)])
def test_a_slowed_board_is_modelled_within_12_percent_of_a_wall_meter(ratio, metered):
    """An ODROID-HC2 under full load, from ThomasKaiser/sbc-bench."""
    (figures,) = Topology(described(idlePower="3.89W", maxPower="13.195W")).figures
    assert figures.idle_power + 4 * figures.core_power_at(ratio) == pytest.approx(metered, rel=0.12)


def test_a_declared_exponent_replaces_the_default():
    (figures,) = Topology(described(idlePower="1W", maxPower="33W", powerExponent=3)).figures
    assert figures.core_power_at(0.5) == 1
