"""A site that runs on behind a cut, and kubelets that reject a pod."""

from tests.support import manifests as m
from tests.support.cluster import (
    condition,
    failed,
    field,
    metric,
    wait_for,
    wait_for_condition,
    wait_until_equal,
)
from tests.support.mesh import virtual_service

VIAS = ("gateway", "sidecar", "waypoint", "none")


def pod(name, node, app=None, **options):
    template = m.deployment(app or name, nodeName=node, **options)["spec"]["template"]
    template["metadata"]["name"] = name
    return {"apiVersion": "v1", "kind": "Pod", **template}


def wait_until_ready(cluster, *names):
    for name in names:
        wait_for_condition(cluster, "pod", name, "Ready", interval=0.1)


def send(cluster, service, site, via="gateway", timeout=15):
    report = cluster.load(service, {site: 40}, seconds=0.2, via=via, timeout=timeout).wait()
    assert report.requests
    return report


def statuses(cluster, service, site, **options):
    return {outcome.status for outcome in send(cluster, service, site, **options).outcomes}


def unanswered(cluster, service, site):
    return statuses(cluster, service, site, timeout=0.5) == {0}


def series_of(cluster, site):
    """The names of the series that Prometheus has from a site."""
    labels = (f'node="{site}-1"', f'site="{site}"', f'goldpinger_instance="{site}-1"')
    return {series["__name__"] for label in labels for series, _ in cluster.query(f"{{{label}}}")}


def test_a_site_that_is_cut_off_serves_itself_and_catches_up_when_mended(cluster):
    calls_db = {"sandbox.edgeplace.dev/calls": "db"}
    cluster.apply(
        m.node("harbour-1"),
        m.node("ridge-1"),
        pod("web", "harbour-1", annotations=calls_db),
        pod("db", "harbour-1"),
        pod("deleted", "harbour-1"),
        pod("far", "ridge-1"),
        map(m.service, ("web", "db", "far")),
    )
    cluster.set_link("harbour", "ridge", 0.001)
    cluster.set_battery("harbour", 80)
    wait_until_ready(cluster, "web", "db", "deleted", "far")
    before = field(cluster, "pod", "web", "status")
    served = send(cluster, "web", "harbour").served.total() + send(cluster, "web", "ridge").served.total()
    exported = {
        "node_cpu_seconds_total",
        "container_cpu_usage_seconds_total",
        "istio_requests_total",
        "victron_state_of_charge",
        "goldpinger_peers_response_time_s_count",
    }
    wait_for(lambda: series_of(cluster, "harbour") >= exported)

    cluster.break_site("harbour", "cut")

    assert unanswered(cluster, "web", "ridge")
    assert unanswered(cluster, "far", "harbour")
    assert not failed(send(cluster, "far", "ridge"))
    # The site hears of none of this: not even of a new pod that takes the name of one of its own.
    cluster.kubectl("delete", "pod", "deleted", "--wait=false")
    cluster.kubectl("delete", "pod", "db", "far", "--force")
    http = [{"route": [{"destination": {"host": "web", "subset": "missing"}}]}]
    nowhere = virtual_service("web", hosts=["web"], gateways=["mesh", "istio-system/any"], http=http)
    cluster.apply(pod("late", "harbour-1"), pod("db", "ridge-1"), nowhere)
    wait_until_equal(lambda: series_of(cluster, "harbour"), set())
    assert "node_cpu_seconds_total" in series_of(cluster, "ridge")
    assert unanswered(cluster, "far", "harbour")
    wait_for_condition(cluster, "node", "harbour-1", "Ready", "Unknown")
    wait_for_condition(cluster, "pod", "web", "Ready", "False")
    for via in VIAS:
        report = send(cluster, "web", "harbour", via)
        assert report.served == {"harbour": report.requests}
        served += 0 if via == "waypoint" else report.requests
    assert field(cluster, "pod", "late", "status.phase") == "Pending"
    assert cluster.get("pod", "deleted")
    assert condition(cluster, "node", "ridge-1", "Ready")["status"] == "True"

    cluster.mend_site("harbour")

    wait_for_condition(cluster, "node", "harbour-1", "Ready")
    wait_until_ready(cluster, "web", "late")
    wait_until_equal(lambda: cluster.get("pod", "deleted"), None)
    after = field(cluster, "pod", "web", "status")
    assert (after["podIP"], after["containerStatuses"]) == (before["podIP"], before["containerStatuses"])
    assert statuses(cluster, "web", "harbour") == {503}
    assert set(send(cluster, "db", "harbour").served) == {"ridge"}
    wait_for(lambda: series_of(cluster, "harbour") >= exported)
    counted = 'sum(istio_requests_total{reporter="destination", pod="web"})'
    wait_until_equal(lambda: metric(cluster, counted), served)


def test_a_node_that_loses_power_behind_a_cut_starts_no_pod_until_the_link_returns(cluster):
    cluster.apply(m.node("harbour-1"), m.node("ridge-1"), pod("web", "harbour-1"), m.service("web"))
    wait_until_ready(cluster, "web")
    cluster.break_site("harbour", "cut")
    assert statuses(cluster, "web", "harbour") == {200}

    cluster.stop_node("harbour-1")
    cluster.start_node("harbour-1")
    assert statuses(cluster, "web", "harbour") == {503}

    cluster.mend_site("harbour")
    wait_until_equal(lambda: statuses(cluster, "web", "ridge"), {200})


def test_a_cut_outlasts_the_sites_node_objects_but_not_a_reset(cluster):
    site = m.node("harbour-1"), pod("web", "harbour-1"), m.service("web")
    cluster.apply(site)
    wait_until_ready(cluster, "web")
    cluster.break_site("harbour", "cut")
    cluster.kubectl("delete", "node/harbour-1", "service/web")
    assert statuses(cluster, "web", "harbour") == {200}

    cluster.reset()

    assert (cluster.status()["faults"], cluster.status()["sites"]) == ({}, {})
    cluster.kubectl("create", "namespace", cluster.namespace)
    wait_for(lambda: cluster.get("serviceaccount", "default"))
    cluster.apply(site)
    wait_until_ready(cluster, "web")
    assert statuses(cluster, "web", "harbour") == {200}


def wait_until_failed(cluster, name):
    wait_until_equal(lambda: field(cluster, "pod", name, "status.phase"), "Failed", interval=0.1)
    return field(cluster, "pod", name, "status")


def test_a_kubelet_rejects_a_pod_that_does_not_fit_beside_those_that_are_active(cluster):
    brief = {"annotations": {"sandbox.edgeplace.dev/run-time": "0s"}, "restartPolicy": "Never"}
    cluster.apply(m.node("harbour-1", cpu="2"), pod("done", "harbour-1", cpu="2", **brief))
    wait_until_equal(lambda: field(cluster, "pod", "done", "status.phase"), "Succeeded", interval=0.1)
    cluster.apply(pod("first", "harbour-1", cpu="1500m"))
    wait_until_ready(cluster, "first")
    cluster.apply(pod("second", "harbour-1", cpu="1"), pod("small", "harbour-1", cpu="500m"))

    status = wait_until_failed(cluster, "second")
    why = "Node didn't have enough resource: cpu, requested: 1000, used: 1500, capacity: 2000"
    assert (status["reason"], status["message"]) == ("OutOfcpu", f"Pod was rejected: {why}")
    assert not status.keys() & {"podIP", "containerStatuses"}
    wait_for(lambda: why in cluster.kubectl("events", "--for=pod/second", "--types=Warning").stdout)
    wait_until_ready(cluster, "small")

    cluster.apply(pod("critical", "harbour-1", cpu="1", priorityClassName="system-node-critical"))
    assert wait_until_failed(cluster, "first")["reason"] == "Preempting"
    wait_until_ready(cluster, "critical", "small")
    cluster.kubectl("delete", "pod", "first", "second")


def test_a_pod_is_judged_again_after_a_power_cut_but_not_after_a_cut_link(cluster):
    disk = {"disk": "ssd"}
    cluster.apply(m.node("harbour-1", labels=disk), pod("web", "harbour-1", nodeSelector=disk))
    wait_until_ready(cluster, "web")
    cluster.kubectl("label", "node", "harbour-1", "disk-")
    cluster.break_site("harbour", "cut")
    cluster.apply(pod("late", "harbour-1", nodeSelector=disk))
    cluster.mend_site("harbour")
    assert wait_until_failed(cluster, "late")["reason"] == "NodeAffinity"
    assert field(cluster, "pod", "web", "status.phase") == "Running"

    cluster.stop_node("harbour-1")
    cluster.start_node("harbour-1")
    assert wait_until_failed(cluster, "web")["reason"] == "NodeAffinity"
    assert condition(cluster, "pod", "web", "Ready")["status"] == "False"
