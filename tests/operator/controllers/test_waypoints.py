"""Ambient mode, where a waypoint follows the weights of its own site."""

import pytest

from edgeplace.snapshot.base import Key
from edgeplace.snapshot.readings import Calls, Readings
from tests.support.manifests import NOT_READY, destination_rule, service
from tests.support.mesh import distribute, labelled, namespace, pod, routed

USE = {"istio.io/use-waypoint": "waypoint"}
RULE = ("DestinationRule", "edgeplace-web")


def enrolled(labels=USE):
    return labelled(service("web"), labels)


def waypoints(*nodes, at="default"):
    labels = {"gateway.networking.k8s.io/gateway-name": "waypoint"}
    return [pod("waypoint", node, "istio-proxy", namespace=at, labels=labels) for node in nodes]


def through_waypoints(rates):
    calls = (Calls(Key("shop", "till"), node, rate, counted_by="waypoint") for node, rate in rates.items())
    return Readings(enabled=True, calls={Key("default", "web"): tuple(calls)})


@pytest.mark.parametrize("label", [enrolled(), namespace("default", USE)])
def test_weights_wait_for_a_waypoint_at_every_origin(label):
    world = routed(label, *waypoints("harbour-1"))
    world.settle()
    assert (world.condition("Routed").reason, RULE in world.objects) == ("WaypointNotLocal", False)
    assert "no pod at ridge" in world.condition("Routed").message
    world.add(*waypoints("ridge-1"))
    world.settle()
    assert (world.condition("Routed").status, RULE in world.objects) == ("True", True)


def test_a_service_can_opt_out_of_its_namespaces_waypoint():
    world = routed(namespace("default", USE), enrolled({"istio.io/use-waypoint": "none"}))
    world.settle()
    assert RULE in world.objects


def test_demand_at_each_waypoint_is_steered():
    world = routed(enrolled(), *waypoints("harbour-1", "ridge-1"))
    world.readings = through_waypoints({"harbour-1": 60.0, "ridge-1": 5.0})
    world.settle()
    assert [source.rate for source in world.status().sources] == [60, 5]
    assert distribute(world)["north/harbour/*"]["north/ridge/*"] > 30


def test_a_lone_waypoints_requests_are_not_added_to_other_sites_declared_rates():
    world = routed(enrolled(), *waypoints("harbour-1"))
    world.readings = through_waypoints({"harbour-1": 10.0})
    world.settle()
    assert [source.rate for source in world.status().sources] == [10, 0]


def test_the_loss_of_a_site_with_its_waypoint_leaves_the_others_their_weights():
    world = routed(enrolled(), *waypoints("harbour-1"))
    world.patch("Node", "ridge-1", NOT_READY)
    world.step()
    assert distribute(world)["north/harbour/*"]["north/harbour/*"] >= 99


@pytest.mark.parametrize(("value", "reason"), [("PreferClose", "Unverified"), ("", "WaypointNotLocal")])
def test_callers_must_be_sent_to_the_waypoint_at_their_own_site(value, reason):
    own = service("waypoint")
    own["metadata"]["annotations"] = {"networking.istio.io/traffic-distribution": value}
    world = routed(enrolled(), own, *waypoints("harbour-1", "ridge-1"))
    world.settle()
    assert world.condition("Routed").reason == reason


@pytest.mark.parametrize(("where", "reason"), [("edge", "Shadowed"), ("shop", "Unverified")])
def test_rules_are_looked_up_from_the_waypoints_namespace_and_not_the_callers(where, reason):
    label = enrolled(USE | {"istio.io/use-waypoint-namespace": "edge"})
    rule = destination_rule("theirs", where, host="*.local")
    world = routed(label, rule, *waypoints("harbour-1", "ridge-1", at="edge"))
    world.readings = through_waypoints({"harbour-1": 5.0, "ridge-1": 5.0})
    world.settle()
    assert world.condition("Routed").reason == reason


def test_subsets_cannot_work_through_a_waypoint():
    world = routed(enrolled(), *waypoints("harbour-1", "ridge-1"), mechanism="Subsets")
    world.settle()
    assert (world.condition("Routed").reason, RULE in world.objects) == ("IncompatibleService", False)
