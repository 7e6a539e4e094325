"""The rates that are planned with, when proxies see only part of an app's traffic or see it twice."""

from dataclasses import replace

import pytest

from edgeplace.snapshot.base import Key
from edgeplace.snapshot.readings import Calls, Readings, Stream
from tests.support.manifests import chain, deployment, node, site
from tests.support.world import World, traffic

API, UNKNOWN, TRAEFIK = Key("default", "api"), Key("unknown", "unknown"), Key("kube-system", "traefik")
PROBER = traffic("api", {"harbour-1": 0.1}, "prober", seconds=0.001, request_bytes=10)


@pytest.fixture
def world():
    """Users at the harbour send 100 requests a second, or two cores' worth, to a pod in the cloud."""
    services = [{"name": "api", "cycles": "40M", "placement": "Fixed"}]
    graph = chain("app", services, rate=100, pattern="Calls", flows=[{"from": "users", "to": "api"}])
    sites = site("harbour", links={"cloud": "20ms"}), site("cloud")
    world = World(*sites, node("harbour-1"), node("cloud-1"), deployment("api"), graph)
    world.run("api", "cloud-1")
    world.now += 3600
    return world


def rates(world, readings=None, **fields):
    world.readings = replace(readings or Readings(enabled=True), **fields)
    world.step()
    return {source.name: (pytest.approx(source.rate), source.rate_from) for source in world.status().sources}


def test_requests_of_unknown_origin_start_at_the_declared_site_and_not_where_they_are_served(world):
    assert rates(world, arrivals={API: (Calls(UNKNOWN, "", 70),)}) == {"users": (70, "Measured")}


def test_requests_through_an_ingress_elsewhere_are_not_counted_at_the_declared_site_too(world):
    found = rates(world, ingress={API: (Calls(TRAEFIK, "cloud-1", 70),)})
    assert found == {"users": (0, "Measured"), "users@cloud": (70, "Measured")}


def test_what_an_ingress_does_not_account_for_is_added(world):
    seen = {"ingress": {API: (Calls(TRAEFIK, "cloud-1", 70),)}, "arrivals": {API: (Calls(UNKNOWN, "", 100),)}}
    assert rates(world, **seen) == {"users": (30, "Measured"), "users@cloud": (70, "Measured")}


def test_an_ingress_controller_with_a_sidecar_counts_once(world):
    calls = {API: (Calls(TRAEFIK, "harbour-1", 70),)}
    assert rates(world, calls=calls, ingress=calls) == {"users": (70, "Measured")}


def test_a_rate_far_below_the_declared_one_is_set_aside_until_the_traffic_is_seen(world):
    assert rates(world, PROBER) == {"users": (100, "Declared")}
    demand = world.plan.apps[0].decision.app.demand
    assert "source users is measured far below" in world.condition("MetricsPlausible").message
    assert (demand.observed_latency, demand.learnt) == (None, {})

    assert rates(world, traffic("api", {"harbour-1": 60})) == {"users": (60, "Measured")}
    assert rates(world, PROBER) == {"users": (0.1, "Measured")}
    assert world.condition("MetricsPlausible").status == "True"


@pytest.mark.parametrize(
    ("witness", "origin"),
    [
        (lambda pods: {"served": {API: ()}}, "Measured"),
        (lambda pods: {"pod_cpu": dict.fromkeys(pods, 0.05)}, "Measured"),
        (lambda pods: {"pod_cpu": dict.fromkeys(pods, 1.8)}, "Declared"),
        (lambda pods: {"busy": {"cloud-1": 0.05}}, "Measured"),
        (lambda pods: {"busy": {"cloud-1": 0.5}}, "Declared"),
    ],
    ids=["its own proxy", "idle pod", "busy pod", "idle node", "busy node"],
)
def test_a_low_rate_is_believed_where_something_else_bears_it_out(world, witness, origin):
    assert rates(world, PROBER, **witness(world.snapshot().pods))["users"][1] == origin


def test_a_surge_is_always_believed(world):
    assert rates(world, traffic("api", {"harbour-1": 1e5})) == {"users": (1e5, "Measured")}


def test_a_databases_bytes_are_shared_over_the_calls_that_the_graph_expects(world):
    flows = [{"from": "users", "to": "api"}, {"from": "api", "to": "db", "perRequest": 4}]
    world.add(deployment("db"), chain("app", ["api", "db"], rate=100, pattern="Calls", flows=flows))
    streams = {Key("default", "db"): (Stream(API, "cloud-1", 4e4, 8e5),)}
    rates(world, traffic("api", {"harbour-1": 50}), streams=streams)
    assert [(s.flow, s.size, s.response_size) for s in world.status().sizes] == [("api>db", 200, 4000)]
