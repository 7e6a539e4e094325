"""Weights that would be ignored or do harm are reported instead of written."""

import pytest

from edgeplace.snapshot.base import Key
from edgeplace.snapshot.readings import Calls, Readings
from tests.support.manifests import chain, deployment, destination_rule, node, service, site
from tests.support.mesh import HOST, distribute, other, routed, virtual_service

pytestmark = pytest.mark.slow

WEB = {"kind": "Service", "name": "web"}
BATCH = {"matchLabels": {"app": "batch"}}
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
    assert ("edgeplace.dev/routing" in str(world.objects)) == (reason in ("Unverified", "Moving"))
    return reason


@pytest.mark.parametrize(
    ("others", "reason"),
    [
        ([balancer(consistentHash={"useSourceIp": True})], "IncompatibleRule"),
        ([balancer(simple="PASSTHROUGH")], "IncompatibleRule"),
        ([balancer(localityLbSetting={"failover": []})], "IncompatibleRule"),
        ([balancer(localityLbSetting={"failoverPriority": ["tier"]})], "IncompatibleRule"),
        ([balancer(zoneAwareLbSetting={"enabled": True})], "IncompatibleRule"),
        ([other("BackendTLSPolicy", "tls", targetRefs=[WEB])], "BackendPolicy"),
        ([other("XBackendTrafficPolicy", "retries", targetRefs=[WEB]), mine()], "BackendPolicy"),
        ([other("BackendTLSPolicy", "tls", "elsewhere", targetRefs=[WEB])], "Unverified"),
        ([other("HTTPRoute", "theirs", parentRefs=[WEB])], "Unverified"),
        ([destination_rule("theirs", "callers", host=HOST, **SELECTED)], "Shadowed"),
        ([destination_rule("theirs", "callers", host=HOST, exportTo=["others"])], "Unverified"),
        ([destination_rule("gateways", "istio-system", host=HOST, exportTo=["istio-system"])], "Shadowed"),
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
        ([web_service(ports=[{"name": "tcp"}])], "Unverified"),
        ([destination_rule("theirs", "callers", host="web")], "Unverified"),
    ],
)
def test_an_object_in_the_way_of_locality_weights(others, reason):
    assert outcome(routed(*others)) == reason


@pytest.mark.parametrize(
    ("manifest", "reason"),
    [
        (virtual_service("theirs", hosts=["web"]), "VirtualServiceExists"),
        (virtual_service("theirs", "callers", hosts=[HOST]), "VirtualServiceExists"),
        (virtual_service("theirs", hosts=["*.default.svc.cluster.local"]), "VirtualServiceExists"),
        (other("HTTPRoute", "theirs", parentRefs=[WEB]), "VirtualServiceExists"),
        (
            other("GRPCRoute", "theirs", "callers", parentRefs=[WEB | {"namespace": "default"}]),
            "VirtualServiceExists",
        ),
        (virtual_service("theirs", hosts=["web"], gateways=["ingress"]), "Moving"),
        (
            web_service(ports=[{"name": "tcp-db"}, {"name": "http", "appProtocol": "TLS"}]),
            "IncompatibleService",
        ),
        (web_service(ports=[{"name": "tcp-db"}, {"port": 80}]), "Moving"),
        (balancer(consistentHash={"useSourceIp": True}), "Moving"),
    ],
)
def test_an_object_in_the_way_of_subset_routes(manifest, reason):
    assert outcome(routed(manifest, mechanism="Subsets")) == reason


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
    assert outcome(world) == "Unverified"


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
        (destination_rule("theirs", "callers", host=HOST), "default", "Unverified"),
        (destination_rule("root", "istio-system", host="*.local"), "istio-system", "Unverified"),
        (
            destination_rule("root", "istio-system", host="*.local", exportTo=["."]),
            "istio-system",
            "Shadowed",
        ),
        (
            destination_rule("theirs", "callers", host="*.local", workloadSelector=BATCH),
            "callers",
            "Shadowed",
        ),
        (
            destination_rule("root", "istio-system", host=HOST, workloadSelector=BATCH),
            "istio-system",
            "Shadowed",
        ),
        (mine(exportTo=["."]), "callers", "Shadowed"),
        (mine(exportTo=["."]), "default", "Unverified"),
        (mine(exportTo=[".", "callers"]), "callers", "Unverified"),
        (mine(**SELECTED), "default", "Shadowed"),
        (mine(**SELECTED), "callers", "Unverified"),
        (mine(workloadSelector=BATCH), "default", "Unverified"),
    ],
)
def test_a_rule_that_callers_find_first_is_judged_the_same_without_metrics(rule, callers, reason):
    world = routed(rule, deployment("front"))
    world.readings = called_by(callers)
    assert outcome(world) == reason
    world.readings = Readings(enabled=True, failure="Prometheus did not answer")
    assert outcome(world) == outcome(world) == reason


def test_a_failover_priority_is_not_said_to_be_refused_by_istio():
    world = routed(balancer(localityLbSetting={"failoverPriority": ["tier"]}))
    world.step()
    assert world.condition("Routed").message.endswith("a failoverPriority, which the weights would replace")


def test_a_second_app_leaves_a_steered_service_to_the_first():
    world = routed()
    world.settle()
    before = distribute(world)
    world.add(deployment("twin"), chain("other", [{"name": "twin", "route": {"service": "web"}}]))
    world.settle()
    assert (world.condition("Routed", "other").reason, distribute(world)) == ("RouteConflict", before)
