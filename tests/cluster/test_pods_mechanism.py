"""The Pods mechanism against the real workload controllers, scheduler and Eviction API."""

import itertools
import json
import subprocess
from collections import Counter

import pytest
import yaml

from edgeplace_lab.sandbox import programs
from tests.support.cluster import (
    condition,
    failed,
    field,
    nodes_of,
    pods,
    ready_pods,
    wait_for,
    wait_for_rollout,
    wait_until_equal,
)
from tests.support.manifests import app, chain, deployment, flow, limited, node, service, site
from tests.support.proxy import ApiProxy
from tests.support.scenes import LATENCY, event_reasons, users_part, wait_until_ready

HOSTNAME = "kubernetes.io/hostname"
REQUIRED = "requiredDuringSchedulingIgnoredDuringExecution"
HARBOUR, RIDGE = ["harbour-1", "harbour-2"], ["ridge-1", "ridge-2"]
EAGER = LATENCY | {"cooldown": "0s"}


def two_sites(cluster, **room):
    sites = site("harbour", links={"ridge": "20ms"}), site("ridge")
    cluster.apply(*sites, *(node(name, **room) for name in (*HARBOUR, *RIDGE)))


def graph(at="harbour", entry=None, **placement):
    return chain(
        "app", [{"name": "web", "cycles": "10M", **(entry or {})}], at=at, placement=EAGER | placement
    )


def settled_on(cluster, nodes):
    def state():
        services = field(cluster, "appgraph", "app", "status.services") or [{}]
        alive = [pod["spec"].get("nodeName") for pod in pods(cluster, "web")]
        return services[0].get("phase"), nodes_of(cluster, "web"), len(alive)

    wait_until_equal(state, ("Settled", nodes, len(nodes)))


def uids(cluster):
    return {pod["metadata"]["uid"] for pod in ready_pods(cluster, "web")}


def history(cluster):
    metadata = cluster.get("deployment", "web")["metadata"]
    return metadata["generation"], metadata["annotations"]["deployment.kubernetes.io/revision"]


def images(cluster):
    wait_for_rollout(cluster, "web")
    return {pod["spec"]["containers"][0]["image"] for pod in ready_pods(cluster, "web")}


def release(version, **more):
    """Its own node affinity is the field that a template pin would take from its deploy tool."""
    rule = {"key": "topology.kubernetes.io/region", "operator": "In", "values": ["north"]}
    affinity = {"nodeAffinity": {REQUIRED: {"nodeSelectorTerms": [{"matchExpressions": [rule]}]}}}
    web = deployment("web", replicas=2, affinity=affinity, **more)
    web["spec"]["template"]["spec"]["containers"][0]["image"] = f"example.org/web:{version}"
    return web


def test_helm_both_applies_undo_and_scaling_all_work_and_only_they_change_the_deployment(
    cluster, operator, tmp_path
):
    chart = tmp_path / "chart"
    (chart / "templates").mkdir(parents=True)
    (chart / "Chart.yaml").write_text(yaml.safe_dump({"apiVersion": "v2", "name": "web", "version": "1.0.0"}))
    (chart / "templates" / "web.yaml").write_text(yaml.safe_dump(release("{{ .Values.version }}")))

    def helm(*arguments):
        where = f"--kubeconfig={cluster.kubeconfig}", f"--namespace={cluster.namespace}"
        subprocess.run([programs.helm(), *where, *arguments], check=True, timeout=120)

    def apply(version, *flags):
        (tmp_path / "web.json").write_text(json.dumps(release(version)))
        cluster.kubectl("apply", f"--filename={tmp_path / 'web.json'}", *flags)

    def runs(version, nodes):
        assert images(cluster) == {f"example.org/web:{version}"}
        settled_on(cluster, nodes)

    def move_to(at, nodes):
        before = history(cluster)
        cluster.apply(graph(at))
        settled_on(cluster, nodes)
        assert history(cluster) == before

    two_sites(cluster)
    operator(webhook=True)
    helm("install", "web", chart, "--set=version=1")
    wait_for_rollout(cluster, "web")
    move_to("harbour", HARBOUR)
    helm("upgrade", "web", chart, "--set=version=2")
    runs(2, HARBOUR)
    move_to("ridge", RIDGE)
    helm("rollback", "web")
    runs(1, RIDGE)
    apply(3, "--server-side", "--field-manager=helm")
    runs(3, RIDGE)
    apply(4)
    runs(4, RIDGE)
    move_to("harbour", HARBOUR)
    cluster.kubectl("rollout", "undo", "deployment/web")
    runs(3, HARBOUR)

    generation, revision = history(cluster)
    first = uids(cluster)
    cluster.kubectl("scale", "deployment/web", "--replicas=14")
    settled_on(cluster, sorted(HARBOUR * 7))
    assert first <= uids(cluster)
    cluster.kubectl("scale", "deployment/web", "--replicas=2")
    settled_on(cluster, HARBOUR)
    assert uids(cluster) == first

    cluster.kubectl("delete", "appgraph", "app")
    assert (uids(cluster), history(cluster)) == (first, (generation + 2, revision))
    assert revision == "6"  # One for the install, and one for each release and each way back.
    assert not any(pod["metadata"].get("annotations") for pod in pods(cluster, "web"))
    managers = cluster.kubectl(
        "get", "deployment/web", "--output=jsonpath={.metadata.managedFields[*].manager}"
    )
    assert "edgeplace" not in managers.stdout


def test_no_request_fails_while_the_only_replica_moves_or_the_mechanism_changes(cluster, operator):
    budget = {
        "apiVersion": "policy/v1",
        "kind": "PodDisruptionBudget",
        "metadata": {"name": "web"},
        "spec": {"minAvailable": 1, "selector": {"matchLabels": {"app": "web"}}},
    }
    web = deployment("web", annotations={"sandbox.edgeplace.dev/start-time": "1s"})
    web["spec"]["template"]["spec"]["containers"][0]["lifecycle"] = {"preStop": {"sleep": {"seconds": 3}}}
    cluster.apply(site("harbour", links={"ridge": "20ms"}), site("ridge"), node("harbour-1"), node("ridge-1"))
    operator(webhook=True, prometheus=None)
    cluster.apply(web, service("web"), budget, graph())
    settled_on(cluster, ["harbour-1"])
    original = users_part(cluster.get("deployment", "web"))

    with cluster.load("web", {"harbour": 20, "ridge": 20}, seconds=600) as load:
        cluster.apply(graph("ridge"))
        settled_on(cluster, ["ridge-1"])
        cluster.kubectl("delete", "poddisruptionbudget", "web")  # It would hold a template's rollout back.
        for mechanism, pinned in (("Template", True), ("Pods", False)):
            before = uids(cluster)
            cluster.apply(graph("ridge", mechanism=mechanism))
            wait_for(lambda: before.isdisjoint(uids(cluster)))  # noqa: B023
            settled_on(cluster, ["ridge-1"])
            assert bool(field(cluster, "deployment", "web", "spec.template.spec.affinity")) == pinned
        report = load.take()
    assert report.requests > 100
    assert failed(report) == []
    assert users_part(cluster.get("deployment", "web")) == original


def test_a_kill_after_every_write_of_a_move_leaves_no_stray_pod(cluster, operator, service_account, tmp_path):
    """Each operator makes one write, never learns that it did, and takes its webhook with it."""
    cluster.apply(site("harbour", links={"ridge": "20ms"}), site("ridge"), node("harbour-1"), node("ridge-1"))
    cluster.apply(deployment("web"), graph())
    first = operator("--no-leader-elect", webhook=True, prometheus=None)
    settled_on(cluster, ["harbour-1"])
    first.stop()
    assert "CRD" not in first.log()  # The cluster lacks Argo's and the Gateway API's, as most do.
    before, seen = history(cluster), set()

    def state():
        (status,) = field(cluster, "appgraph", "app", "status.services")
        alive = [pod for pod in pods(cluster, "web") if "deletionTimestamp" not in pod["metadata"]]
        detached = sum("pod-template-hash" not in pod["metadata"]["labels"] for pod in alive)
        return status["phase"], detached, [pod["spec"].get("nodeName") for pod in alive]

    cluster.apply(graph("ridge", moveTimeout="30m"))
    with ApiProxy(service_account, tmp_path) as proxy:
        for _ in range(30):
            points = itertools.count(1)
            process = operator(
                "--no-leader-elect", webhook=True, kubeconfig=proxy.kubeconfig, prometheus=None
            )
            proxy.around_write = lambda: next(points) == 2 and not process.kill()  # noqa: B023
            wait_for(lambda: not process.running or state() == ("Settled", 0, ["ridge-1"]))  # noqa: B023
            process.kill()
            seen.add(state()[:2])
            assert ready_pods(cluster, "web")
            if state() == ("Settled", 0, ["ridge-1"]):
                break
    assert {("RollingOut", 0), ("RollingOut", 1)} <= seen
    settled_on(cluster, ["ridge-1"])
    assert history(cluster) == before


def test_a_move_that_never_becomes_ready_costs_no_pod_and_a_deleted_deployment_leaves_none(cluster, operator):
    broken = node("ridge-1")
    broken["metadata"]["annotations"] = {"sandbox.edgeplace.dev/pods-start": "false"}
    web = deployment("web")
    web["metadata"]["ownerReferences"] = [owner_in(cluster)]
    cluster.apply(site("harbour", links={"ridge": "20ms"}), site("ridge"), node("harbour-1"), web)
    operator(webhook=True)
    cluster.apply(graph())
    settled_on(cluster, ["harbour-1"])
    before = uids(cluster)

    cluster.apply(broken, graph("ridge"))
    wait_for(lambda: len(pods(cluster, "web")) == 2)
    cluster.apply(graph("ridge", moveTimeout="1s"))
    wait_for(lambda: "RolledBack" in event_reasons(cluster, "app"))
    wait_until_equal(lambda: {pod["metadata"]["uid"] for pod in pods(cluster, "web")}, before)
    wait_for(lambda: pods(cluster, "web")[0]["metadata"]["ownerReferences"][0]["kind"] == "ReplicaSet")

    cluster.kubectl("delete", "appgraph", "app")
    cluster.apply(graph("ridge"))
    wait_for(lambda: len(pods(cluster, "web")) == 2)
    assert history(cluster) == (1, "1")
    cluster.kubectl("delete", "deployment", "web")
    wait_until_equal(lambda: pods(cluster, "web"), [])


def owner_in(cluster):
    """An object that stands for another controller's resource."""
    cluster.apply({"apiVersion": "v1", "kind": "ConfigMap", "metadata": {"name": "owner"}})
    uid = field(cluster, "configmap", "owner", "metadata.uid")
    return {"apiVersion": "v1", "kind": "ConfigMap", "name": "owner", "uid": uid, "controller": True}


def test_a_statefulsets_pods_are_evicted_in_turn(cluster, operator):
    two_sites(cluster)
    operator(webhook=True)
    entry = {"workload": {"kind": "StatefulSet"}}
    cluster.apply(deployment("web", replicas=2) | {"kind": "StatefulSet"}, graph(entry=entry))
    settled_on(cluster, HARBOUR)
    cluster.apply(graph("ridge", entry))

    def serving():
        if not (nodes := nodes_of(cluster, "web")):
            pytest.fail("both pods were down at once")
        return nodes

    wait_until_equal(serving, RIDGE, interval=0.05)
    assert field(cluster, "statefulset", "web", "metadata.generation") == 1


def test_a_release_with_no_room_on_its_nodes_and_the_loss_of_all_of_them_strand_no_pod(cluster, operator):
    apart = {REQUIRED: [{"topologyKey": HOSTNAME, "labelSelector": {"matchLabels": {"app": "web"}}}]}
    two_sites(cluster)
    process = operator(webhook=True)
    cluster.apply(
        deployment("web", replicas=2, affinity={"podAntiAffinity": apart}), graph(enforcement="Strict")
    )
    settled_on(cluster, HARBOUR)
    cluster.kubectl("set", "image", "deployment/web", "main=example.org/web:2")
    wait_until_equal(lambda: images(cluster), {"example.org/web:2"})
    settled_on(cluster, HARBOUR)

    process.kill()
    cluster.apply(node("new-1", "harbour"), node("new-2", "harbour"))
    cluster.kubectl("cordon", *RIDGE)
    cluster.kubectl("drain", *HARBOUR)
    cluster.kubectl("delete", "node", *HARBOUR, *RIDGE)
    wait_until_equal(lambda: nodes_of(cluster, "web"), ["new-1", "new-2"])


def test_a_partition_moves_the_pod_that_can_leave_and_spares_the_one_that_cannot(cluster, operator):
    cluster.apply(site("harbour", links={"ridge": "20ms"}), site("ridge"), node("harbour-1"), node("ridge-1"))
    operator(webhook=True)
    camera = deployment("camera", nodeSelector={HOSTNAME: "harbour-1"})
    cluster.apply(camera, deployment("web"), chain("app", ["camera", "web"], placement=LATENCY))
    settled = lambda: condition(cluster, "appgraph", "app", "Ready").get("status") == "True"  # noqa: E731
    wait_for(lambda: nodes_of(cluster, "web") == nodes_of(cluster, "camera") == ["harbour-1"] and settled())
    (before,) = pods(cluster, "camera")

    cluster.stop_node("harbour-1")
    wait_until_equal(lambda: nodes_of(cluster, "web"), ["ridge-1"])
    cluster.start_node("harbour-1")
    wait_for(lambda: nodes_of(cluster, "camera") and settled())
    assert [pod["metadata"]["uid"] for pod in pods(cluster, "camera")] == [before["metadata"]["uid"]]


def test_each_site_gets_as_many_replicas_as_its_demand_needs(cluster, operator):
    two_sites(cluster)
    operator(webhook=True, prometheus=None)
    spec = {
        "pattern": "Calls",
        "sources": [
            {"name": "busy", "site": "harbour", "rate": 90},
            {"name": "quiet", "site": "ridge", "rate": 10},
        ],
        "services": [{"name": "web", "cycles": "40M", "sites": 2, "route": {}}],
        "flows": [flow("busy", "web"), flow("quiet", "web")],
        "placement": LATENCY,
    }
    cluster.apply(limited(deployment("web", replicas=4, cpu="1"), "1"), service("web"), app("app", **spec))

    def by_site():
        return Counter(name.partition("-")[0] for name in nodes_of(cluster, "web"))

    wait_until_equal(by_site, {"harbour": 3, "ridge": 1})
    wait_until_ready(cluster, "web")
    cluster.kubectl("rollout", "restart", "deployment/web")
    wait_for_rollout(cluster, "web")
    wait_until_equal(by_site, {"harbour": 3, "ridge": 1})


def test_an_argo_rollouts_pods_are_placed(cluster, operator):
    """The ReplicaSet is made by hand, as Argo's controller makes one. That controller does not run here."""
    names = {"plural": "rollouts", "kind": "Rollout"}
    schema = {"openAPIV3Schema": {"type": "object", "x-kubernetes-preserve-unknown-fields": True}}
    versions = [{"name": "v1alpha1", "served": True, "storage": True, "schema": schema}]
    definition = {
        "apiVersion": "apiextensions.k8s.io/v1",
        "kind": "CustomResourceDefinition",
        "metadata": {"name": "rollouts.argoproj.io"},
        "spec": {"group": "argoproj.io", "scope": "Namespaced", "names": names, "versions": versions},
    }
    rollout = deployment("web") | {"apiVersion": "argoproj.io/v1alpha1", "kind": "Rollout"}
    rollout["spec"] = {"replicas": 2, "workloadRef": {"kind": "Deployment", "name": "web"}}
    replicas = deployment("web", replicas=2) | {"kind": "ReplicaSet", "metadata": {"name": "web-5f7c"}}
    for labels in (
        replicas["spec"]["selector"]["matchLabels"],
        replicas["spec"]["template"]["metadata"]["labels"],
    ):
        labels["rollouts-pod-template-hash"] = "5f7c"

    two_sites(cluster)
    cluster.apply(definition)
    try:
        cluster.kubectl("wait", "--for=condition=Established", "crd/rollouts.argoproj.io")
        cluster.apply(rollout, deployment("web", replicas=0))
        owner = {"apiVersion": rollout["apiVersion"], "kind": "Rollout", "name": "web", "controller": True}
        uid = json.loads(cluster.kubectl("get", "rollouts.argoproj.io/web", "--output=json").stdout)[
            "metadata"
        ]["uid"]
        replicas["metadata"]["ownerReferences"] = [owner | {"uid": uid}]
        operator(webhook=True)
        cluster.apply(graph(entry={"workload": {"kind": "Rollout"}}))
        wait_for(lambda: (field(cluster, "appgraph", "app", "status.services") or [{}])[0].get("pin"))
        cluster.apply(replicas)
        settled_on(cluster, HARBOUR)
    finally:
        cluster.kubectl("delete", "crd/rollouts.argoproj.io")
