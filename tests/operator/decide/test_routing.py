from dataclasses import replace

import pytest

from edgeplace.snapshot.base import Key
from edgeplace.snapshot.readings import Served
from tests.support.manifests import (
    app,
    budget,
    chain,
    deployment,
    destination_rule,
    flow,
    node,
    service,
    site,
)
from tests.support.world import World, traffic

HOST = "web.default.svc.cluster.local"


def routed(*others, rates=(5, 5), **routing):
    """One pod at each of two sites, each good for 50 requests a second."""
    sources = [
        {"name": name, "site": name, "rate": rate}
        for name, rate in zip(("harbour", "ridge"), rates, strict=True)
    ]
    world = World(
        site("harbour", links={"ridge": "5ms"}),
        site("ridge", power=("3W", "4W")),
        node("harbour-1"),
        node("ridge-1"),
        deployment("web", replicas=2, cpu="1"),
        service("web"),
        app(
            "app",
            pattern="Calls",
            sources=sources,
            services=[{"name": "web", "cycles": "40M", "sites": 2, "route": {}}],
            flows=[flow("harbour", "web"), flow("ridge", "web")],
            routing=routing,
        ),
        *others,
    )
    world.run("web", "harbour-1", "ridge-1")
    return world


def distribute(world, name="edgeplace-web"):
    setting = world.spec("DestinationRule", name)["trafficPolicy"]["loadBalancer"]["localityLbSetting"]
    return {entry["from"]: entry["to"] for entry in setting["distribute"]}


def delete_app(world):
    world.patch("AppGraph", "app", {"metadata": {"deletionTimestamp": "1970-01-12T00:00:00Z"}})
    for _ in range(3):
        world.step()
        world.now += 3


def test_light_load_stays_local_but_for_the_standby_weight():
    world = routed()
    world.settle()
    assert distribute(world)["north/harbour/*"] == {"north/harbour/*": 99, "north/ridge/*": 1}
    assert world.spec("DestinationRule", "edgeplace-web")["host"] == HOST


def test_a_hot_site_spills_and_noise_changes_nothing():
    world = routed()
    world.settle()
    world.readings = traffic("web", {"harbour-1": 60.0, "ridge-1": 5.0})
    world.settle()
    spilled = distribute(world)["north/harbour/*"]["north/ridge/*"]
    assert 35 < spilled < 50
    world.readings = traffic("web", {"harbour-1": 58.5, "ridge-1": 5.5})
    assert world.step() == []


def test_overload_is_shared_by_capacity_and_reported():
    world = routed(rates=(90, 8))
    world.settle()
    assert world.status().weights["web"]["harbour"] == {"harbour": 50, "ridge": 50}
    assert world.condition("Routed").reason == "Overloaded"


def test_weights_follow_where_pods_really_are():
    world = routed()
    world.settle()
    world.run("web", "ridge-1", "ridge-1")
    world.step()
    assert world.status().weights["web"]["harbour"] == {"ridge": 100}


def test_demand_from_a_site_with_no_declared_source_is_routed_too():
    world = routed(site("valley", links={"ridge": "1ms"}), node("valley-1", cpu="100m"))
    world.readings = traffic("web", {"valley-1": 3.0})
    world.settle()
    assert distribute(world)["north/valley/*"]["north/ridge/*"] == 99


def test_a_site_is_listed_before_pods_move_there():
    world = routed(chain("app", [{"name": "web", "route": {}}]), deployment("web"))
    world.run("web", "ridge-1")
    assert [write.kind for write in world.step()] == ["DestinationRule", "Deployment"]
    assert distribute(world) == {"north/harbour/*": {"north/harbour/*": 1, "north/ridge/*": 99}}


@pytest.mark.parametrize(
    "spec",
    [
        {},
        {"trafficPolicy": {}},
        {"trafficPolicy": {"tls": {"mode": "ISTIO_MUTUAL"}, "loadBalancer": {"simple": "RANDOM"}}},
        {"trafficPolicy": {"loadBalancer": {"localityLbSetting": {"enabled": False}}}},
        {"subsets": [{"name": "v1", "labels": {"version": "v1"}}]},
    ],
)
@pytest.mark.parametrize("mechanism", ["Locality", "Subsets"])
def test_a_users_rule_is_edited_in_place_and_restored_exactly(spec, mechanism):
    rule = destination_rule("mine", host="web", **spec)
    world = routed(rule, mechanism=mechanism)
    world.settle()
    assert ("DestinationRule", "edgeplace-web") not in world.objects
    assert world.spec("DestinationRule", "mine") != rule["spec"]
    delete_app(world)
    assert world.spec("DestinationRule", "mine") == rule["spec"]
    assert not world.objects["DestinationRule", "mine"]["metadata"]["annotations"]
    assert not [key for key in world.objects if key[0] == "VirtualService"]


def test_a_users_later_edit_survives_the_restoration():
    world = routed(destination_rule("mine", host=HOST))
    world.settle()
    world.patch("DestinationRule", "mine", {"spec": {"trafficPolicy": {"tls": {"mode": "SIMPLE"}}}})
    world.settle()
    delete_app(world)
    assert world.spec("DestinationRule", "mine") == {
        "host": HOST,
        "trafficPolicy": {"tls": {"mode": "SIMPLE"}},
    }


def test_a_new_rule_carries_over_the_wildcard_policy_that_it_hides():
    tls = {"tls": {"mode": "ISTIO_MUTUAL"}}
    world = routed(destination_rule("mesh", "istio-system", host="*.local", trafficPolicy=tls))
    world.settle()
    policy = world.spec("DestinationRule", "edgeplace-web")["trafficPolicy"]
    assert policy["tls"] == tls["tls"]
    assert policy["outlierDetection"]["maxEjectionPercent"] > 10


def test_our_rule_gives_way_to_one_that_the_user_adds():
    world = routed()
    world.settle()
    world.add(destination_rule("mine", host="web"))
    world.settle()
    assert ("DestinationRule", "edgeplace-web") not in world.objects
    assert distribute(world, "mine")


def balancer(**fields):
    return destination_rule("mine", host="web", trafficPolicy={"loadBalancer": fields})


def flagger():
    rule = destination_rule("mine", host="web")
    rule["metadata"]["ownerReferences"] = [{"kind": "Canary", "name": "web"}]
    return rule


@pytest.mark.parametrize(
    ("others", "reason"),
    [
        ([balancer(consistentHash={"useSourceIp": True})], "IncompatibleRule"),
        ([balancer(localityLbSetting={"failover": []})], "IncompatibleRule"),
        ([destination_rule("mine", host="web", trafficPolicy={"portLevelSettings": []})], "IncompatibleRule"),
        ([destination_rule("one", host="web"), destination_rule("two", host=HOST)], "SeveralRules"),
        ([destination_rule("theirs", "callers", host=HOST)], "Shadowed"),
        ([flagger()], "OwnedByFlagger"),
        ([node("ridge-1", region="")], "NoLocality"),
    ],
)
def test_a_trap_is_reported_instead_of_written(others, reason):
    world = routed(*others)
    assert "DestinationRule" not in {write.kind for write in world.step()}
    assert world.condition("Routed").reason == reason


def test_a_rule_that_keeps_being_reverted_is_given_up():
    world = routed(destination_rule("mine", host="web"))
    for _ in range(5):
        world.settle()
        world.patch("DestinationRule", "mine", {"spec": {"trafficPolicy": None}})
    world.settle()
    assert world.spec("DestinationRule", "mine") == {"host": "web"}
    assert world.condition("Routed").reason == "Conflict"


def used_subsets(world):
    hops = (hop for entry in world.spec("VirtualService", "edgeplace-web")["http"] for hop in entry["route"])
    return {hop["destination"].get("subset") for hop in hops} - {None}


def test_subsets_come_before_their_routes_and_go_after_them():
    world = routed(mechanism="Subsets")
    world.settle()

    def defined():
        return {subset["name"] for subset in world.spec("DestinationRule", "edgeplace-web")["subsets"]}

    both = {"edgeplace-harbour", "edgeplace-ridge"}
    assert (defined(), used_subsets(world)) == (both, set())
    world.now += 3
    world.settle()
    assert used_subsets(world) == both
    world.run("web", "ridge-1", "ridge-1")
    world.settle()
    assert (defined(), used_subsets(world)) == (both, {"edgeplace-ridge"})
    world.now += 3
    world.settle()
    assert defined() == {"edgeplace-ridge"}


def test_subset_routes_let_go_before_pods_move():
    world = routed(
        chain(
            "app",
            [{"name": "web", "route": {}}],
            routing={"mechanism": "Subsets"},
            placement={"objective": "Latency"},
        ),
        deployment("web"),
    )
    world.run("web", "harbour-1")
    world.settle()
    world.now += 3
    world.settle()
    world.patch("Node", "harbour-1", {"spec": {"unschedulable": True}})
    assert [write.kind for write in world.step()] == ["VirtualService"]
    assert used_subsets(world) == set()
    assert [write.kind for write in world.step()] == ["Deployment"]


def test_cycles_and_sizes_are_learnt_when_they_are_not_declared():
    flows = [{"from": "users", "to": "web"}]
    world = routed(chain("app", [{"name": "web"}], pattern="Calls", flows=flows), deployment("web", cpu="1"))
    world.run("web", "harbour-1")
    # At 25 requests a second, a pod that takes 20 ms when idle is half busy, and so takes 40 ms.
    seen = traffic("web", {"harbour-1": 25.0}, seconds=0.041, request_bytes=5e3, response_bytes=7e4)
    world.readings = replace(seen, served={Key("default", "web"): (Served("harbour-1", 25.0, 0.04),)})
    world.settle()
    status = world.status()
    assert (status.services[0].cycles, status.services[0].cycles_from) == (pytest.approx(40e6), "Measured")
    assert (status.sizes[0].size, status.sizes[0].response_size) == (5e3, 7e4)
    assert status.observed_latency == 0.041


def run_for(world, slots):
    for _ in range(slots):
        world.now += 15
        world.step()
    return world.snapshot().budgets[Key("default", "cap")].status


@pytest.mark.slow
def test_a_budget_moves_requests_to_the_thrifty_site_until_it_holds():
    # All local, the app draws 0.65 W. All at ridge, it would draw 0.15 W.
    world = routed(budget("cap", averagePower="0.4W", window="30m"), rates=(20, 10))
    world.settle()
    status = run_for(world, 120)
    assert status.average_power <= 0.4 * 1.01
    assert status.condition("WithinBudget").status == "True"
    assert 30 < world.status().weights["web"]["harbour"]["ridge"] < 90


@pytest.mark.slow
def test_an_impossible_budget_says_so_and_its_queue_stops_growing():
    world = routed(budget("cap", averagePower="0.01W", window="10m"), rates=(20, 10))
    world.settle()
    first, second = run_for(world, 15), run_for(world, 15)
    assert second.condition("WithinBudget").reason == "Infeasible"
    assert second.least_power == pytest.approx(0.15, rel=0.1)
    assert second.queue_joules == first.queue_joules > 0


@pytest.mark.slow
def test_a_gap_in_metrics_pauses_the_accounts():
    world = routed(budget("cap", averagePower="0.4W"))
    world.readings = traffic("web", {"harbour-1": 20.0, "ridge-1": 10.0})
    world.settle()
    before = run_for(world, 3)
    world.readings = replace(traffic("web", {}), failure="Prometheus did not answer")
    during = run_for(world, 10)
    assert during.queue_joules == before.queue_joules > 0
    assert during.condition("WithinBudget").status == "Unknown"
