import math
from dataclasses import replace

import pytest

from edgeplace.cluster.topology import Topology
from edgeplace.controllers.loop import decide
from edgeplace.plan.solving import solve_now
from edgeplace.snapshot.readings import Reading, Readings
from tests.support.manifests import node, site
from tests.support.world import World


def link(to, latency, bandwidth="1Gbps", **more):
    return {"site": to, "latency": latency, "bandwidth": bandwidth, **more}


def linked(name, *links):
    manifest = site(name)
    manifest["spec"]["links"] = list(links)
    return manifest


def path(topology, here, there):
    pair = topology.site_index[here], topology.site_index[there]
    network = topology.network
    return network.latency[pair], network.seconds_per_byte[pair], network.joules_per_byte[pair]


def test_a_path_adds_up_its_links_in_both_directions():
    world = World(
        linked("a", link("b", "1ms", "8Mbps", energyPerGB="1kJ"), link("c", "9ms")),
        linked("b", link("c", "2ms", "4Mbps", energyPerGB="2kJ")),
        site("c"),
    )
    topology = Topology(world.snapshot())
    assert path(topology, "a", "c") == path(topology, "c", "a") == pytest.approx((3e-3, 3e-6, 3e-6))


@pytest.mark.parametrize(("direct", "seconds_per_byte"), [("1Mbps", 16e-9), ("1Gbps", 8e-9)])
def test_equal_latencies_go_to_the_wider_path(direct, seconds_per_byte):
    world = World(
        linked("a", link("b", "0.1ms"), link("c", "0.3ms", direct)),
        linked("b", link("c", "0.2ms")),
        site("c"),
    )
    assert path(Topology(world.snapshot()), "a", "c")[1] == pytest.approx(seconds_per_byte)


def test_an_undeclared_zone_reaches_every_site_but_joins_no_two():
    topology = Topology(World(site("a"), site("b"), node("zone-1")).snapshot())
    assert path(topology, "zone", "a")[0] == 0.01
    assert path(topology, "a", "b")[0] == math.inf


def test_measurements_override_declarations_which_override_defaults():
    world = World(site("a", links={"b": "5ms"}), node("a-1"), node("a-2"), node("b-1"))
    world.readings = replace(
        Readings(enabled=True),
        frequency={"a-1": Reading(1.2e9)},
        power={"a-1": (7.0, 0.5)},
        round_trips={("b-1", "a-2"): Reading(0.04)},
    )
    topology = Topology(world.snapshot())
    assert [(f.frequency, f.frequency_from, f.core_power, f.power_from) for f in topology.figures] == [
        (1.2e9, "Measured", 2.0, "Measured"),
        (2e9, "Declared", 1.5, "Declared"),
        (2e9, "Default", 3.0, "Default"),
    ]
    assert path(topology, "a", "b")[0] == 0.02


def test_a_sites_selector_comes_before_the_zone():
    world = World(
        site("lab", nodeSelector={"bench": "yes"}), node("a-1", labels={"bench": "yes"}), node("a-2")
    )
    topology = Topology(world.snapshot())
    assert [topology.site_names[site] for site in topology.site_of] == ["lab", "a"]


def test_a_topology_is_reused_only_while_nothing_in_it_has_changed():
    world = World(site("a"), node("a-1"))
    world.settle()

    def next_topology():
        earlier = world.plan.topology
        world.plan = decide(world.snapshot(), world.settings, solve_now, earlier=earlier)
        return earlier, world.plan.topology

    earlier, later = next_topology()
    assert later is earlier
    world.patch("Node", "a-1", {"spec": {"unschedulable": True}})
    assert next_topology()[1].cordoned.all()
    world.patch("EdgeSite", "a", {"spec": {"tier": "Cloud"}})
    assert next_topology()[1].cloud.all()
    world.readings = Readings(frequency={"a-1": Reading(1e9)})
    assert next_topology()[1].frequency.tolist() == [1e9]


@pytest.mark.parametrize(
    ("measured", "hardware", "doubt"),
    [
        ({"frequency": {"a-1": Reading(4.8e9)}}, (2e9, 1.5), None),
        ({"frequency": {"a-1": Reading(2e8)}}, (2e9, 1.5), "measured frequency of a-1"),
        ({"power": {"a-1": (3.2, 0.5)}}, (2e9, 1.5), "measured power of a-1"),
        ({"power": {"a-1": (2.0, 0.5)}}, (2e9, 1.5), "measured power of a-1"),
        ({"power": {"a-1": (7000.0, 0.5)}}, (2e9, 1.5), "measured power of a-1"),
    ],
    ids=["turbo", "slow", "little", "below idle", "milliwatts"],
)
def test_an_implausible_measurement_is_reported_and_the_declared_figure_stands(measured, hardware, doubt):
    world = World(site("a"), node("a-1"))
    world.readings = Readings(enabled=True, **measured)
    world.step()
    status = world.snapshot().sites["a"].status
    assert [(found.frequency, found.core_power) for found in status.hardware] == [hardware]
    condition = status.condition("MetricsPlausible")
    assert doubt in condition.message if doubt else condition is None

    world.readings = Readings(enabled=True)
    world.step()
    assert all(condition.status == "True" for condition in world.snapshot().sites["a"].status.conditions)


@pytest.mark.parametrize(
    ("trips", "latency"), [([0.0005], 0.05), ([0.0005, 0.0005, 0.06], 0.03), ([2.0], 1.0)]
)
def test_pings_too_quick_for_any_path_are_set_aside_and_slow_ones_never(trips, latency):
    world = World(site("a", links={"b": "20ms"}), site("b", links={"c": "30ms"}), site("c"), node("a-1"))
    world.add(*(node(f"c-{n}") for n in range(3)))
    world.readings = Readings(round_trips={("a-1", f"c-{n}"): Reading(trip) for n, trip in enumerate(trips)})
    assert path(Topology(world.snapshot()), "a", "c")[0] == pytest.approx(latency)
