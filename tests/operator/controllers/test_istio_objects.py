"""The DestinationRules and VirtualServices that carry the weights."""

import pytest

from edgeplace.controllers.appgraph.routing.subsets import PROPAGATION
from tests.support.manifests import NOT_READY, chain, deployment, destination_rule, node, site
from tests.support.mesh import HOST, delete_app, distribute, routed, virtual_service

TLS = {"tls": {"mode": "ISTIO_MUTUAL"}}


@pytest.mark.parametrize(
    "spec",
    [
        {},
        {"trafficPolicy": {}},
        {"trafficPolicy": {"tls": {"mode": "ISTIO_MUTUAL"}, "loadBalancer": {"simple": "RANDOM"}}},
        {"trafficPolicy": {"loadBalancer": {"localityLbSetting": {"enabled": False}}}},
        {"trafficPolicy": {"outlierDetection": {}, "connectionPool": {"http": {"maxRetries": 1}}}},
        {"trafficPolicy": {"outlierDetection": {"consecutive5xxErrors": 7, "minHealthPercent": 50}}},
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
    world = routed(destination_rule("mesh", "istio-system", host="*.local", trafficPolicy=TLS))
    world.settle()
    policy = world.spec("DestinationRule", "edgeplace-web")["trafficPolicy"]
    assert policy["tls"] == TLS["tls"]
    assert policy["outlierDetection"]["maxEjectionPercent"] > 10


PLAIN = {"tls": {"mode": "DISABLE"}}
LEGACY = {"workloadSelector": {"matchLabels": {"app": "legacy"}}}


def wildcard(name, namespace, policy, year=2025, host="*.local", **spec):
    rule = destination_rule(name, namespace, host=host, trafficPolicy=policy, **spec)
    rule["metadata"]["creationTimestamp"] = f"{year}-01-01T00:00:00Z"
    return rule


@pytest.mark.parametrize("namespace", ["istio-system", "default"])
def test_of_two_rules_for_one_host_the_oldest_policy_and_all_subsets_are_carried_over(namespace):
    world = routed(
        wildcard("a-new", namespace, PLAIN, 2026, subsets=[{"name": "v2"}]),
        wildcard("z-old", namespace, TLS, subsets=[{"name": "v1"}]),
        wildcard("wider", namespace, PLAIN, 2020, host="*"),
    )
    world.settle()
    spec = world.spec("DestinationRule", "edgeplace-web")
    assert (spec["trafficPolicy"]["tls"], spec["subsets"]) == (TLS["tls"], [{"name": "v1"}, {"name": "v2"}])


@pytest.mark.parametrize(
    "rules",
    [
        [wildcard("legacy", "istio-system", PLAIN, exportTo=["legacy"])],
        [wildcard("strict", "istio-system", TLS, exportTo=["default", "payments"])],
        [
            wildcard("legacy", "istio-system", PLAIN, exportTo=["legacy"]),
            wildcard("all", "istio-system", TLS),
        ],
        [wildcard("legacy", "default", PLAIN, exportTo=["legacy"]), wildcard("all", "default", TLS, 2020)],
        [wildcard("chosen", "default", TLS, **LEGACY)],
    ],
)
@pytest.mark.parametrize("mechanism", ["Locality", "Subsets"])
def test_a_policy_for_some_callers_is_neither_given_to_all_nor_taken_from_them(rules, mechanism):
    world = routed(mechanism=mechanism)
    world.settle()
    world.add(*rules)
    for _ in range(2):
        world.settle()
        world.now += PROPAGATION
    assert world.condition("Routed").reason == "RestrictedRule"
    assert ("DestinationRule", "edgeplace-web") not in world.objects

    world.add(destination_rule("mine", host="web"))
    world.settle()
    assert "edgeplace.dev/routing" in world.objects["DestinationRule", "mine"]["metadata"]["annotations"]
    assert "tls" not in str(world.spec("DestinationRule", "mine"))


@pytest.mark.parametrize("private", [{"exportTo": ["istio-system"]}, LEGACY])
def test_a_policy_that_is_private_to_the_root_namespace_is_passed_over(private):
    world = routed(
        wildcard("root", "istio-system", PLAIN, 2020, **private), wildcard("all", "istio-system", TLS)
    )
    world.settle()
    assert world.spec("DestinationRule", "edgeplace-web")["trafficPolicy"]["tls"] == TLS["tls"]


def test_our_rule_gives_way_to_one_that_the_user_adds():
    world = routed()
    world.settle()
    world.add(destination_rule("mine", host="web"))
    world.settle()
    assert ("DestinationRule", "edgeplace-web") not in world.objects
    assert distribute(world, "mine")


def test_a_policy_that_a_namespace_keeps_to_itself_reaches_no_new_caller():
    world = routed(destination_rule("ours", host="*.local", exportTo=["."], trafficPolicy=TLS))
    world.settle()
    assert world.spec("DestinationRule", "edgeplace-web")["exportTo"] == ["."]

    world = routed(
        destination_rule("root", "istio-system", host="*.local", exportTo=["."], trafficPolicy=TLS)
    )
    world.settle()
    assert "tls" not in world.spec("DestinationRule", "edgeplace-web")["trafficPolicy"]


@pytest.mark.parametrize(
    ("kind", "name", "change"),
    [
        ("AppGraph", "app", {"spec": {"mode": "Recommend"}}),
        ("AppGraph", "app", {"spec": {"routing": {"mechanism": "Subsets"}}}),
        ("Node", "ridge-1", {"metadata": {"labels": {"topology.kubernetes.io/region": None}}}),
    ],
)
def test_outlier_detection_never_outlives_the_weights(kind, name, change):
    """By itself it would keep all requests at their own site."""
    world = routed()
    world.settle()
    assert "outlierDetection" in world.spec("DestinationRule", "edgeplace-web")["trafficPolicy"]
    world.patch(kind, name, change)
    world.step()
    assert "outlierDetection" not in str(world.objects.get(("DestinationRule", "edgeplace-web")))


def test_weights_and_failover_are_all_that_changes_in_a_users_objects():
    routes = virtual_service("theirs", hosts=["web"], http=[{"timeout": "1s"}], tcp=[{}])
    world = routed(destination_rule("mine", host="web", trafficPolicy=TLS), routes)
    (write,) = (write for write in world.step() if write.kind != "Deployment")
    assert (write.key.name, list(write.body["spec"])) == ("mine", ["trafficPolicy"])
    assert list(write.body["spec"]["trafficPolicy"]) == ["loadBalancer", "outlierDetection", "connectionPool"]
    assert list(write.body["spec"]["trafficPolicy"]["loadBalancer"]) == ["localityLbSetting"]


def test_a_version_that_runs_only_at_another_site_stays_reachable():
    canary = deployment("canary")
    canary["spec"]["template"]["metadata"]["labels"] = {"app": "web", "version": "v2"}
    rule = destination_rule("mine", host="web", subsets=[{"name": "v2", "labels": {"version": "v2"}}])
    world = routed(site("valley", links={"ridge": "50ms"}), node("valley-1", cpu="600m"), canary, rule)
    world.run("canary", "valley-1")
    world.settle()
    assert [row["north/valley/*"] for row in distribute(world, "mine").values()] == [1, 1, 1]
    world.patch("Node", "valley-1", {"metadata": {"labels": {"topology.kubernetes.io/region": None}}})
    world.step()
    assert world.condition("Routed").reason == "NoLocality"


@pytest.mark.parametrize(("mechanism", "field"), [("Locality", "trafficPolicy"), ("Subsets", "subsets")])
def test_a_rule_that_keeps_being_reverted_is_given_up(mechanism, field):
    world = routed(destination_rule("mine", host="web"), mechanism=mechanism)
    for _ in range(5):
        world.settle()
        world.patch("DestinationRule", "mine", {"spec": {field: None}})
    world.settle()
    assert world.spec("DestinationRule", "mine") == {"host": "web"}
    assert world.condition("Routed").reason == "Conflict"
    assert ("VirtualService", "edgeplace-web") not in world.objects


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
    world.now += PROPAGATION
    world.settle()
    assert used_subsets(world) == both
    world.run("web", "ridge-1", "ridge-1")
    world.settle()
    assert (defined(), used_subsets(world)) == (both, {"edgeplace-ridge"})
    world.now += PROPAGATION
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
    world.now += PROPAGATION
    world.settle()
    world.patch("Node", "harbour-1", {"spec": {"unschedulable": True}})
    assert [write.kind for write in world.step()] == ["VirtualService"]
    assert used_subsets(world) == set()
    assert [write.kind for write in world.step()] == ["Deployment"]


def routed_by_subsets(*others):
    world = routed(*others, mechanism="Subsets")
    world.settle()
    world.now += PROPAGATION
    world.settle()
    assert len(used_subsets(world)) == 2
    return world


def test_a_subset_gets_its_whole_time_to_reach_the_proxies():
    world = routed(mechanism="Subsets")
    world.now += 0.9
    world.settle()
    world.now += max(PROPAGATION - 0.1, 10)  # istiod may hold a change back for ten seconds.
    world.settle()
    assert used_subsets(world) == set()


def test_routes_let_go_of_subsets_that_someone_removed_until_they_are_back():
    world = routed_by_subsets(destination_rule("mine", host="web"))
    world.patch("DestinationRule", "mine", {"spec": {"subsets": None}})
    world.step()
    assert (len(world.spec("DestinationRule", "mine")["subsets"]), used_subsets(world)) == (2, set())
    world.now += PROPAGATION
    world.step()
    assert len(used_subsets(world)) == 2


def test_no_route_names_a_site_whose_pod_is_on_a_lost_node():
    world = routed_by_subsets()
    world.patch("Node", "ridge-1", {"status": {"conditions": [{"type": "Ready", "status": "Unknown"}]}})
    world.step()
    assert "edgeplace-ridge" not in used_subsets(world)


def test_routes_are_for_http_alone_and_end_in_one_for_every_caller():
    spec = routed_by_subsets().spec("VirtualService", "edgeplace-web")
    assert set(spec) == {"hosts", "http"}
    assert spec["http"][-1] == {"name": "elsewhere", "route": [{"destination": {"host": HOST}}]}


def test_on_a_change_of_mechanism_subsets_outlive_their_routes():
    world = routed_by_subsets()
    world.patch("AppGraph", "app", {"spec": {"routing": {"mechanism": "Locality"}}})
    world.settle()
    assert ("VirtualService", "edgeplace-web") not in world.objects
    assert len(world.spec("DestinationRule", "edgeplace-web")["subsets"]) == 2
    world.now += PROPAGATION
    world.settle()
    assert distribute(world)
    assert "subsets" not in world.spec("DestinationRule", "edgeplace-web")


@pytest.mark.parametrize("rescue", [False, True])
def test_only_a_rescue_goes_ahead_if_the_weights_cannot_be_written(rescue):
    world = routed(node("harbour-2"))
    if rescue:
        world.patch("Node", "harbour-1", NOT_READY)
    rule, move = world.step()
    assert (rule.kind, move.kind) == ("DestinationRule", "Deployment")
    assert rule.gate != rescue
