import pytest

from edgeplace.snapshot.nodes import REGION
from edgeplace_lab.sandbox.daemon.mesh.callers import Caller, Destination
from edgeplace_lab.sandbox.daemon.mesh.registry import Registry
from edgeplace_lab.sandbox.manifest import key_of
from tests.support import manifests as m

NODES = [m.node("harbour-1"), m.node("harbour-2"), m.node("ridge-1"), m.node("cloud-1", region="central")]


def locality_setting(**setting):
    return {"loadBalancer": {"localityLbSetting": setting}}


def spread(to, origin="north/harbour/*"):
    return locality_setting(distribute=[{"from": origin, "to": to}])


def rule(policy, namespace="shop", host="web.shop.svc.cluster.local", **spec):
    return m.destination_rule("web", namespace, host=host, trafficPolicy=policy, **spec)


def pod(node, address="127.128.0.1"):
    return {
        "metadata": {"name": node, "namespace": "shop", "labels": {"app": "web"}},
        "spec": {"nodeName": node},
        "status": {"podIP": address, "conditions": [{"type": "Ready", "status": "True"}]},
    }


def route(*rules, caller="istio-system", http=None, pods=None):
    virtual_services = [m.destination_rule("web", "shop", hosts=["web"], http=http)] if http else []
    registry = Registry(
        nodes={key_of(node): node for node in NODES},
        pods={key_of(each): each for each in pods or map(pod, map(key_of, NODES))},
        services={"shop/web": m.service("web", "shop")},
        rules=rules,
        virtual_services=virtual_services,
    )
    return registry.route(Destination(Caller.of_load("sidecar", caller, NODES[0]), "shop", "web"))


def by_site(attribute, *rules, **options):
    [upstream] = route(*rules, **options).upstreams.values()
    return {group.locality.zone: getattr(group, attribute) for group in upstream.groups}


EVERY_POD = {"harbour": 2, "ridge": 1, "cloud": 1}
TO_CLOUD, TO_RIDGE = spread({"central/*": 100}), spread({"north/ridge/*": 100})


@pytest.mark.parametrize(
    ("rules", "caller", "weights"),
    [
        ([], "shop", EVERY_POD),
        ([rule(spread({"north/*": 90, "central/*": 10}))], "shop", {"harbour": 60, "ridge": 30, "cloud": 10}),
        ([rule(spread({"central/*": 100}, origin="north/ridge/*"))], "shop", EVERY_POD),
        ([rule(TO_CLOUD), rule(TO_RIDGE)], "shop", {"cloud": 100}),
        ([rule(TO_CLOUD), rule(TO_RIDGE, "front")], "front", {"ridge": 100}),
        ([rule(TO_CLOUD), rule(TO_RIDGE, "front")], "istio-system", {"cloud": 100}),
        ([rule(TO_CLOUD, host="*.local"), rule(TO_RIDGE)], "shop", {"ridge": 100}),
        ([rule(TO_CLOUD, "istio-system", "*.local")], "shop", {"cloud": 100}),
        ([rule(TO_CLOUD, exportTo=["."])], "front", EVERY_POD),
        ([rule(TO_CLOUD | {"portLevelSettings": [{"port": {"number": 80}}]})], "shop", EVERY_POD),
    ],
    ids=[
        "no rule",
        "a region's share is split by pods",
        "an unlisted origin",
        "only the first policy survives",
        "the caller's namespace shadows",
        "another namespace does not",
        "the exact host beats a wildcard",
        "the root namespace comes last",
        "a private rule",
        "a port's policy masks",
    ],
)
def test_weights(rules, caller, weights):
    assert by_site("weight", *rules, caller=caller) == weights


def test_outlier_detection_alone_keeps_traffic_near():
    outliers = {"outlierDetection": {}}
    assert by_site("priority", rule(outliers)) == {"harbour": 0, "ridge": 1, "cloud": 2}
    assert set(by_site("priority", rule(outliers | locality_setting(enabled=False))).values()) == {0}


def test_a_pod_off_loopback_is_never_an_endpoint():
    assert by_site("weight", pods=[pod("ridge-1"), pod("cloud-1", "192.0.2.1")]) == {"ridge": 1}


def test_the_first_matching_route_wins_and_with_none_there_is_no_route():
    def to(subset, **match):
        return {"match": [match], "route": [{"destination": {"host": "web", "subset": subset}}]}

    misses = [to("a", sourceLabels={REGION: "central"}), to("b", headers={"user": {"exact": "x"}})]
    [name] = route(http=[*misses, to("c", sourceLabels={REGION: "north"}), to("d")]).weights
    assert "|c|" in name
    assert route(http=misses) is None


def test_a_proxy_has_the_same_upstreams_whichever_subset_its_route_names():
    two_subsets = rule({}, subsets=[{"name": "a"}, {"name": "b"}])
    unrouted = route(two_subsets)
    to_a = route(two_subsets, http=[{"route": [{"destination": {"host": "web", "subset": "a"}}]}])
    assert [name.split("|")[1] for name in unrouted.upstreams] == ["", "a", "b"]
    assert to_a.upstreams == unrouted.upstreams
    assert to_a.weights != unrouted.weights
