"""Whether weights are followed, judged from real requests through Envoy and a real Prometheus."""

import pytest

from tests.support.cluster import condition, field, wait_for, wait_until_equal
from tests.support.manifests import service
from tests.support.mesh import labelled, other
from tests.support.scenes import steered_app, three_nodes, wait_until_ready

GATEWAY_API = "gateway.networking.k8s.io"


def routed(cluster):
    return condition(cluster, "appgraph", "app", "Routed")


def planned_share_of_harbour(cluster):
    cores = field(cluster, "appgraph", "app", "status.load.cores")
    return cores["harbour-1"] / sum(cores.values())


def test_requests_by_a_gateway_verify_the_weights_and_callers_with_no_proxy_are_named(cluster, operator):
    operator("--rate-window", "4s")
    web, web_service, graph = steered_app()
    graph["spec"]["sources"][0]["rate"], graph["spec"]["sources"][1]["rate"] = 20, 1
    cluster.apply(three_nodes(), web, web_service, graph)
    wait_until_ready(cluster, "web")
    assert routed(cluster)["reason"] == "Unverified"

    cluster.sync_mesh()
    load = cluster.load("web", {"harbour": 20})
    wait_until_equal(lambda: routed(cluster)["reason"], "Routed")
    load.stop()

    load = cluster.load("web", {"harbour": 20}, via="none")
    wait_until_equal(lambda: routed(cluster)["reason"], "NotFollowed")
    assert "callers with no sidecar" in routed(cluster)["message"]
    really = load.stop()
    assert planned_share_of_harbour(cluster) == pytest.approx(
        really.served["harbour"] / really.requests, abs=0.12
    )


@pytest.fixture
def install_policies(cluster):
    """Installs a CRD that stands for Gateway API's BackendTLSPolicy, and removes it afterwards."""
    name, schema = (
        f"backendtlspolicies.{GATEWAY_API}",
        {"type": "object", "x-kubernetes-preserve-unknown-fields": True},
    )
    crd = {
        "apiVersion": "apiextensions.k8s.io/v1",
        "kind": "CustomResourceDefinition",
        "metadata": {"name": name, "annotations": {"api-approved.kubernetes.io": "unapproved, for a test"}},
        "spec": {
            "group": GATEWAY_API,
            "scope": "Namespaced",
            "names": {"kind": "BackendTLSPolicy", "plural": "backendtlspolicies"},
            "versions": [
                {"name": "v1", "served": True, "storage": True, "schema": {"openAPIV3Schema": schema}}
            ],
        },
    }

    def install():
        cluster.apply(crd)
        cluster.kubectl("wait", "--for=condition=Established", f"crd/{name}")

    yield install
    cluster.kubectl("delete", "crd", name, "--ignore-not-found")


def test_a_policy_of_a_kind_that_appears_later_and_a_missing_waypoint_keep_weights_out(
    cluster, operator, install_policies
):
    operator("--rate-window", "4s")
    cluster.apply(three_nodes(), steered_app())
    wait_until_ready(cluster, "web")
    install_policies()
    cluster.apply(other("BackendTLSPolicy", "tls", targetRefs=[{"kind": "Service", "name": "web"}]))
    wait_until_equal(lambda: routed(cluster)["reason"], "BackendPolicy")
    cluster.kubectl("delete", "backendtlspolicy", "tls")
    cluster.apply(labelled(service("web"), {"istio.io/use-waypoint": "waypoint"}))
    wait_until_equal(lambda: routed(cluster)["reason"], "WaypointNotLocal")
    wait_for(lambda: not cluster.items("destinationrules"))

    # Its demand is read all the same.
    load = cluster.load("web", {"ridge": 20}, via="waypoint")
    wait_until_equal(
        lambda: [source["rate"] for source in field(cluster, "appgraph", "app", "status.sources")],
        [0, pytest.approx(20, rel=0.3)],
    )
    load.stop()
