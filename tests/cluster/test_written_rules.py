"""What real Envoys make of the rules that the operator leaves behind."""

from edgeplace.snapshot.nodes import ZONE
from tests.support.cluster import wait_for_rollout
from tests.support.manifests import deployment, destination_rule, node, site
from tests.support.mesh import virtual_service
from tests.support.scenes import steered_app, three_nodes, wait_until_ready


def test_one_pod_of_two_is_ejected_before_kubernetes_or_the_operator_knows(cluster, operator):
    running = operator(prometheus=None)
    cluster.apply(three_nodes(), steered_app())
    wait_until_ready(cluster, "web")
    running.kill()
    cluster.gateway("harbour", "web")
    cluster.stop_api_server()
    cluster.stop_node("harbour-1")
    report = cluster.load("web", {"harbour": 40}, seconds=3).wait()
    assert report.served["ridge"] > 0.75 * report.requests, "its own weight is 1 in 100"


def test_a_users_route_to_a_version_at_another_site_loses_no_request(cluster, operator):
    canary = deployment("canary", nodeSelector={ZONE: "valley"})
    canary["spec"]["template"]["metadata"]["labels"] = {"app": "web", "version": "v2"}
    canary["spec"]["selector"]["matchLabels"] = {"version": "v2"}
    cluster.apply(
        three_nodes(),
        site("valley", links={"ridge": "50ms"}),
        node("valley-1", cpu="600m"),
        canary,
        destination_rule("mine", host="web", subsets=[{"name": "v2", "labels": {"version": "v2"}}]),
        virtual_service(
            "mine", hosts=["web"], http=[{"route": [{"destination": {"host": "web", "subset": "v2"}}]}]
        ),
    )
    wait_for_rollout(cluster, "canary")
    operator(prometheus=None)
    cluster.apply(steered_app())
    wait_until_ready(cluster, "web")
    cluster.sync_mesh()
    report = cluster.load("web", {"harbour": 20}, seconds=1, via="sidecar").wait()
    assert report.served["valley"] == report.requests > 0
