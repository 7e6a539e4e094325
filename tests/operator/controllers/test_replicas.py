"""Replicas stay apart."""

import pytest

from tests.support.manifests import chain, deployment, node, site
from tests.support.world import World

HOSTNAME, ZONE = "kubernetes.io/hostname", "topology.kubernetes.io/zone"


def shunning(name, key=HOSTNAME):
    term = {"topologyKey": key, "labelSelector": {"matchLabels": {"app": name}}}
    preferred = {"preferredDuringSchedulingIgnoredDuringExecution": [{"weight": 1, "podAffinityTerm": term}]}
    return {"affinity": {"podAntiAffinity": preferred}}


def spread(key, skew=1):
    selector = {"matchLabels": {"app": "web"}}
    rule = {"topologyKey": key, "maxSkew": skew, "whenUnsatisfiable": "ScheduleAnyway"}
    return {"topologySpreadConstraints": [rule | {"labelSelector": selector}]}


def cluster(*more, nodes=("harbour-1", "harbour-2", "harbour-3", "harbour-4", "ridge-1"), services=("web",)):
    """harbour-1 is the fastest, and harbour-2 the next, so the objective alone would use only those."""
    speeds = {"harbour-1": "4GHz", "harbour-2": "3GHz"}
    hardware = [{"nodeSelector": {HOSTNAME: name}, "frequency": speed} for name, speed in speeds.items()]
    sites = (
        site("harbour", hardware=[*hardware, {"frequency": "2GHz"}], links={"ridge": "5ms"}),
        site("ridge"),
    )
    return World(*sites, *map(node, nodes), *more, chain("app", services, placement={"objective": "Latency"}))


def numbers(world, name="web"):
    return [node.removeprefix("harbour-") for node in world.nodes()[name]]


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ({}, "1 1 2 2"),
        (shunning("web"), "1 2 3 4"),
        (spread(HOSTNAME), "1 2 3 4"),
        (spread(HOSTNAME, skew=3), "1 1 2 2"),
        (spread(ZONE), "1 1 ridge-1 ridge-1"),
        (spread("example.org/unused-label"), "1 1 2 2"),
    ],
)
def test_a_soft_spread_is_kept_as_if_it_were_required(rules, expected):
    world = cluster(deployment("web", replicas=4, **rules))
    world.settle()
    assert numbers(world) == expected.split()
    assert world.condition("ReplicasApart").status == "True"


def test_a_service_can_opt_out():
    services = [{"name": "web", "replicaSpread": "Any"}]
    world = cluster(deployment("web", replicas=3, **shunning("web")), services=services)
    assert world.settle() == [("web", *["harbour-1"] * 3)]


def test_a_preferred_anti_affinity_to_another_service_or_app_is_kept():
    world = cluster(deployment("web"), deployment("db", **shunning("web")), services=("web", "db"))
    world.settle()
    assert sorted(numbers(world) + numbers(world, "db")) == ["1", "2"]

    world = cluster(deployment("web", **shunning("stranger")), deployment("stranger"))
    world.run("stranger", "harbour-1")
    assert world.settle() == [("web", "harbour-2")]


def test_what_cannot_be_kept_is_kept_as_nearly_as_it_can_be_and_reported():
    world = cluster(deployment("web", replicas=3, **shunning("web")), nodes=("harbour-1", "harbour-2"))
    assert world.settle() == [("web", "harbour-1", "harbour-1", "harbour-2")]

    world = cluster(deployment("web", replicas=2), nodes=("harbour-1",))
    assert world.settle() == [("web", "harbour-1", "harbour-1")]
    assert world.condition("ReplicasApart").message == "one node holds every replica of web"
    assert world.condition("Ready").status == "True"


def test_where_every_site_has_one_node_replicas_use_two_sites():
    world = cluster(deployment("web", replicas=2), nodes=("harbour-1", "ridge-1"))
    assert world.settle() == [("web", "harbour-1", "ridge-1")]


def test_a_routed_service_that_runs_apart_is_not_gathered_on_one_node():
    services = [{"name": "web", "route": {}}]
    world = cluster(deployment("web", replicas=2), nodes=("harbour-1", "ridge-1"), services=services)
    world.run("web", "harbour-1", "ridge-1")
    assert world.settle() == [("web", "harbour-1", "ridge-1")]


def test_a_rescue_keeps_replicas_apart():
    world = cluster(deployment("web", replicas=2))
    world.settle()
    world.patch("Node", "harbour-2", {"status": {"conditions": [{"type": "Ready", "status": "Unknown"}]}})
    world.settle()
    assert len(set(numbers(world)) - {"2"}) == 2


def test_stacked_replicas_are_parted_after_the_cooldown_and_nothing_else_restarts():
    world = cluster(deployment("web"), deployment("db"), services=("web", "db"))
    world.settle()
    world.patch("Deployment", "web", {"spec": {"replicas": 2}})
    world.run("web", "harbour-1", "harbour-1")
    # db would now be a little quicker elsewhere, but not by minGain.
    faster = [{"nodeSelector": {HOSTNAME: "harbour-2"}, "frequency": "4.2GHz"}, {"frequency": "4GHz"}]
    world.patch("EdgeSite", "harbour", {"spec": {"hardware": faster}})
    assert world.settle() == []
    world.now += 301
    assert world.settle() == [("web", "harbour-1", "harbour-2")]
    assert world.status().moves[-1].reason == "ReplicasTogether"


def test_an_uneven_split_that_has_come_about_is_left_alone():
    world = cluster(deployment("web", replicas=4))
    world.settle()
    world.run("web", "harbour-1", "harbour-1", "harbour-1", "harbour-2")
    world.now += 301
    assert world.settle() == []
    assert world.condition("ReplicasApart").status == "True"


@pytest.mark.parametrize("rules", [{}, spread(HOSTNAME)])
def test_a_scheduler_that_stacks_them_anyway_is_asked_again_ever_more_rarely(rules):
    world = cluster(deployment("web", replicas=2, **rules))
    world.settle()
    asked = []
    for minute in range(120):
        world.run("web", "harbour-1", "harbour-1")
        world.now += 60
        template = world.workload("web").rules
        if world.step():
            assert world.workload("web").rules != template
            asked.append(minute)
            world.run("web", "harbour-1", "harbour-1")
    assert asked == [4, 14, 34, 74]


def test_a_pin_spreads_its_revision_over_its_nodes_and_is_taken_out_exactly():
    world = cluster(deployment("web", replicas=2, **spread(ZONE, skew=5)))
    original = world.spec("Deployment", "web")
    world.settle()
    users, ours = world.spec("Deployment", "web")["template"]["spec"]["topologySpreadConstraints"]
    assert users["topologyKey"] == ZONE
    assert (ours["topologyKey"], ours["matchLabelKeys"]) == (HOSTNAME, ["pod-template-hash"])
    world.patch("AppGraph", "app", {"spec": {"mode": "Recommend"}})
    world.settle()
    assert world.spec("Deployment", "web") == original
