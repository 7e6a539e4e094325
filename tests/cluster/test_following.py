"""Whether weights are followed, judged from real requests through Envoy and a real Prometheus."""

import pytest

from tests.support.cluster import condition, field, wait_for, wait_until_equal
from tests.support.manifests import service
from tests.support.mesh import labelled
from tests.support.scenes import steered_app, three_nodes, wait_until_ready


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


def test_a_waypoint_gives_the_demand_and_gets_no_weights_while_an_origin_lacks_one(cluster, operator):
    operator("--rate-window", "4s")
    cluster.apply(three_nodes(), steered_app())
    wait_until_ready(cluster, "web")
    cluster.apply(labelled(service("web"), {"istio.io/use-waypoint": "waypoint"}))
    wait_until_equal(lambda: routed(cluster)["reason"], "WaypointNotLocal")
    wait_for(lambda: not cluster.items("destinationrules"))

    load = cluster.load("web", {"ridge": 20}, via="waypoint")
    wait_until_equal(
        lambda: [source["rate"] for source in field(cluster, "appgraph", "app", "status.sources")],
        [0, pytest.approx(20, rel=0.3)],
    )
    load.stop()
