import pytest

from edgeplace.snapshot.readings import Readings
from edgeplace.snapshot.supply import Supply
from tests.support.energy import lte_mast
from tests.support.manifests import NOT_READY, deployment, node
from tests.support.world import World


def run_down(manifests):
    world = World(*manifests)
    for charge in (0.8, 0.1):
        world.readings = Readings(enabled=True, supplies={"mast": Supply(charge)})
        world.now += 600
        world.settle()
    return world


def sites(world):
    return [nodes[0].rpartition("-")[0] for nodes in world.nodes().values()]


@pytest.mark.parametrize("algorithm", ["auto", "dso"])
@pytest.mark.parametrize("rate", [1, 0])
def test_work_stays_on_a_low_battery_if_the_link_would_drain_it_faster(algorithm, rate):
    manifests = lte_mast(algorithm)
    manifests[-1]["spec"]["sources"][0]["rate"] = rate
    world = run_down(manifests)
    assert sites(world) == ["mast", "mast"]
    assert (world.status().online.kept, world.status().online.stranded) == (("grab", "detect"), ())
    assert (world.condition("Powered").status, world.condition("Powered").reason) == (
        "False",
        "LeavingCostsMore",
    )


def test_work_leaves_over_a_link_that_takes_less_than_the_work():
    assert sites(run_down(lte_mast(energy="1kJ"))) == ["cloud", "cloud"]


def test_the_service_that_shrinks_the_data_stays_and_the_rest_leaves():
    world = run_down(lte_mast(frames="2k"))
    assert sites(world) == ["mast", "cloud"]
    assert (world.status().online.kept, world.status().online.offloaded) == (("grab",), ("detect",))


def test_work_that_was_rescued_from_a_dark_site_comes_back_at_once_if_that_spares_the_battery():
    world = run_down(lte_mast())
    for status, expected in ((NOT_READY, "cloud"), ({"status": node("any")["status"]}, "mast")):
        for name in ("mast-1", "mast-2", "mast-3"):
            world.patch("Node", name, status)
        world.now += 600
        world.settle()
        assert sites(world) == [expected, expected]


def test_the_forecast_draw_of_a_battery_has_its_link_s():
    in_cloud = {"nodeSelector": {"topology.kubernetes.io/zone": "cloud"}}
    world = run_down([*lte_mast(), deployment("grab", **in_cloud), deployment("detect", **in_cloud)])
    cluster = world.plan.apps[0].decision.app.cluster
    assert cluster.supplies.draw(cluster.topology.site_index["mast"])[0] == pytest.approx(8.1 + 2)
