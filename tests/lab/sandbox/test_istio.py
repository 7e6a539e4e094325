"""What the istiod stand-in does beyond the cases that test_istio_records.py compares with the real one."""

import pytest

from edgeplace.snapshot.nodes import REGION
from edgeplace_lab.sandbox.daemon.mesh.callers import Caller, Destination
from edgeplace_lab.sandbox.daemon.mesh.registry import Registry
from edgeplace_lab.sandbox.manifest import key_of
from tests.support import manifests as m

NODES = [m.node("harbour-1"), m.node("harbour-2"), m.node("ridge-1"), m.node("cloud-1", region="central")]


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


def pool(limit):
    return {"http": {"http2MaxRequests": limit}}


@pytest.mark.parametrize(
    ("sidecars", "limit"),
    [
        ([], 9),
        ([{"inboundConnectionPool": pool(3)}], 3),
        ([{"inboundConnectionPool": pool(3), "workloadSelector": {"labels": {"app": "db"}}}], 9),
        ([{"inboundConnectionPool": pool(3)}, {"workloadSelector": {"labels": {"app": "web"}}}], 9),
    ],
    ids=["a rule's pool", "a Sidecar's replaces it", "not another's", "one that selects the pod comes first"],
)
def test_a_pods_limit_on_requests(sidecars, limit):
    registry = Registry(
        nodes={key_of(node): node for node in NODES},
        pods={},
        services={},
        rules=[rule({"connectionPool": pool(9)})],
        sidecars=[{"metadata": {"namespace": "shop"}, "spec": spec} for spec in sidecars],
    )
    assert registry.inbound_limit(pod("ridge-1"), m.service("web", "shop")) == limit
