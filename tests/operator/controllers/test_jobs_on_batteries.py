import pytest

from edgeplace.snapshot.base import Key
from edgeplace.snapshot.readings import Readings
from edgeplace.snapshot.supply import Supply
from tests.support.energy import battery
from tests.support.manifests import job, node, site
from tests.support.world import World

MAST = [site("mast", frequency="1.5GHz", power=("2.7W", "6.4W"), battery=battery("mast")), node("mast-1")]
DEPOT = [site("depot", frequency="3GHz", power=("20W", "65W")), node("depot-1")]


def at(world, charge):
    """The Job's pin, if it has been released."""
    world.readings = Readings(enabled=True, supplies={"mast": Supply(charge)})
    world.step()
    return world.snapshot().jobs[Key("default", "nightly")].pin


@pytest.mark.parametrize("algorithm", ["ffdde", "llffd"])
def test_a_job_keeps_off_a_battery_under_its_reserve(algorithm):
    pin = at(World(*MAST, *DEPOT, job("nightly", algorithm=algorithm), paced=False), 0.08)
    assert (pin.nodes, pin.standbys) == (("depot-1",), ())


@pytest.mark.parametrize("charge", [0.8, None])
def test_a_job_takes_the_thriftier_node_if_its_battery_is_not_known_to_be_spent(charge):
    assert at(World(*MAST, *DEPOT, job("nightly"), paced=False), charge).nodes == ("mast-1",)


def test_a_job_with_no_other_site_waits_for_the_recharge_and_says_so():
    world = World(*MAST, job("nightly"), paced=False)
    assert at(world, 0.08) is None
    assert "the battery at mast is down to its reserve" in world.plan.batch.events[0].message
    assert at(world, 0.5).nodes == ("mast-1",)


def test_a_site_says_when_its_battery_is_under_its_reserve():
    world, seen = World(*MAST, job("nightly")), []
    for charge in (0.8, 0.08, None, 0.5):
        at(world, charge)
        condition = world.snapshot().sites["mast"].status.condition("Powered")
        seen.append(condition and (condition.status, condition.reason))
    assert seen == [None, ("False", "UnderReserve"), ("Unknown", "BatteryUnknown"), ("True", "Powered")]
