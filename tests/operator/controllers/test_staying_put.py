"""Workloads that a move would harm, and nodes where their pods would not run."""

import pytest

from tests.support.manifests import NOT_READY, chain, deployment, node, site
from tests.support.world import World

AUTOSCALER = "cluster-autoscaler.kubernetes.io/safe-to-evict"


def far_from_its_users(workload, nodes=None, **service):
    """It runs at ridge, and would be faster at harbour."""
    world = World(
        site("harbour", links={"ridge": "20ms"}),
        *(nodes or map(node, ("harbour-1", "ridge-1", "ridge-2"))),
        workload,
        chain("app", [{"name": "web", "cycles": "10M", **service}], placement={"objective": "Latency"}),
    )
    world.run("web", "ridge-1")
    return world


def mounting(source, path, *, name="files", by="main", annotations=None, **mount):
    workload = deployment("web", volumes=[{"name": name, **source}], annotations=annotations)
    pod = workload["spec"]["template"]["spec"]
    mounts = {"volumeMounts": [{"name": name, "mountPath": path, **mount}]}
    if by == "main":
        pod["containers"][0] |= mounts
    else:
        pod["initContainers"] = [
            {"name": by, **mounts} | ({} if by == "init" else {"restartPolicy": "Always"})
        ]
    return workload


def host(path):
    return {"hostPath": {"path": path}}


EMPTY = {"emptyDir": {}}
MOVED = [("web", "harbour-1")]


def reason(world):
    return world.status().services[0].reason


@pytest.mark.parametrize(
    ("workload", "named"),
    [
        (mounting(EMPTY, "/var/lib/postgresql/data"), "an emptyDir"),
        (mounting(EMPTY, "/var/lib/kafka/logs"), "an emptyDir"),
        (mounting(EMPTY, "/templates"), "an emptyDir"),
        (mounting(EMPTY, "/runs"), "an emptyDir"),
        (mounting(EMPTY, "/spool", by="uploader"), "an emptyDir"),
        (mounting(host("/srv/queue"), "/data"), "/srv/queue"),
        (mounting(host("/srv/models"), "/tmp/models", readOnly=True), "/srv/models"),
        (mounting(host("/dev/ttyUSB0"), "/dev/ttyUSB0"), "/dev/ttyUSB0"),
    ],
)
def test_data_or_a_device_keeps_a_service_on_its_node_until_the_user_says_otherwise(workload, named):
    world = far_from_its_users(workload)
    assert world.settle() == []
    assert named in reason(world)
    assert "list files in disposableVolumes" in reason(world)
    assert far_from_its_users(workload, disposableVolumes=["other"]).settle() == []
    assert far_from_its_users(workload, disposableVolumes=["files"]).settle() == MOVED


@pytest.mark.parametrize(
    "workload",
    [
        mounting(EMPTY, "/tmp"),
        mounting(EMPTY, "/var/run/app"),
        mounting(EMPTY, "/home/app/.cache"),
        mounting(EMPTY, "/shared", name="sockets"),
        mounting({"emptyDir": {"medium": "Memory"}}, "/frames"),
        mounting(EMPTY, "/models", by="init"),
        mounting(EMPTY, "/var/lib/istio/data", by="istio-proxy"),
        mounting(host("/etc/localtime"), "/etc/localtime", readOnly=True),
        mounting(EMPTY, "/data", annotations={AUTOSCALER: "true"}),
        mounting(EMPTY, "/data", annotations={f"{AUTOSCALER}-local-volumes": "other, files"}),
    ],
)
def test_scratch_space_holds_nothing_back(workload):
    assert far_from_its_users(workload).settle() == MOVED


def test_a_pinned_service_that_turns_out_to_hold_data_is_not_restarted():
    world = far_from_its_users(mounting(EMPTY, "/data"), disposableVolumes=["files"])
    world.settle()
    world.patch("AppGraph", "app", {"spec": {"services": [{"name": "web", "cycles": "10M"}]}})
    assert world.step() == []


@pytest.mark.parametrize("note", [{"karpenter.sh/do-not-disrupt": "true"}, {AUTOSCALER: "false"}])
@pytest.mark.parametrize("on", ["template", "pod"])
def test_a_pod_that_asks_not_to_be_disrupted_is_not(note, on):
    world = far_from_its_users(deployment("web", annotations=note if on == "template" else None))
    world.patch("Pod", "web-0", {"metadata": {"annotations": note if on == "pod" else None}})
    assert world.settle() == []
    assert next(iter(note)) in reason(world)


@pytest.mark.parametrize(("controller", "moves"), [(True, []), (False, MOVED)])
def test_a_workload_that_another_controller_owns_is_not_edited(controller, moves):
    world = far_from_its_users(deployment("web"))
    owner = {"kind": "Grafana", "name": "main", "controller": controller}
    world.patch("Deployment", "web", {"metadata": {"ownerReferences": [owner]}})
    assert world.settle() == moves
    assert ("Grafana main owns it" in reason(world)) == controller


@pytest.mark.parametrize(
    "metadata",
    [
        {},
        {
            "labels": {"rollouts-pod-template-hash": "5d8f"},
            "ownerReferences": [{"kind": "ReplicaSet", "name": "canary-5d8f"}],
        },
    ],
)
def test_a_template_that_another_controller_borrows_is_not_edited(metadata):
    world = far_from_its_users(deployment("web"))
    world.patch("Deployment", "web", {"spec": {"replicas": 0}, "status": None})
    world.patch("Pod", "web-0", {"metadata": metadata})
    assert world.step() == []
    del world.objects["Pod", "web-0"]
    assert len(world.step()) == 1


def mixed(workload=None, **service):
    kinds = {"harbour-1": "arm64", "ridge-1": "amd64", "ridge-2": "amd64"}
    nodes = [node(name, labels={"kubernetes.io/arch": arch}) for name, arch in kinds.items()]
    return far_from_its_users(workload or deployment("web"), nodes, **service)


def test_pods_and_their_standbys_keep_to_the_architecture_that_they_run_on():
    world = mixed()
    assert world.settle() == [("web", "ridge-1")]
    assert world.workload("web").pin.required["values"] == ["ridge-1", "ridge-2"]


def test_the_graph_or_the_template_can_allow_another_architecture():
    assert mixed(architectures=["amd64", "arm64"]).settle() == MOVED
    either = {"key": "kubernetes.io/arch", "operator": "In", "values": ["amd64", "arm64"]}
    terms = {"nodeSelectorTerms": [{"matchExpressions": [either]}]}
    affinity = {"nodeAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": terms}}
    assert mixed(deployment("web", affinity=affinity)).settle() == MOVED


def test_a_rescue_tries_another_architecture_last_and_comes_back():
    world = mixed()
    world.settle()
    lost = {name: world.objects.pop(("Node", name)) for name in ["ridge-1"]}
    world.run("web", "")
    assert world.settle() == [("web", "ridge-2")]
    world.patch("Node", "ridge-2", NOT_READY)
    assert world.settle() == MOVED
    world.add(*lost.values())
    world.patch("Node", "harbour-1", {"spec": {"unschedulable": True}})
    assert world.settle() == [("web", "ridge-1")]


def test_a_selector_that_admission_adds_counts():
    nodes = [node("harbour-1"), node("ridge-1", labels={"pool": "a"})]
    world = far_from_its_users(deployment("web"), nodes)
    world.patch("Pod", "web-0", {"spec": {"nodeSelector": {"pool": "a"}}})
    world.step()
    assert world.workload("web").pin.required["values"] == ["ridge-1"]


def test_an_old_pods_selector_does_not_outlive_the_template_that_gave_it():
    nodes = [node("harbour-1", labels={"disk": "ssd"}), node("ridge-1", labels={"pool": "a"})]
    world = far_from_its_users(deployment("web", nodeSelector={"pool": "a"}), nodes)
    selector = {"nodeSelector": {"pool": None, "disk": "ssd"}}
    world.patch("Deployment", "web", {"spec": {"template": {"spec": selector}}})
    assert world.settle() == MOVED


def test_a_toleration_that_admission_adds_counts():
    nodes = [
        node(name, taints=[{"key": "tenant", "effect": "NoSchedule"}]) for name in ("harbour-1", "ridge-1")
    ]
    world = far_from_its_users(deployment("web"), nodes)
    world.patch("Pod", "web-0", {"spec": {"tolerations": [{"key": "tenant", "operator": "Exists"}]}})
    world.step()
    assert world.workload("web").pin.nodes == ("harbour-1",)
