"""Moves and pins that would keep a service down, against the real workload controllers."""

import pytest

from tests.support.cluster import field, nodes_of, pods, wait_for, wait_for_condition, wait_until_equal
from tests.support.manifests import chain, deployment, node, site
from tests.support.scenes import LATENCY, event_reasons, three_nodes, wait_until_ready


@pytest.mark.parametrize("kind", ["Deployment", "StatefulSet"])
def test_a_move_that_stopped_the_only_pod_is_undone_when_the_new_one_cannot_start(cluster, operator, kind):
    web = deployment("web") | {"kind": kind}
    web["spec"] |= {"strategy": {"type": "Recreate"}} if kind == "Deployment" else {}
    broken = node("ridge-1")
    broken["metadata"]["annotations"] = {"sandbox.edgeplace.dev/pods-start": "false"}
    entry = {"name": "web", "cycles": "200M", "allowDowntime": True, "workload": {"kind": kind}}
    policy = LATENCY | {"cooldown": "0s", "enforcement": "Strict"}
    cluster.apply(site("harbour", links={"ridge": "5ms"}), site("ridge"), node("harbour-1"), web)
    wait_until_equal(lambda: nodes_of(cluster, "web"), ["harbour-1"])
    operator()
    cluster.apply(broken, chain("app", [entry], placement=policy))
    wait_for_condition(cluster, "appgraph", "app", "Ready")
    wait_for(lambda: field(cluster, "appgraph", "app", "status.services")[0].get("lastReadyPin"))
    before = field(cluster, kind, "web", "spec.template")

    cluster.apply(site("ridge", frequency="5GHz"))
    wait_until_equal(lambda: [pod["spec"].get("nodeName") for pod in pods(cluster, "web")], ["ridge-1"])
    cluster.apply(chain("app", [entry], placement=policy | {"moveTimeout": "10s"}))
    wait_for(lambda: "RolledBack" in event_reasons(cluster, "app"))
    cluster.apply(chain("app", [entry], placement=policy))  # The way back must not time out too.
    wait_until_equal(lambda: nodes_of(cluster, "web"), ["harbour-1"])
    assert ("PodReplaced" in event_reasons(cluster, "app")) == (kind == "StatefulSet")
    assert field(cluster, kind, "web", "spec.template") == before


def test_a_service_outlives_its_node_while_its_graph_is_broken(cluster, operator):
    policy = LATENCY | {"enforcement": "Strict"}
    operator()
    cluster.apply(three_nodes(), deployment("web"), chain("app", ["web"], placement=policy))
    wait_until_ready(cluster, "web")
    cluster.apply(chain("app", ["web", "misspelt"], placement=policy))
    wait_for_condition(cluster, "appgraph", "app", "Ready", "False")
    cluster.kubectl("drain", "harbour-1")
    wait_for(lambda: nodes_of(cluster, "web") in (["ridge-1"], ["ridge-2"]))
