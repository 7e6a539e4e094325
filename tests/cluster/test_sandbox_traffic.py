"""The istiod stand-in and the stand-in pods, with real requests through real Envoys."""

import time

import pytest
import requests

from edgeplace.errors import InputError
from edgeplace.snapshot.nodes import ZONE
from tests.support import manifests as m
from tests.support.cluster import (
    failed,
    metric,
    pods,
    ready_pods,
    wait_for,
    wait_for_rollout,
    wait_until_equal,
)
from tests.support.mesh import virtual_service

SITES = ("harbour", "ridge", "valley")
OUTLIERS = {"consecutive5xxErrors": 1, "baseEjectionTime": "1m", "maxEjectionPercent": 100}


def pods_at(site, service="web", **behaviour):
    """A Deployment of one pod at a site, behind a Service that may have others."""
    annotations = {f"sandbox.edgeplace.dev/{key.replace('_', '-')}": text for key, text in behaviour.items()}
    manifest = m.deployment(f"{service}-{site}", cpu="1", annotations=annotations, nodeSelector={ZONE: site})
    manifest["spec"]["template"]["metadata"]["labels"]["service"] = service
    return manifest


def deploy(cluster, *deployments):
    names = {each["spec"]["template"]["metadata"]["labels"]["service"] for each in deployments}
    services = [m.service(name) for name in names]
    for service in services:
        service["spec"]["selector"] = {"service": service["metadata"]["name"]}
    cluster.apply([m.node(f"{site}-1") for site in SITES], services, deployments)
    wait_for_rollout(cluster, *(each["metadata"]["name"] for each in deployments))


def distribute(outliers=None, **weights_by_origin):
    entries = [
        {"from": f"north/{origin}/*", "to": {f"north/{site}/*": weight for site, weight in weights.items()}}
        for origin, weights in weights_by_origin.items()
    ]
    policy = {"loadBalancer": {"localityLbSetting": {"distribute": entries}}}
    return m.destination_rule(
        "web", host="web", trafficPolicy=policy | ({"outlierDetection": outliers} if outliers else {})
    )


def send(cluster, *origins, service="web", rate=100, seconds=2, **options):
    return cluster.load(service, dict.fromkeys(origins, rate), seconds=seconds, **options).wait()


def shares(report):
    assert failed(report) == []
    return {site: pytest.approx(count / report.requests, abs=0.03) for site, count in report.served.items()}


@pytest.fixture
def web(cluster):
    deploy(cluster, *map(pods_at, SITES))


def test_envoy_follows_each_origins_weights_as_they_change(cluster, web):
    assert set(send(cluster, "harbour").served) == set(SITES)

    cluster.apply(distribute(harbour={"harbour": 70, "ridge": 30}, ridge={"valley": 100}))
    report = send(cluster, "harbour", "ridge")
    assert shares(report.origin("harbour")) == {"harbour": 0.7, "ridge": 0.3}
    assert shares(report.origin("ridge")) == {"valley": 1}

    cluster.apply(distribute(harbour={"harbour": 10, "valley": 90}))
    assert shares(send(cluster, "harbour")) == {"harbour": 0.1, "valley": 0.9}


def test_only_a_listed_site_takes_over_from_an_empty_one(cluster, web):
    cluster.apply(distribute(harbour={"harbour": 99, "ridge": 1}, valley={"harbour": 100}))
    cluster.kubectl("delete", "deployment", "web-harbour", "--cascade=foreground")
    report = send(cluster, "harbour", "valley", seconds=1)
    assert shares(report.origin("harbour")) == {"ridge": 1}
    assert {outcome.status for outcome in report.origin("valley").outcomes} == {503}


def test_outlier_detection_ejects_a_lost_nodes_pod_before_kubernetes_knows(cluster, web):
    cluster.apply(distribute(OUTLIERS, harbour={"harbour": 99, "ridge": 1}))
    assert send(cluster, "harbour", seconds=1).served["harbour"] > 50
    cluster.stop_api_server()
    cluster.stop_node("harbour-1")
    report = send(cluster, "harbour")
    assert set(report.served) == {"ridge"}
    assert report.failures < report.requests / 4


def test_each_of_a_sites_proxies_learns_of_a_dead_pod_for_itself(cluster, web):
    once = {"attempts": 0}
    http = [{"route": [{"destination": {"host": "web"}}], "retries": once}]
    cluster.apply(
        distribute(OUTLIERS, harbour={"harbour": 99, "ridge": 1}),
        virtual_service("web", hosts=["web"], http=http),
    )
    cluster.break_site("harbour", "refusal")
    ended = []
    for url in cluster.entrances("harbour", "web", via="sidecar", proxies=3):
        with requests.Session() as session:
            session.trust_env = False
            ended.append([session.post(url, timeout=60).status_code for _ in range(10)].count(503))
    assert ended == [1, 1, 1]

    report = send(cluster, "ridge", via="sidecar", proxies=3, seconds=1)
    by_proxy = 'sum by (pod) (istio_requests_total{reporter="source",node="ridge-1"})'
    wait_until_equal(lambda: sum(count for _, count in cluster.query(by_proxy)), report.requests)
    assert len(cluster.query(by_proxy)) == 3


def test_a_caller_with_no_proxy_ignores_the_weights_and_a_waypoint_reports_alone(cluster, web):
    def reporters():
        series = cluster.query("sum by (reporter, source_workload) (istio_requests_total)")
        return {(labels["reporter"], labels["source_workload"]): count for labels, count in series}

    cluster.apply(distribute(harbour={"ridge": 100}))
    bare, through_waypoint = (send(cluster, "harbour", via=via, seconds=1) for via in ("none", "waypoint"))
    assert set(bare.served) == set(SITES)
    assert shares(through_waypoint) == {"ridge": 1}
    expected = {
        ("destination", "unknown"): bare.requests,
        ("waypoint", "waypoint"): through_waypoint.requests,
    }
    wait_until_equal(reporters, expected)


def test_a_full_pod_refuses_and_a_retry_spills_to_the_next_site(cluster):
    deploy(cluster, pods_at("harbour", wait_time="500ms", service_time="constant"), pods_at("ridge"))
    limit = {
        "inboundConnectionPool": {"http": {"http2MaxRequests": 2}},
        "workloadSelector": {"labels": {"app": "web-harbour"}},
    }
    nearest = {
        "loadBalancer": {"localityLbSetting": {"failoverPriority": [ZONE]}},
        "outlierDetection": {"consecutive5xxErrors": 0},
    }
    cluster.apply(
        m.destination_rule("web", **limit) | {"kind": "Sidecar"},
        m.destination_rule("web", host="web", trafficPolicy=nearest),
    )
    alone = send(cluster, "harbour", rate=30, seconds=1, via="sidecar")
    assert set(alone.served) == {"harbour"}
    assert {outcome.status for outcome in failed(alone)} == {503}

    retries = {"attempts": 3, "retryOn": "503", "retryRemoteLocalities": True}
    http = [{"route": [{"destination": {"host": "web"}}], "retries": retries}]
    cluster.apply(virtual_service("web", hosts=["web"], http=http))
    spilled = shares(send(cluster, "harbour", rate=30, seconds=1, via="sidecar"))
    assert spilled.keys() == {"harbour", "ridge"}


def test_a_silent_pod_leaves_requests_hanging_and_stays_ready(cluster):
    deploy(cluster, pods_at("harbour"))
    policy = {"connectionPool": {"tcp": {"connectTimeout": "200ms"}}}
    cluster.apply(m.destination_rule("web", host="web", trafficPolicy=policy))
    url = cluster.gateway("harbour", "web")
    with requests.Session() as session:
        session.trust_env = False
        assert session.post(url, timeout=60).ok
        cluster.break_site("harbour", "silence")
        # The first takes the open connection, and the second has to make one.
        with pytest.raises(requests.Timeout):
            session.post(url, timeout=2)
        assert "connection timeout" in session.post(url, timeout=60).text
        assert len(ready_pods(cluster, "web-harbour")) == 1
        cluster.mend_site("harbour")
        assert session.post(url, timeout=60).ok


def subset_for_each_site():
    subsets = [{"name": site, "labels": {ZONE: site}} for site in SITES]
    return m.destination_rule("web", host="web", subsets=subsets)


def route(**weights):
    return [
        {"destination": {"host": "web", "subset": site}, "weight": weight} for site, weight in weights.items()
    ]


def test_subsets_and_source_labels_steer_by_origin(cluster, web):
    http = [
        {"match": [{"sourceLabels": {ZONE: "harbour"}}], "route": route(harbour=0, ridge=50, valley=50)},
        {"match": [{"sourceLabels": {ZONE: "ridge"}}], "route": route(undefined=100)},
        {"route": route(harbour=100)},
    ]
    cluster.apply(subset_for_each_site(), virtual_service("web", hosts=["web"], http=http))
    report = send(cluster, *SITES, rate=50, via="sidecar")
    assert set(report.origin("harbour").served) == {"ridge", "valley"}
    assert {outcome.status for outcome in report.origin("ridge").outcomes} == {503}
    assert shares(report.origin("valley")) == {"harbour": 1}
    # It names no gateway, so it means nothing to one.
    assert set(send(cluster, "valley", seconds=1).served) == set(SITES)


def test_no_request_fails_while_routes_switch_between_defined_subsets(cluster, web):
    whole_service = [{"destination": {"host": "web"}}]
    cluster.apply(subset_for_each_site())
    with cluster.load("web", {"harbour": 200}, via="sidecar") as load:
        for destinations in [*(route(**{site: 100}) for site in SITES), whole_service] * 4:
            cluster.apply(virtual_service("web", hosts=["web"], http=[{"route": destinations}]))
            cluster.sync_mesh()
    assert set(load.report().served) == set(SITES)
    assert failed(load.report()) == []


@pytest.mark.refusals
def test_a_refused_rule_is_not_stored_and_the_earlier_one_stands(cluster, web):
    balanced = {"loadBalancer": {"simple": "ROUND_ROBIN"}}
    cluster.apply(m.destination_rule("web", host="web", trafficPolicy=balanced))
    assert cluster.refusals() == []
    with pytest.raises(InputError, match="denied the request"):
        cluster.apply(distribute(harbour={"harbour": 70, "ridge": 20}))
    [refusal] = cluster.refusals()
    assert f"DestinationRule {cluster.namespace}/web" in refusal
    assert "total locality weight 90 != 100" in refusal
    assert shares(send(cluster, "harbour")) == dict.fromkeys(SITES, 1 / 3)


def test_a_rollout_under_load_loses_no_request(cluster):
    deploy(cluster, pods_at("harbour", cycles="20M"))
    [old] = pods(cluster, "web-harbour")
    with cluster.load("web", {"harbour": 40}) as load:
        cluster.kubectl("rollout", "restart", "deployment/web-harbour")
        wait_for(lambda: cluster.get("pod", old["metadata"]["name"]) is None)
        load.take()
        wait_for(lambda: load.take().served)
    assert failed(load.report()) == []


def test_a_deleted_pod_stays_through_its_pre_stop_sleep(cluster):
    web = pods_at("harbour")
    web["spec"]["template"]["spec"]["containers"][0]["lifecycle"] = {"preStop": {"sleep": {"seconds": 4}}}
    deploy(cluster, web)
    assert send(cluster, "harbour", rate=5).served
    [old] = pods(cluster, "web-harbour")
    began = time.monotonic()
    cluster.kubectl("delete", "pod", old["metadata"]["name"])
    assert time.monotonic() - began >= 4


def test_a_limit_throttles_and_a_link_delays(cluster):
    limited = pods_at("harbour", cycles="100M", service_time="constant")
    limited["spec"]["template"]["spec"]["containers"][0]["resources"]["limits"] = {"cpu": "1"}
    deploy(cluster, limited)
    cluster.set_link("harbour", "ridge", 0.1)
    assert 0.05 <= min(send(cluster, "harbour", rate=5).latencies) < 0.25
    assert min(send(cluster, "ridge", rate=5).latencies) >= 0.25

    # Twice what the limit allows, and half of what the node could do.
    overload = send(cluster, "harbour", rate=40)
    assert last_answer(overload) >= overload.requests * 0.05 - 0.2 > 3


def last_answer(report):
    assert failed(report) == []
    return max(outcome.sent + outcome.seconds for outcome in report.outcomes)


def test_two_services_share_a_nodes_cores_and_a_links_bandwidth(cluster):
    def both_at_once(names, origin, **options):
        for name in names:
            cluster.gateway(origin, name)
        loads = [cluster.load(name, {origin: 20}, seconds=1, **options) for name in names]
        reports = [load.wait() for load in loads]
        return sum(report.requests for report in reports), max(map(last_answer, reports))

    working = [pods_at("harbour", name, cycles="800M", service_time="constant") for name in ("web", "db")]
    deploy(cluster, *working, pods_at("valley", "files"), pods_at("ridge", "logs"))
    cluster.set_link("harbour", "ridge", 0, 8e6)
    cluster.set_link("ridge", "valley", 0)

    # Either service alone would be done in half of this time.
    requests, seconds = both_at_once(["web", "db"], "harbour")
    assert seconds > 0.6 * requests * 0.4 / 4
    requests, seconds = both_at_once(["files", "logs"], "harbour", size=100_000)
    assert seconds > 0.6 * requests * 0.1


def test_cadvisor_counts_work_but_no_waiting_and_no_hidden_slowness(cluster):
    deploy(cluster, pods_at("harbour", cycles="20M", wait_time="50ms", service_time="constant"))
    cluster.kubectl("annotate", "node", "harbour-1", "sandbox.edgeplace.dev/hidden-slowdown=6")
    report = send(cluster, "harbour", rate=20, seconds=1)
    assert min(report.latencies) >= 0.05 + 6 * 0.01

    def usage():
        series = cluster.query('container_cpu_usage_seconds_total{job="kubelet",node="harbour-1"}')
        return {
            (labels.get("container"), labels.get("image"), labels.get("pod", labels["id"])): seconds
            for labels, seconds in series
        }

    [name] = (pod["metadata"]["name"] for pod in pods(cluster, "web-harbour"))
    work = pytest.approx(0.01 * report.requests, rel=0.01)
    expected = {
        (None, None, "/"): work,
        (None, None, "/kubepods.slice"): work,
        (None, None, name): work,
        (None, "registry.k8s.io/pause:3.10", name): 0,
        ("main", "example.org/web-harbour:1", name): work,
    }
    wait_until_equal(usage, expected)
    wait_until_equal(
        lambda: metric(cluster, 'sum(node_cpu_seconds_total{node="harbour-1",mode="user"})'), work
    )


def test_rates_change_while_a_load_runs(cluster, web):
    with cluster.load("web", {"harbour": 50}) as load:
        wait_for(lambda: load.report().requests)
        load.set_rates({"ridge": 50})
        wait_until_equal(lambda: {outcome.origin for outcome in load.take().outcomes}, {"ridge"})


def test_a_chain_is_counted_at_both_ends_under_istios_names(cluster):
    front = pods_at("ridge", calls="[{service: db, size: 2k, perRequest: 2}]", response_size="300")
    deploy(cluster, front, pods_at("valley", "db", cycles="20M", service_time="constant"))
    report = send(cluster, "harbour", rate=20, size=1000)
    count = report.requests
    assert shares(report) == {"ridge": 1}

    def by_hop(name):
        labels = ("reporter", "node", "source_workload", "destination_workload", "destination_service_name")
        return {tuple(series[label] for label in labels): value for series, value in cluster.query(name)}

    def expected(first, second):
        return {
            ("source", "harbour-1", "istio-ingressgateway", "web-ridge", "web"): first,
            ("destination", "ridge-1", "istio-ingressgateway", "web-ridge", "web"): first,
            ("source", "ridge-1", "web-ridge", "db-valley", "db"): second,
            ("destination", "valley-1", "web-ridge", "db-valley", "db"): second,
        }

    wait_until_equal(lambda: by_hop('istio_requests_total{response_code="200"}'), expected(count, 2 * count))
    assert by_hop("istio_request_bytes_sum") == expected(1000 * count, 4000 * count)
    assert by_hop("istio_response_bytes_sum") == expected(300 * count, 0)
    assert by_hop('istio_request_duration_milliseconds_bucket{le="+Inf"}') == expected(count, 2 * count)
    assert min(by_hop("istio_request_duration_milliseconds_sum").values()) >= 2 * 10 * count
    assert metric(cluster, 'sum(node_cpu_seconds_total{node="valley-1",mode="user"})') > 0.01 * count


def test_a_load_names_the_site_or_service_that_is_missing(cluster, web):
    with pytest.raises(InputError, match="no node is at site 'moor'; the sites are: harbour, ridge, valley"):
        cluster.load("web", {"moor": 1})
    with pytest.raises(InputError, match="no Service 'shop'"):
        cluster.load("shop", {"harbour": 1})
