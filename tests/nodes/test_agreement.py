"""The same scenarios on real kubelets and on their stand-ins."""

import pytest

from edgeplace_lab.sandbox.manifest import is_true
from tests.support.cluster import (
    failed,
    field,
    nodes_of,
    pods,
    wait_for,
    wait_for_condition,
    wait_until_equal,
)
from tests.support.nodes import app, serve

pytestmark = pytest.mark.nodes

BRIEF = [{"key": "node.kubernetes.io/unreachable", "effect": "NoExecute", "tolerationSeconds": 1}]


def send(sandbox, service, site, seconds=1):
    return sandbox.load(service, {site: 20}, seconds=seconds, via="none", timeout=2).wait()


def wait_until_served(sandbox, service, site):
    wait_for(lambda: not failed(send(sandbox, service, site)), f"{service} to answer at {site}")


def life_of(pod):
    return pod["metadata"]["uid"], pod["status"]["containerStatuses"][0]["restartCount"]


def test_a_pod_on_a_node_without_power_stays_terminating_until_the_node_returns(either):
    serve(either, app("web", "harbour-2", tolerations=BRIEF))
    wait_until_served(either, "web", "ridge")
    [name] = (pod["metadata"]["name"] for pod in pods(either, "web"))

    either.stop_node("harbour-2")

    assert not send(either, "web", "harbour").served
    wait_for_condition(either, "node", "harbour-2", "Ready", "Unknown")
    wait_for(lambda: field(either, "pod", name, "metadata.deletionTimestamp"))
    wait_for(lambda: not is_true(either.get("pod", name), "Ready"))
    assert field(either, "pod", name, "status.phase") == "Running"

    either.start_node("harbour-2")

    wait_for(lambda: not either.get("pod", name))
    wait_until_served(either, "web", "ridge")


def test_a_site_that_is_cut_off_serves_itself_and_hears_of_deletions_only_afterwards(either):
    serve(either, app("kept", "harbour-2"), app("deleted", "harbour-2"))
    for service, site in (("kept", "harbour"), ("kept", "ridge"), ("deleted", "harbour")):
        wait_until_served(either, service, site)
    [kept], [deleted] = pods(either, "kept"), pods(either, "deleted")

    either.break_site("harbour", "cut")
    either.kubectl("scale", "deployment", "deleted", "--replicas=0")

    assert not send(either, "kept", "ridge").served
    wait_for_condition(either, "node", "harbour-2", "Ready", "Unknown")
    wait_until_equal(lambda: nodes_of(either, "kept"), [])
    assert field(either, "pod", deleted["metadata"]["name"], "metadata.deletionTimestamp")
    for service in ("kept", "deleted"):
        report = send(either, service, "harbour")
        assert report.served == {"harbour": report.requests}

    either.mend_site("harbour")

    wait_until_equal(lambda: nodes_of(either, "kept"), ["harbour-2"])
    assert list(map(life_of, pods(either, "kept"))) == [life_of(kept)]
    wait_until_equal(lambda: pods(either, "deleted"), [])
    wait_until_served(either, "kept", "ridge")


def test_a_kubelet_rejects_a_pod_that_does_not_fit(either):
    asked = {
        "OutOfcpu": {"cpu": "2"},
        "OutOfmemory": {"memory": "2Gi"},
        "NodeAffinity": {"nodeSelector": {"disk": "ssd"}},
    }
    for reason, pod_spec in asked.items():
        template = app("web", "ridge-1", nodeName="ridge-1", **pod_spec)["spec"]["template"]
        either.apply(
            {
                "apiVersion": "v1",
                "kind": "Pod",
                "metadata": {"name": reason.lower()},
                "spec": template["spec"],
            }
        )

    for reason in asked:
        wait_until_equal(lambda reason=reason: field(either, "pod", reason.lower(), "status.phase"), "Failed")
        status = field(either, "pod", reason.lower(), "status")
        assert status["reason"] == reason
        assert status["message"].startswith("Pod was rejected: ")


def test_a_slow_node_and_a_long_thin_link_each_add_their_time(either):
    """A busy machine only adds time, so the quickest of several requests is judged."""
    work = {"cycles": "200M", "service-time": "constant"}
    large = {"response-size": "250k"}
    serve(
        either, app("quick", "harbour-1", work), app("slow", "ridge-1", work), app("large", "ridge-1", large)
    )

    def takes(service, site, least, most):
        def quickest():
            report = either.load(service, {site: 1}, seconds=2, via="none", seed=3).wait()
            return min(report.latencies, default=0)

        wait_until_equal(quickest, pytest.approx((least + most) / 2, abs=(most - least) / 2), timeout=60)

    takes("quick", "harbour", 0.1, 0.15)
    takes("slow", "ridge", 0.36, 0.5)
    either.set_link("harbour", "ridge", 0.025, 4e6)
    # Half a second of sending and a round trip. TCP adds headers, a handshake and a slow start.
    takes("large", "harbour", 0.55, 0.8)
