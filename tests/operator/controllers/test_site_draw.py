import pytest

from edgeplace.observe.series import interpret
from edgeplace.report.metrics import Telemetry
from edgeplace.snapshot.base import Key
from edgeplace.snapshot.readings import Readings
from edgeplace.snapshot.supply import Supply
from edgeplace_solvers.online.forecast import History
from tests.support.energy import battery, lte_mast
from tests.support.manifests import NOT_READY, budget, deployment
from tests.support.world import World


def mast_status(world, readings=None):
    world.readings = readings or world.readings
    world.settle()
    return world.snapshot().sites["mast"].status


def test_a_site_s_status_and_metrics_have_its_whole_draw():
    world = World(*lte_mast(otherLoad="4W"))
    status = mast_status(world)
    assert (status.power, status.idle_power, status.power_from) == (12.5, 8.1, "Modelled")
    registry = Telemetry(world.snapshot).registry
    assert registry.get_sample_value("edgeplace_site_power_watts", {"site": "mast"}) == 12.5


def test_a_node_that_is_not_ready_draws_nothing():
    world = World(*lte_mast())
    world.patch("Node", "mast-3", NOT_READY)
    assert mast_status(world).power == 5.8


def test_work_that_no_app_planned_counts_too():
    assert mast_status(World(*lte_mast()), Readings(enabled=True, busy={"mast-3": 1.0})).power == 12.2


@pytest.mark.parametrize(
    ("labels", "power"), [({}, (15.8, "Metered")), ({"zone": "package"}, (8.5, "Modelled"))]
)
def test_only_a_meter_of_a_whole_node_stands_in_for_the_model(labels, power):
    world = World(*lte_mast())
    readings = interpret({"nodePower": [({"node": "mast-3"} | labels, 10.0)]}, world.snapshot(), Readings())
    status = mast_status(world, readings)
    assert (status.power, status.power_from) == power


def test_a_wavering_meter_does_not_rewrite_the_status():
    world = World(*lte_mast())
    mast_status(world, Readings(enabled=True, metered={"mast-3": 4.2}))
    for watts, rewritten in ((5.1, False), (3.3, False), (5.5, True)):
        world.readings = Readings(enabled=True, metered={"mast-3": watts})
        world.step()
        assert bool(world.writes) == rewritten


def test_other_load_is_learnt_from_the_battery():
    world = World(*lte_mast())
    world.settle()
    charges = History(world.now, tuple(0.9 - slot * 20 / 4 / 400 for slot in range(20)))
    supply = Supply(0.9, 0.0, charges=charges, harvests=History(world.now, (0.0,) * 20))
    assert mast_status(world, Readings(enabled=True, supplies={"mast": supply})).power == 20


@pytest.mark.parametrize(
    ("mast", "cloud", "watts"),
    [
        ({}, {}, (2, 0)),
        ({}, {"tier": "Edge"}, (2, 0)),
        ({"battery": None}, {}, (2, 0)),
        ({"battery": None}, {"tier": "Edge"}, (1, 1)),
        ({}, {"battery": battery("cloud")}, (1, 1)),
        ({"battery": None}, {"battery": battery("cloud")}, (0, 2)),
    ],
)
def test_a_link_draws_at_the_end_with_a_battery_or_else_at_the_edge(mast, cloud, watts):
    in_cloud = {"nodeSelector": {"topology.kubernetes.io/zone": "cloud"}}
    world = World(*lte_mast(), deployment("grab", **in_cloud), deployment("detect", **in_cloud))
    world.patch("EdgeSite", "mast", {"spec": mast})
    world.patch("EdgeSite", "cloud", {"spec": cloud})
    world.settle()
    assert (world.plan.draws["mast"].links, world.plan.draws["cloud"].links) == pytest.approx(watts)


def budget_status(readings=None, **spec):
    world = World(*lte_mast(otherLoad="4W"), budget("cap", **{"averagePower": "10W"} | spec))
    world.readings = readings or world.readings
    world.settle()
    return world.snapshot().budgets[Key("default", "cap")].status


@pytest.mark.parametrize(
    ("sites", "watts", "reason"),
    [
        (None, 0.398, "WithinBudget"),
        (["cloud"], 4.398, "WithinBudget"),
        (["mast", "mast"], 12.498, "Infeasible"),
    ],
)
def test_a_budget_counts_the_whole_of_the_sites_that_it_names_and_its_apps_once(sites, watts, reason):
    status = budget_status(wholeSites=sites)
    assert status.power == pytest.approx(watts, abs=0.001)
    assert status.condition("WithinBudget").reason == reason


def test_a_budget_of_whole_sites_goes_by_their_meters():
    readings = Readings(enabled=True, metered={"mast-1": 5.0, "mast-2": 6.0, "mast-3": 7.0})
    assert budget_status(readings, wholeSites=["mast"]).power == pytest.approx(18 + 4)


def test_a_budget_names_the_site_that_it_cannot_find():
    assert (
        "spec.wholeSites[0]: no EdgeSite is named 'mst'"
        in budget_status(wholeSites=["mst"]).condition("Ready").message
    )
