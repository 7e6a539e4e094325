from dataclasses import replace

import pytest

from edgeplace.controllers.loop import decide
from edgeplace.controllers.node import LIFETIME
from edgeplace.plan.solving import solve_now
from edgeplace.snapshot.base import Key
from edgeplace.snapshot.frequency import Cap, CapReport
from edgeplace.snapshot.readings import Readings, Served
from edgeplace.snapshot.supply import Supply
from edgeplace_solvers.online.forecast import History
from tests.support.energy import battery, solar_harbour
from tests.support.manifests import chain, deployment, node, site
from tests.support.world import World, traffic

HOME = {"decode": ["harbour-1"], "detect": ["harbour-1"]}
CLOUD = {"decode": ["cloud-1"], "detect": ["cloud-1"]}
RIDGE = {"decode": ["ridge-1"], "detect": ["ridge-1"]}
SOLAR_RIDGE = {"battery": battery("ridge")}

both = pytest.mark.parametrize("algorithm", ["dso", "auto"])


def at(world, wait=600, **charges):
    """The moves that follow from these charges."""
    supplies = {name: c if isinstance(c, Supply) else Supply(c) for name, c in charges.items()}
    world.readings = replace(world.readings, enabled=True, supplies=supplies)
    world.now += wait
    return world.settle()


def started(*manifests, **charges):
    world = World(*manifests)
    at(world, **{"harbour": 0.8} | charges)
    return world


def cap(world):
    return Cap.read(world.snapshot().nodes["harbour-1"].annotations)


@both
def test_work_leaves_by_the_reserve_and_returns_though_it_gains_less_than_min_gain(algorithm):
    world = started(*solar_harbour(algorithm))
    assert world.nodes() == HOME
    assert not at(world, harbour=0.25)
    at(world, wait=1, harbour=0.2)
    assert world.nodes() == CLOUD
    assert world.status().online.offloaded == ("decode", "detect")
    assert world.status().moves[-1].reason == "BatteryLow"
    assert not world.workload("detect").pin.standbys
    for charge in (0.21, 0.19, 0.29, 0.22):
        assert not at(world, harbour=charge)
    at(world, harbour=0.5)
    assert world.nodes() == HOME
    assert (world.status().online.offloaded, world.status().online.offloads) == ((), ())
    assert not at(world, harbour=0.25)


@both
def test_the_way_back_waits_for_the_cooldown(algorithm):
    world = started(*solar_harbour(algorithm))
    at(world, harbour=0.1)
    assert not at(world, wait=10, harbour=0.9)
    assert at(world, wait=300, harbour=0.9)


@both
@pytest.mark.parametrize("known", [0.8, 0.1])
def test_an_unknown_charge_moves_nothing_either_way(algorithm, known):
    world = started(*solar_harbour(algorithm))
    at(world, harbour=known)
    assert not at(world, harbour=Supply(problem="it gives no number"))
    assert "EdgeSite harbour: it gives no number" in world.condition("MetricsFresh").message
    assert not at(world)
    world.readings = Readings(enabled=True, failure="Prometheus did not answer")
    assert not world.settle()
    world.readings = Readings()
    assert not world.settle()


@both
def test_a_service_that_may_not_use_the_cloud_stays_and_holds_no_other_back(algorithm):
    private = {"name": "decode", "cycles": "10M", "allowCloud": False}
    world = started(*solar_harbour(algorithm, services=(private, "detect")))
    at(world, harbour=0.1)
    assert world.nodes() == {"decode": ["harbour-1"], "detect": ["cloud-1"]}
    assert not world.workload("decode").pin.standbys
    assert world.status().online.stranded == ("decode",)
    assert (world.condition("Powered").status, world.condition("Powered").reason) == ("False", "NowhereToGo")
    at(world, harbour=0.9)
    assert (world.nodes(), world.condition("Powered").status) == (HOME, "True")


@both
def test_a_cloud_with_room_for_one_takes_one(algorithm):
    world = started(*solar_harbour(algorithm), node("cloud-1", cpu="1500m"))
    assert len(at(world, harbour=0.1)) == 1
    assert len(world.status().online.stranded) == 1
    assert world.condition("Placed").status == "True"


@pytest.mark.parametrize(
    ("algorithm", "ridge", "expected"),
    [("auto", 0.9, RIDGE), ("auto", 0.25, CLOUD), ("auto", None, CLOUD), ("dso", 0.9, CLOUD)],
)
def test_only_auto_prefers_a_neighbour_with_charge_to_spare(algorithm, ridge, expected):
    world = started(*solar_harbour(algorithm, ridge=SOLAR_RIDGE), ridge=ridge)
    at(world, harbour=0.1, ridge=ridge)
    assert world.nodes() == expected


def test_a_guest_follows_the_sun_and_still_knows_its_home():
    world = started(*solar_harbour(ridge=SOLAR_RIDGE), ridge=0.9)
    for harbour, ridge, expected in (
        (0.1, 0.9, RIDGE),
        (0.1, 0.2, CLOUD),
        (0.1, 0.9, RIDGE),
        (0.9, 0.9, HOME),
    ):
        at(world, harbour=harbour, ridge=ridge)
        assert world.nodes() == expected
    assert "Returned" in {move.reason for move in world.status().moves}


def test_auto_pays_for_the_cloud_where_a_neighbour_would_miss_the_deadline():
    world = started(*solar_harbour(ridge={}, deadline="13ms"))
    at(world, harbour=0.1)
    assert world.nodes() == CLOUD


def test_one_site_of_two_is_replaced():
    spread = {"name": "detect", "cycles": "10M", "sites": 2}
    manifests = solar_harbour(services=(spread,), ridge={})
    world = started(*manifests, deployment("detect", replicas=2))
    assert world.nodes() == {"detect": ["harbour-1", "ridge-1"]}
    at(world, harbour=0.1)
    assert world.nodes() == {"detect": ["cloud-1", "ridge-1"]}
    at(world, harbour=0.9)
    assert world.nodes() == {"detect": ["harbour-1", "ridge-1"]}


@pytest.mark.parametrize(("algorithm", "expected"), [("auto", CLOUD), ("dso", HOME)])
def test_at_dusk_auto_leaves_the_charge_that_idling_needs_until_dawn(algorithm, expected):
    world = started(*solar_harbour(algorithm))
    dusk = History(world.now, ((0.0,) * 48 + (50.0,) * 48) * 3)
    at(world, wait=900, harbour=Supply(0.27, 0.0, harvests=dusk))  # 12 h at 3 W is 9% of the battery.
    assert world.nodes() == expected


@both
def test_a_new_app_starts_away_from_a_low_battery_and_comes_home_later(algorithm):
    world = World(*solar_harbour(algorithm))
    assert at(world, harbour=0.1) == [("decode", "cloud-1"), ("detect", "cloud-1")]
    at(world, harbour=0.9)
    assert world.nodes() == HOME


def test_with_its_refuge_lost_a_service_takes_the_low_battery():
    world = started(*solar_harbour())
    at(world, harbour=0.1)
    world.patch("Node", "cloud-1", {"status": {"conditions": [{"type": "Ready", "status": "Unknown"}]}})
    at(world, harbour=0.1)
    assert (world.nodes(), world.condition("Powered").reason) == (HOME, "NowhereToGo")


@pytest.mark.parametrize(("before", "after"), [(0.9, 0.1), (0.1, 0.9)])
def test_no_pod_is_rolled_while_the_solver_works(before, after):
    world = started(*solar_harbour())
    at(world, harbour=before)
    world.readings, world.now = replace(world.readings, supplies={"harbour": Supply(after)}), world.now + 600

    def slow(request):
        return solve_now(request) if request.purpose == "best" else None

    (plan,) = decide(world.snapshot(), world.settings, slow).apps
    assert plan.status.online.offloads == world.status().online.offloads
    assert not [write for write in plan.writes if write.kind == "Deployment"]


def test_none_ignores_batteries():
    world = started(*solar_harbour("none", scaling=True, deadline="1s"))
    assert not at(world, harbour=0.0)
    assert (world.status().online, cap(world)) == (None, None)


def test_an_app_on_the_grid_asks_the_same_question_whatever_the_batteries_do():
    world = started(*solar_harbour(ridge={}, at="ridge"))
    shapes = set()
    for charge in (0.9, 0.1, None):
        world.readings = replace(world.readings, supplies={"harbour": Supply(charge)})
        (plan,) = decide(world.snapshot(), world.settings, lambda request: shapes.add(request.shape)).apps
        assert (plan.status.online, plan.status.condition("Powered"), plan.recheck) == (None, None, 300)
    assert len(shapes) == 1


def test_dso_offloads_on_a_missed_sub_deadline_and_returns_once_there_is_slack():
    """The app as a whole is always on time, so placement sees no reason to move it."""
    services = ("decode", {"name": "detect", "cycles": "100M"})
    world = started(
        *solar_harbour("dso", services=services, deadline="90ms"),
        site("cloud", tier="Cloud", frequency="4GHz", power=("3W", "90W")),
        node("harbour-1", cpu="1"),
        deployment("detect", nodeSelector={"topology.kubernetes.io/zone": "cloud"}),
    )
    for rate, expected in ((10, "harbour-1"), (100, "cloud-1"), (60, "cloud-1"), (10, "harbour-1")):
        world.readings = traffic("decode", {"harbour-1": rate})
        at(world, harbour=0.8)
        assert world.nodes()["decode"] == [expected]
    assert [move.reason for move in world.status().moves][-2:] == ["SubDeadlineMissed", "Returned"]


@both
def test_a_cap_counts_once_it_is_applied_and_is_renewed_halfway(algorithm):
    world = started(*solar_harbour(algorithm, scaling=True, deadline="100ms"))
    ratio, status = cap(world).ratio, world.status()
    assert ratio < 0.7
    assert status.online.uncapped == {"harbour-1": "no agent has reported from it"}
    world.patch("Node", "harbour-1", CapReport.patch(CapReport(ratio=ratio)))
    world.settle()
    assert world.status().energy_per_request == pytest.approx(
        status.energy_per_request * ratio**0.7, rel=1e-4
    )
    world.now += LIFETIME / 2 - 1
    assert not world.step()
    world.now += 1
    assert len(world.step()) == 1
    assert cap(world) == Cap(ratio=ratio, until=world.now + LIFETIME)


@pytest.mark.parametrize(
    "spec", [{"scaling": False}, {"deadline": None}, {"mode": "Recommend"}, {"deadline": "10.3ms"}]
)
def test_no_cap_without_consent_and_slack(spec):
    assert cap(started(*solar_harbour(**{"scaling": True, "deadline": "100ms"} | spec))) is None


def test_a_node_with_no_cpufreq_is_reported_and_left_alone():
    world = started(*solar_harbour(scaling=True, deadline="100ms"))
    world.patch("Node", "harbour-1", CapReport.patch(CapReport(unavailable="the node has no cpufreq")))
    world.settle()
    assert (cap(world), world.status().online.uncapped) == (None, {"harbour-1": "the node has no cpufreq"})


@pytest.mark.parametrize("deadline", ["15ms", None])
def test_a_shared_node_takes_the_highest_need(deadline):
    world = started(*solar_harbour(scaling=True, deadline="100ms"))
    alone = cap(world).ratio
    world.add(deployment("web"), chain("other", ["web"], deadline=deadline))
    at(world, harbour=0.8)
    if deadline:
        assert cap(world).ratio == world.status("other").online.frequency["harbour-1"] > alone
    else:
        assert cap(world) is None


@both
@pytest.mark.parametrize(
    "readings",
    [
        traffic("decode", {"harbour-1": 220}),
        Readings(busy={"harbour-1": 0.7}),
        Readings(served={Key("default", "detect"): (Served("harbour-1", 1, 0.05),)}),
    ],
    ids=["demand", "neighbours", "measured time"],
)
def test_a_cap_rises_with_pressure(algorithm, readings):
    world = started(*solar_harbour(algorithm, scaling=True, deadline="100ms"))
    before, world.readings = cap(world).ratio, readings
    at(world, wait=1, harbour=0.8)
    assert cap(world) is None or cap(world).ratio > before


def test_a_cap_is_lifted_while_prometheus_is_down():
    world = started(*solar_harbour(scaling=True, deadline="100ms"))
    assert cap(world)
    world.readings = Readings(enabled=True, failure="Prometheus did not answer")
    world.settle()
    assert cap(world) is None
