import pytest

from tests.support.manifests import chain, deployment, node, site
from tests.support.world import World

REQUIRED = "requiredDuringSchedulingIgnoredDuringExecution"
HOSTNAME = "kubernetes.io/hostname"
PORT = [{"name": "main", "ports": [{"containerPort": 80, "hostPort": 80}]}]
CLAIM = [{"name": "data", "persistentVolumeClaim": {"claimName": "data"}}]


def pod_rule(kind, app, key=HOSTNAME):
    return {kind: {REQUIRED: [{"topologyKey": key, "labelSelector": {"matchLabels": {"app": app}}}]}}


def on(key, operator, *values):
    return {
        "nodeSelectorTerms": [{"matchExpressions": [{"key": key, "operator": operator, "values": [*values]}]}]
    }


def volume(modes=("ReadWriteOnce",), **spec):
    claim = {"volumeName": "disk", "accessModes": [*modes]}
    return [
        {"kind": "PersistentVolumeClaim", "metadata": {"name": "data"}, "spec": claim},
        {"kind": "PersistentVolume", "metadata": {"name": "disk"}, "spec": spec},
    ]


def world_with(web, *others, near=None):
    """Left alone, `web` would go to harbour-1."""
    return World(
        site("harbour", links={"ridge": "5ms"}),
        node("harbour-1", **(near or {})),
        node("ridge-1", labels={"disk": "ssd", "rack": "7"}, extra={"example.org/gpu": "1"}),
        web,
        chain("app", ["web"]),
        *others,
    )


@pytest.mark.parametrize(
    ("pod_spec", "others", "near"),
    [
        ({"nodeSelector": {"disk": "ssd"}}, [], {}),
        ({"affinity": {"nodeAffinity": {REQUIRED: on("rack", "Gt", "5")}}}, [], {}),
        ({}, [], {"taints": [{"key": "a", "effect": "NoExecute"}]}),
        (
            {"tolerations": [{"key": "a", "value": "1"}]},
            [],
            {"taints": [{"key": "a", "value": "2", "effect": "NoSchedule"}]},
        ),
        ({"containers": [{"resources": {"limits": {"example.org/gpu": 1}}}]}, [], {}),
        ({"initContainers": [{"resources": {"requests": {"memory": "2Gi"}}}]}, [], {"memory": "1Gi"}),
        ({}, [], {"extra": {"pods": "0"}}),
        ({"volumes": CLAIM}, volume(nodeAffinity={"required": on(HOSTNAME, "In", "ridge-1")}), {}),
    ],
)
def test_a_node_that_the_scheduler_would_refuse_is_not_chosen(pod_spec, others, near):
    assert world_with(deployment("web", **pod_spec), *others, near=near).settle() == [("web", "ridge-1")]


@pytest.mark.parametrize(
    ("web", "neighbour", "neighbour_node"),
    [
        ({"containers": PORT}, {"containers": PORT}, "harbour-1"),
        ({"affinity": pod_rule("podAntiAffinity", "other")}, {}, "harbour-1"),
        ({}, {"affinity": pod_rule("podAntiAffinity", "web", "topology.kubernetes.io/zone")}, "harbour-1"),
        ({"affinity": pod_rule("podAffinity", "other")}, {}, "ridge-1"),
        ({}, {"cpu": "3600m"}, "harbour-1"),
    ],
)
def test_other_pods_count(web, neighbour, neighbour_node):
    world = world_with(deployment("web", **web), deployment("other", **neighbour))
    world.run("other", neighbour_node)
    assert world.settle() == [("web", "ridge-1")]


@pytest.mark.parametrize(("phase", "chosen"), [("Running", "ridge-1"), ("Failed", "harbour-1")])
def test_a_pod_that_has_finished_takes_no_room(phase, chosen):
    world = world_with(deployment("web"), deployment("other", cpu="4"))
    world.run("other", "harbour-1")
    world.patch("Pod", "other-0", {"status": {"phase": phase}})
    assert world.settle() == [("web", chosen)]


def test_a_tolerated_taint_rules_nothing_out():
    taints = [{"key": "a", "effect": "PreferNoSchedule"}, {"key": "b", "effect": "NoSchedule"}]
    web = deployment("web", tolerations=[{"key": key, "operator": "Exists"} for key in "ab"])
    assert world_with(web, near={"taints": taints}).settle() == [("web", "harbour-1")]


def test_an_injected_sidecar_counts_though_the_template_lacks_it():
    world = world_with(deployment("web"), near={"memory": "300Mi"})
    world.run("web", "ridge-1")
    sidecar = {"name": "istio-proxy", "resources": {"requests": {"memory": "128Mi"}}}
    world.objects["Pod", "web-0"]["spec"]["containers"].append(sidecar)
    world.step()
    assert world.nodes() == {"web": ["ridge-1"]}


def test_the_pin_uses_the_hostname_label_rather_than_the_name():
    world = world_with(deployment("web"), near={"labels": {HOSTNAME: "pi-kitchen"}})
    world.settle()
    assert world.workload("web").pin.required["values"] == ["pi-kitchen", "ridge-1"]


@pytest.mark.parametrize(
    ("pod_spec", "spec", "others", "words"),
    [
        ({"schedulerName": "mine"}, {}, [], "its own scheduler"),
        ({"topologySpreadConstraints": [{"whenUnsatisfiable": "DoNotSchedule"}]}, {}, [], "topology spread"),
        ({"affinity": pod_rule("podAffinity", "web")}, {}, [], "pod affinity"),
        ({"volumes": CLAIM}, {}, [], "not bound"),
        ({"volumes": CLAIM}, {}, volume(), "could not mount data"),
        ({}, {"strategy": {"type": "Recreate"}}, [], "allowDowntime"),
        ({}, {"strategy": {"rollingUpdate": {"maxUnavailable": 1}}}, [], "allowDowntime"),
        ({}, {"paused": True}, [], "paused"),
    ],
)
def test_what_cannot_be_moved_safely_stays_and_says_why(pod_spec, spec, others, words):
    world = world_with(deployment("web", **pod_spec), *others)
    world.patch("Deployment", "web", {"spec": spec})
    world.run("web", "ridge-1")
    assert world.settle() == []
    assert world.nodes() == {"web": ["ridge-1"]}
    assert words in world.status().services[0].reason


def test_allow_downtime_lets_a_recreate_move():
    world = world_with(deployment("web"), chain("app", [{"name": "web", "allowDowntime": True}]))
    world.patch("Deployment", "web", {"spec": {"strategy": {"type": "Recreate"}}})
    world.run("web", "ridge-1")
    assert world.settle() == [("web", "harbour-1")]


@pytest.mark.parametrize(
    ("enforcement", "other_cpu", "runs_there", "expected"),
    [
        ("Standby", "4", False, "far-1"),
        ("Standby", "100m", False, "near-1"),
        ("Standby", "4", True, "near-1"),
        ("Strict", "4", False, "near-1"),
    ],
)
def test_a_node_that_pods_would_leave_for_a_standby_is_avoided_at_no_cost(
    enforcement, other_cpu, runs_there, expected
):
    policy = {"enforcement": enforcement, "objective": "Latency"}
    world = World(
        site("near", links={"far": "5ms"}), site("far"), node("far-1", cpu=other_cpu), deployment("web")
    )
    world.add(node("near-1", taints=[{"key": "a", "effect": "PreferNoSchedule"}]))
    world.add(chain("app", ["web"], at="near", placement=policy))
    if runs_there:
        world.run("web", "near-1")
    world.settle()
    assert world.nodes() == {"web": [expected]}
