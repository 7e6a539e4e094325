from dataclasses import replace

import pytest

from edgeplace.cluster.topology import Topology
from edgeplace.doctor.cluster import check_agents, check_nodes, check_resources
from edgeplace.doctor.istio import check_istio
from edgeplace.doctor.metrics import check_metrics
from edgeplace.snapshot.base import Key
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.snapshot.readings import Readings
from edgeplace.snapshot.supply import Supply
from tests.support import manifests
from tests.support.mesh import namespace, pod

ROUTED = manifests.chain("shop", [{"name": "web", "route": {}}], "default")


def findings(check, *objects, readings=None):
    snapshot = Snapshot.of(objects, readings)
    return [(f.level, f"{f.message}: {f.remedy}") for f in check(snapshot, Topology(snapshot))]


@pytest.mark.parametrize(("apps", "level"), [([], "warn"), ([ROUTED], "fail")])
def test_what_only_routing_needs_fails_only_once_an_app_is_routed(apps, level):
    ((found, text),) = findings(check_nodes, manifests.node("harbour-1", region=None), *apps)
    assert found == level
    assert "kubectl label node harbour-1 topology.kubernetes.io/region=" in text

    snapshot = Snapshot.of(apps)
    assert check_istio(replace(snapshot, records={"AppGraph": snapshot.records["AppGraph"]})).level == level


def test_a_routed_namespace_with_no_sidecars():
    assert "istio-injection=enabled" in check_istio(Snapshot.of([ROUTED])).remedy


def test_requests_through_a_gateway_need_no_sidecar():
    readings = Readings(enabled=True, calls={Key("default", "web"): ()})
    assert check_istio(Snapshot.of([ROUTED], readings)).level == "ok"


def test_it_is_the_caller_that_needs_a_proxy():
    graph = manifests.chain("shop", ["front", {"name": "web", "route": {}}], "default")
    web, ambient = pod("web", "a", "main", "istio-proxy"), {"istio.io/dataplane-mode": "ambient"}

    def finding(*others):
        return check_istio(Snapshot.of([graph, web, *others]))

    assert "front, which calls default/web, has no sidecar" in finding(pod("front", "a", "main")).message
    assert finding(pod("front", "a", "main", "istio-proxy")).level == "ok"
    assert "waypoint" in finding(pod("front", "a", "main"), namespace("default", ambient)).remedy
    enrolled = namespace("default", ambient | {"istio.io/use-waypoint": "waypoint"})
    assert finding(pod("front", "a", "main"), enrolled).level == "ok"
    assert check_istio(Snapshot.of([ROUTED, web])).level == "warn"


def test_a_broken_resource_is_named_with_its_field():
    found = findings(check_resources, manifests.site("harbour", links={"nowhere": "1ms"}), ROUTED)
    assert [(level, text.split(": no ")[0]) for level, text in found] == [
        ("fail", "EdgeSite harbour: spec.links[0].site")
    ]


def test_a_site_that_scales_frequency_needs_agents():
    snapshot = Snapshot.of([manifests.site("harbour", frequencyScaling=True), manifests.node("harbour-1")])
    assert [finding.remedy for finding in check_agents(Topology(snapshot))] == [
        "kubectl apply -k deploy/agent"
    ]


def test_prometheus_is_looked_for_and_its_silence_fails():
    ((_, text),) = findings(check_metrics, manifests.service("prometheus-operated", "monitoring"))
    assert "kubectl -n monitoring port-forward service/prometheus-operated 9090" in text
    assert findings(check_metrics, readings=Readings(enabled=True, failure="no answer"))[0][0] == "fail"


def test_an_exporter_that_matches_no_node_is_named_beside_the_node_that_has_none():
    readings = Readings(enabled=True, unmatched=("127.0.0.9:9100",))
    _, text = findings(check_metrics, manifests.node("harbour-1"), readings=readings)[1]
    assert "no node_cpu_seconds_total for harbour-1" in text
    assert "127.0.0.9:9100 matches no Node" in text


def test_a_battery_query_that_gives_nothing_fails():
    site = manifests.site("harbour", battery={"capacity": "1kWh", "charge": {"query": "absent"}})
    level, text = findings(check_metrics, site, readings=Readings(enabled=True))[-1]
    assert (level, text.split(":")[0]) == ("fail", "harbour")


@pytest.mark.parametrize(("charge", "level"), [(0.08, "warn"), (0.21, "ok")])
def test_a_battery_under_its_reserve_is_warned_of(charge, level):
    site = manifests.site("harbour", battery={"capacity": "1kWh", "charge": {"query": "soc"}})
    readings = Readings(enabled=True, supplies={"harbour": Supply(charge)})
    assert findings(check_metrics, site, readings=readings)[-1][0] == level


def test_what_is_measured_and_not_used_is_named():
    readings = Readings(enabled=True, power={"harbour-1": (7e3, 0.5)}, unmatched_backends=("shop-a-1@file",))
    pod = {"kind": "Pod", "metadata": {"name": "web", "namespace": "default"}}
    found = findings(
        check_metrics, manifests.site("harbour"), manifests.node("harbour-1"), pod, readings=readings
    )
    warnings = " ".join(text for level, text in found if level == "warn")
    for words in ("measured power of harbour-1", "shop-a-1@file match no Service", "/metrics/cadvisor"):
        assert words in warnings
