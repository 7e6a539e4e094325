"""The kubelet stand-in, under the real scheduler and controllers."""

import json
from pathlib import Path

import pytest

from edgeplace.errors import InputError
from tests.support import manifests as m
from tests.support.cluster import (
    condition,
    field,
    nodes_of,
    pods,
    stays,
    wait_for,
    wait_for_condition,
    wait_for_rollout,
    wait_until_equal,
)

HARBOUR = Path(__file__).parents[2] / "examples/harbour.yaml"


def workload(kind, name, annotations=None, pod_spec=None, **spec):
    manifest = m.deployment(name, annotations=annotations, **(pod_spec or {})) | {"kind": kind}
    manifest["spec"] |= spec
    del manifest["spec"]["replicas"]
    if kind == "Job":
        manifest["apiVersion"] = "batch/v1"
        del manifest["spec"]["selector"]
    return manifest


def test_the_example_runs_however_often_it_is_applied(cluster):
    for _ in range(2):
        cluster.kubectl("apply", "-f", HARBOUR)
        cluster.kubectl("apply", "-f", HARBOUR)
        wait_for_rollout(cluster, "decode", "detect")
        assert cluster.kubectl("get", "pods").stdout.count("1/1") == 2
        assert field(cluster, "node", "cloud-1", "status.capacity.cpu") == "8"
        cluster.kubectl("delete", "deployments", "--all", "--cascade=foreground")
        cluster.kubectl("delete", "-f", HARBOUR, "--ignore-not-found")


def test_a_bare_node_is_adopted_and_a_foreign_address_replaced(cluster):
    status = {"addresses": [{"type": "InternalIP", "address": "192.0.2.1"}]}
    cluster.apply({"apiVersion": "v1", "kind": "Node", "metadata": {"name": "bare"}, "status": status})
    cluster.apply(m.deployment("web", nodeSelector={"kubernetes.io/hostname": "bare"}))
    wait_until_equal(lambda: nodes_of(cluster, "web"), ["bare"])
    addresses = field(cluster, "node", "bare", "status.addresses")
    [address] = [entry["address"] for entry in addresses if entry["type"] == "InternalIP"]
    assert address.startswith("127.")
    assert pods(cluster, "web")[0]["status"]["hostIP"] == address


def test_each_kind_of_workload_runs(cluster):
    claim = {"accessModes": ["ReadWriteOnce"], "storageClassName": ""}
    volume = {**claim, "capacity": {"storage": "1Gi"}, "hostPath": {"path": "/data"}}
    claims = [
        {"metadata": {"name": "data"}, "spec": {**claim, "resources": {"requests": {"storage": "1Gi"}}}}
    ]
    never = {"restartPolicy": "Never"}
    cluster.apply(
        m.node("harbour-1"),
        m.node("ridge-1"),
        {"apiVersion": "v1", "kind": "PersistentVolume", "metadata": {"name": "disk"}, "spec": volume},
        workload("StatefulSet", "store", volumeClaimTemplates=claims),
        workload("DaemonSet", "agent"),
        workload("Job", "quick", pod_spec=never),
        workload("Job", "long", {"sandbox.edgeplace.dev/run-time": "1h"}, never),
    )
    wait_until_equal(lambda: nodes_of(cluster, "agent"), ["harbour-1", "ridge-1"])
    wait_for(lambda: nodes_of(cluster, "store"))
    assert field(cluster, "pvc", "data-store-0", "spec.volumeName") == "disk"
    wait_for_condition(cluster, "job", "quick", "Complete")
    assert [pod["status"]["phase"] for pod in pods(cluster, "long")] == ["Running"]
    cluster.kubectl("delete", "job", "long")
    wait_until_equal(lambda: pods(cluster, "long"), [])


def test_annotations_keep_a_pod_from_being_ready(cluster):
    cluster.apply(
        m.node("harbour-1"),
        m.deployment("never", annotations={"sandbox.edgeplace.dev/ready": "false"}),
        m.deployment("wrong", annotations={"sandbox.edgeplace.dev/cycles": "3ms"}),
        m.deployment("slow", annotations={"sandbox.edgeplace.dev/start-time": "2s"}),
    )
    wait_for_rollout(cluster, "slow")
    [never], [wrong] = pods(cluster, "never"), pods(cluster, "wrong")
    assert never["status"]["phase"] == "Running"
    assert not nodes_of(cluster, "never")
    readiness = condition(cluster, "pod", wrong["metadata"]["name"], "Ready")
    assert readiness["status"] == "False"
    assert "sandbox.edgeplace.dev/cycles" in readiness["message"]


def test_a_lost_node_is_noticed_and_its_pod_stays_terminating_until_it_returns(cluster):
    impatient = [{"key": "node.kubernetes.io/unreachable", "operator": "Exists", "tolerationSeconds": 0}]
    impatient[0]["effect"] = "NoExecute"
    cluster.apply(m.node("harbour-1"), m.deployment("web", tolerations=impatient), m.deployment("patient"))
    wait_for_rollout(cluster, "web", "patient")
    cluster.apply(m.node("ridge-1"))

    cluster.stop_node("harbour-1")
    wait_for_condition(cluster, "node", "harbour-1", "Ready", "Unknown")
    wait_until_equal(lambda: nodes_of(cluster, "web"), ["ridge-1"])
    stays(lambda: len(pods(cluster, "web")) == 2, 2)
    assert not nodes_of(cluster, "patient")

    cluster.start_node("harbour-1")
    wait_until_equal(lambda: len(pods(cluster, "web")), 1)
    wait_until_equal(lambda: nodes_of(cluster, "patient"), ["harbour-1"])
    wait_for(lambda: not field(cluster, "node", "harbour-1", "spec.taints"))


def test_rbac_and_pod_security_are_enforced(cluster):
    cluster.kubectl("create", "role", "reader", "--verb=list", "--resource=pods")
    cluster.kubectl(
        "create", "rolebinding", "reader", "--role=reader", f"--serviceaccount={cluster.namespace}:default"
    )
    account = f"--kubeconfig={cluster.service_account_kubeconfig('default')}"
    wait_for(lambda: cluster.kubectl(account, "get", "pods", check=False).returncode == 0)
    with pytest.raises(InputError, match="forbidden"):
        cluster.kubectl(account, "get", "nodes")

    cluster.kubectl("label", "namespace", cluster.namespace, "pod-security.kubernetes.io/enforce=restricted")
    with pytest.raises(InputError, match="violates PodSecurity"):
        cluster.kubectl("run", "root", "--image=example.org/root:1")


def test_watches_expire_over_a_compacted_restart_and_pods_still_start(cluster):
    cluster.apply(m.node("harbour-1"))
    version = json.loads(cluster.kubectl("get", "--raw", "/api/v1/pods").stdout)["metadata"][
        "resourceVersion"
    ]
    cluster.stop_api_server()
    assert cluster.kubectl("get", "--raw", "/readyz", check=False).returncode
    cluster.start_api_server(compact=True)

    watch = f"/api/v1/pods?watch=true&timeoutSeconds=5&resourceVersion={version}"
    assert json.loads(cluster.kubectl("get", "--raw", watch).stdout)["object"]["code"] == 410
    cluster.apply(m.deployment("web"))
    wait_for_rollout(cluster, "web")


def test_reset_removes_everything_and_restores_the_crds(cluster):
    graph = m.chain("shop", ["web"])
    graph["metadata"]["finalizers"] = ["edgeplace.dev/restore"]
    cluster.apply(m.node("harbour-1"), m.site("harbour"), m.deployment("web", "default", replicas=3), graph)
    wait_for_rollout(cluster, "web", namespace="default")
    cluster.stop_node("harbour-1")
    cluster.remove_istio()
    assert cluster.kubectl("get", "destinationrules", check=False).returncode
    cluster.kubectl("delete", "crd", "energybudgets.edgeplace.dev")

    cluster.reset()

    for kind in ("nodes", "pods", "replicasets", "edgesites", "appgraphs"):
        assert cluster.items(kind, namespace="") == []
    assert cluster.status()["stoppedNodes"] == []
    cluster.apply(
        m.budget("watts", "default", averagePower="9W"), m.destination_rule("web", "default", host="web")
    )


def test_a_cluster_that_outgrows_brisk_leases_keeps_its_nodes(cluster):
    before = cluster.status()["processes"]["kube-controller-manager"]
    cluster.apply([m.node(f"harbour-{number}") for number in range(60)], m.deployment("web", replicas=60))
    wait_for(lambda: cluster.status()["processes"]["kube-controller-manager"] not in (before, None))
    wait_for_rollout(cluster, "web")
    stays(lambda: len(nodes_of(cluster, "web")) == 60, 16, interval=2)


def test_each_deletion_of_a_reset_has_its_own_version_so_a_resumed_watch_misses_none(cluster):
    cluster.apply([m.node(f"harbour-{number}") for number in range(3)])
    version = json.loads(cluster.kubectl("get", "--raw", "/api/v1/nodes").stdout)["metadata"][
        "resourceVersion"
    ]
    cluster.reset()
    watch = cluster.kubectl(
        "get", "--raw", f"/api/v1/nodes?watch=true&timeoutSeconds=2&resourceVersion={version}"
    )
    events = map(json.loads, watch.stdout.splitlines())
    assert (
        len({each["object"]["metadata"]["resourceVersion"] for each in events if each["type"] == "DELETED"})
        == 3
    )
