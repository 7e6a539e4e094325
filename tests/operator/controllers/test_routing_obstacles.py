"""Weights that would be ignored or do harm are reported instead of written."""

import pytest

from edgeplace.snapshot.base import Key
from edgeplace.snapshot.readings import Calls, Readings
from tests.support.manifests import chain, deployment, destination_rule, node, service, site
from tests.support.mesh import HOST, distribute, routed, virtual_service

pytestmark = pytest.mark.slow

SELECTED = {"workloadSelector": {"matchLabels": {"app": "front"}}}


def mine(**spec):
    return destination_rule("mine", host="web", **spec)


def balancer(**fields):
    return mine(trafficPolicy={"loadBalancer": fields})


def flagger():
    rule = mine()
    rule["metadata"]["ownerReferences"] = [{"kind": "Canary", "name": "web"}]
    return rule


def web_service(**spec):
    manifest = service("web")
    manifest["spec"] |= spec
    return manifest


def locality_label(value, label="istio-locality"):
    manifest = deployment("web", replicas=2, cpu="1")
    manifest["spec"]["template"]["metadata"]["labels"][label] = value
    return manifest


def called_by(namespace, name="front"):
    calls = (Calls(Key(namespace, name), "harbour-1", 5.0),)
    return Readings(enabled=True, calls={Key("default", "web"): calls})


def outcome(world):
    """The reason, having checked that weights are written only where nothing is in the way."""
    world.step()
    reason = world.condition("Routed").reason
    assert ("edgeplace.dev/routing" in str(world.objects)) == (reason in ("Routed", "Moving"))
    return reason


@pytest.mark.parametrize(
    ("others", "reason"),
    [
        ([balancer(consistentHash={"useSourceIp": True})], "IncompatibleRule"),
        ([balancer(simple="PASSTHROUGH")], "IncompatibleRule"),
        ([balancer(localityLbSetting={"failover": []})], "IncompatibleRule"),
        ([balancer(localityLbSetting={"failoverPriority": ["tier"]})], "IncompatibleRule"),
        ([mine(trafficPolicy={"portLevelSettings": [{"port": {"number": 80}}]})], "IncompatibleRule"),
        ([mine(subsets=[{"name": "v1", "trafficPolicy": {"loadBalancer": {}}}])], "IncompatibleRule"),
        ([mine(subsets=[{"name": "v1", "trafficPolicy": {"portLevelSettings": [{}]}}])], "IncompatibleRule"),
        (
            [destination_rule("all", host="*.local", trafficPolicy={"loadBalancer": {"consistentHash": {}}})],
            "IncompatibleRule",
        ),
        ([mine(), destination_rule("two", host=HOST)], "SeveralRules"),
        ([destination_rule("theirs", "callers", host=HOST)], "Shadowed"),
        ([destination_rule("edgeplace-web", host="other")], "NameTaken"),
        ([flagger()], "OwnedByFlagger"),
        ([web_service(clusterIP="None")], "IncompatibleService"),
        ([web_service(type="ExternalName")], "IncompatibleService"),
        ([web_service(internalTrafficPolicy="Local")], "IncompatibleService"),
        ([web_service(ports=[{"name": "tcp"}])], "Routed"),
        ([destination_rule("theirs", "callers", host="web")], "Routed"),
    ],
)
def test_an_object_in_the_way_of_locality_weights(others, reason):
    assert outcome(routed(*others)) == reason


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        (virtual_service("theirs", hosts=["web"]), "VirtualServiceExists"),
        (virtual_service("theirs", "callers", hosts=[HOST]), "VirtualServiceExists"),
        (virtual_service("theirs", hosts=["*.default.svc.cluster.local"]), "VirtualServiceExists"),
        (virtual_service("theirs", hosts=["web"], gateways=["ingress"]), "Moving"),
        (
            web_service(ports=[{"name": "tcp-db"}, {"name": "http", "appProtocol": "TLS"}]),
            "IncompatibleService",
        ),
        (web_service(ports=[{"name": "tcp-db"}, {"port": 80}]), "Moving"),
        (balancer(consistentHash={"useSourceIp": True}), "Moving"),
    ],
)
def test_an_object_in_the_way_of_subset_routes(other, reason):
    assert outcome(routed(other, mechanism="Subsets")) == reason


@pytest.mark.parametrize(
    ("others", "remedy"),
    [
        ([node("ridge-1", region="")], "region label: add it, then restart"),
        ([node("ridge-2", region="", cpu="100m")], "node ridge-2 has no"),
        ([site("ridge", nodeSelector={"at": "r"}), node("ridge-1", "", labels={"at": "r"})], "zone label"),
        (
            [site("ridge", nodeSelector={"at": "r"}), node("ridge-1", "harbour", labels={"at": "r"})],
            "of its own, then restart",
        ),
        ([locality_label("south.moor")], "the istio-locality label of pod"),
        ([locality_label("north.harbour", "topology.istio.io/locality")], "locality label of pod web-1"),
    ],
)
def test_a_pod_that_istio_would_not_find_at_its_site(others, remedy):
    world = routed(*others)
    assert outcome(world) == "NoLocality"
    assert remedy in world.condition("Routed").message


def test_a_locality_label_that_agrees_with_the_node_is_no_obstacle():
    world = routed(locality_label("north.harbour.rack-1"))
    world.run("web", "harbour-1", "harbour-1")
    assert outcome(world) == "Routed"


def test_a_site_of_several_zones_is_named_by_its_region():
    south = [node(f"ridge-{n}", f"zone-{n}", region="south", labels={"at": "r"}) for n in (1, 2)]
    world = routed(site("ridge", nodeSelector={"at": "r"}), *south)
    world.settle()
    assert distribute(world)["south/*"] == {"south/*": 99, "north/harbour/*": 1}


@pytest.mark.parametrize(
    ("rule", "callers", "reason"),
    [
        (destination_rule("theirs", "callers", host="*.local"), "callers", "Shadowed"),
        (destination_rule("theirs", "callers", host=HOST), "callers", "Shadowed"),
        (destination_rule("theirs", "callers", host=HOST), "default", "Routed"),
        (destination_rule("root", "istio-system", host="*.local"), "istio-system", "Routed"),
        (
            destination_rule("root", "istio-system", host="*.local", exportTo=["."]),
            "istio-system",
            "Shadowed",
        ),
        (mine(exportTo=["."]), "callers", "Shadowed"),
        (mine(exportTo=["."]), "default", "Routed"),
        (mine(exportTo=[".", "callers"]), "callers", "Routed"),
        (mine(**SELECTED), "default", "Shadowed"),
        (mine(**SELECTED), "callers", "Routed"),
        (mine(workloadSelector={"matchLabels": {"app": "batch"}}), "default", "Routed"),
    ],
)
def test_a_rule_that_callers_find_first_is_judged_the_same_without_metrics(rule, callers, reason):
    world = routed(rule, deployment("front"))
    world.readings = called_by(callers)
    assert outcome(world) == reason
    world.readings = Readings(enabled=True, failure="Prometheus did not answer")
    assert outcome(world) == outcome(world) == reason


def test_a_second_app_leaves_a_steered_service_to_the_first():
    world = routed()
    world.settle()
    before = distribute(world)
    world.add(deployment("twin"), chain("other", [{"name": "twin", "route": {"service": "web"}}]))
    world.settle()
    assert (world.condition("Routed", "other").reason, distribute(world)) == ("RouteConflict", before)
