"""The rules by which a stand-in kubelet rejects a pod."""

import pytest

from edgeplace_lab.sandbox.daemon.admission.resources import requests_of
from edgeplace_lab.sandbox.daemon.admission.rules import PREEMPTED, admit
from tests.support import manifests as m

CRITICAL = 2_000_000_000
GPU = "example.org/gpu"
NODE = m.node("harbour-1", cpu="2", memory="1Gi", labels={"rack": "7", "disk": "ssd"}, extra={GPU: "1"})


def container(requests=None, **fields):
    return {"resources": {"requests": requests or {}}, **fields}


def pod(name="new", requests=None, *, second=0, qos="Burstable", labels=None, **spec):
    metadata = {"uid": name, "creationTimestamp": f"2026-01-01T00:00:{second:02}Z", "labels": labels}
    spec = {"containers": [container(requests)], **spec}
    return {"metadata": metadata, "spec": spec, "status": {"qosClass": qos}}


def failure(new, node=NODE, active=()):
    return admit([new], node, active)["new"]


def reason(new, node=NODE, active=()):
    found = failure(new, node, active)
    return found and found.reason


def under(*pressures):
    conditions = [{"type": kind, "status": "True"} for kind in pressures]
    return NODE | {"status": NODE["status"] | {"conditions": conditions}}


@pytest.mark.parametrize(
    ("resource", "quantity", "amount"),
    [
        ("cpu", "1500m", 1500),
        ("cpu", "2", 2000),
        ("cpu", "100u", 1),
        ("memory", "1Gi", 2**30),
        ("memory", "5k", 5000),
        ("memory", "12e6", 12_000_000),
        ("memory", "1E", 10**18),
        ("memory", "1500m", 2),
    ],
)
def test_a_quantity_is_rounded_up_to_the_kubelets_unit(resource, quantity, amount):
    assert requests_of(pod(requests={resource: quantity})) == {resource: amount, "pods": 1}


def test_a_pod_requests_the_most_that_it_needs_at_one_time():
    sidecar, setup = container({"cpu": "200m"}, restartPolicy="Always"), container({"cpu": "1"})

    def cpu(**spec):
        return requests_of(pod(requests={"cpu": "500m"}, **spec))["cpu"]

    assert cpu(initContainers=[sidecar]) == 700
    assert cpu(initContainers=[setup, sidecar]) == 1000
    assert cpu(initContainers=[sidecar, setup]) == 1200
    assert cpu(resources={"requests": {"cpu": "3"}}, overhead={"cpu": "10m"}) == 3010


def test_a_pod_may_fill_a_node_but_not_overfill_it():
    active = [pod("old", {"cpu": "1500m"})]
    assert not failure(pod(requests={"cpu": "500m"}), active=active)
    assert failure(pod(requests={"cpu": "501m"}), active=active).status_message == (
        "Pod was rejected: Node didn't have enough resource: cpu, requested: 501, used: 1500, capacity: 2000"
    )


@pytest.mark.parametrize(
    ("requests", "expected"),
    [
        ({"memory": "2Gi", "cpu": "3"}, "OutOfcpu"),
        ({GPU: "2", "memory": "2Gi"}, "OutOfmemory"),
        ({"ephemeral-storage": "1"}, "OutOfephemeral-storage"),
        ({"hugepages-2Mi": "2Mi"}, "OutOfhugepages-2Mi"),
        ({GPU: "2"}, f"OutOf{GPU}"),
        ({"example.org/licence": "1"}, None),
    ],
)
def test_the_first_resource_that_is_short_gives_the_reason(requests, expected):
    assert reason(pod(requests=requests)) == expected


def test_an_overfull_node_takes_a_pod_that_requests_nothing_until_it_is_out_of_pods():
    node = m.node("harbour-1", cpu="1", extra={"pods": "2"})
    assert not failure(pod(), node, [pod("a", {"cpu": "3"})])
    full = failure(pod(requests={"cpu": "9"}), node, [pod("a"), pod("b")])
    assert (full.reason, full.message.partition(": ")[2]) == (
        "OutOfpods",
        "pods, requested: 1, used: 2, capacity: 2",
    )


def test_pods_are_judged_oldest_first_and_a_rejected_one_takes_no_room():
    cores = {"last": (3, "1"), "too big": (2, "2"), "first": (1, "1"), "too late": (4, "1")}
    verdicts = admit([pod(name, {"cpu": cpu}, second=at) for name, (at, cpu) in cores.items()], NODE, [])
    assert [name for name, rejected in verdicts.items() if not rejected] == ["first", "last"]


def term(key, operator, *values, kind="matchExpressions"):
    return {kind: [{"key": key, "operator": operator, "values": list(values)}]}


@pytest.mark.parametrize(
    ("terms", "fits"),
    [
        ([term("disk", "In", "hdd", "ssd")], True),
        ([term("disk", "NotIn", "ssd")], False),
        ([term("absent", "NotIn", "ssd")], True),
        ([term("absent", "Exists")], False),
        ([term("absent", "DoesNotExist")], True),
        ([term("rack", "Gt", "7")], False),
        ([term("rack", "Lt", "10")], True),
        ([term("disk", "Gt", "1")], False),
        ([term("absent", "Lt", "1")], False),
        ([term("metadata.name", "In", "harbour-1", kind="matchFields")], True),
        ([term("disk", "Exists") | term("metadata.name", "In", "ridge-1", kind="matchFields")], False),
        ([term("absent", "Exists"), term("disk", "Exists")], True),
        ([{}], False),
    ],
)
def test_one_whole_term_of_a_required_affinity_must_match(terms, fits):
    required = {"requiredDuringSchedulingIgnoredDuringExecution": {"nodeSelectorTerms": terms}}
    assert reason(pod(affinity={"nodeAffinity": required})) == (None if fits else "NodeAffinity")


def test_a_node_selector_must_match_too_but_is_checked_after_resources():
    spec = {"nodeSelector": {"disk": "hdd"}, "affinity": m.requiring("disk", "ssd")}
    assert failure(pod(**spec)).message == (
        "Predicate NodeAffinity failed: node(s) didn't match Pod's node affinity/selector"
    )
    assert reason(pod(requests={"cpu": "3"}, **spec)) == "OutOfcpu"


@pytest.mark.parametrize(
    ("port", "expected"),
    [
        ({"hostPort": 80}, "NodePorts"),
        ({"hostPort": 80, "hostIP": "127.0.0.1"}, "NodePorts"),
        ({"hostPort": 80, "hostIP": "127.0.0.2"}, None),
        ({"hostPort": 80, "protocol": "UDP"}, None),
        ({"hostPort": 81, "hostIP": "127.0.0.2"}, "NodePorts"),
        ({"hostPort": 82}, None),
        ({"containerPort": 80}, None),
    ],
)
def test_a_host_port_has_one_holder(port, expected):
    holder = pod(
        "old",
        containers=[container(ports=[{"hostPort": 80, "hostIP": "127.0.0.1"}])],
        initContainers=[
            container(ports=[{"hostPort": 81}], restartPolicy="Always"),
            container(ports=[{"hostPort": 82}]),
        ],
    )
    assert reason(pod(containers=[container(ports=[port])]), active=[holder]) == expected


@pytest.mark.parametrize(
    ("toleration", "fits"),
    [
        ({"key": "team", "value": "a"}, True),
        ({"key": "team", "value": "b"}, False),
        ({"key": "other", "operator": "Exists"}, False),
        ({"operator": "Exists", "effect": "NoSchedule"}, False),
        ({"operator": "Exists", "effect": "NoExecute", "tolerationSeconds": 0}, True),
    ],
)
def test_only_no_execute_taints_must_be_tolerated(toleration, fits):
    taints = [{"key": "team", "value": "a", "effect": "NoExecute"}, {"key": "full", "effect": "NoSchedule"}]
    node = m.node("harbour-1", taints=taints, unschedulable=True)
    assert reason(pod(tolerations=[toleration]), node) == (None if fits else "TaintToleration")


def test_memory_pressure_alone_rejects_only_best_effort_pods_that_do_not_tolerate_it():
    node, tolerant = under("MemoryPressure"), [{"operator": "Exists"}]
    assert failure(pod(qos="BestEffort"), node).message == "The node had condition: [MemoryPressure]. "
    assert not failure(pod(), node)
    assert not failure(pod(qos="BestEffort", tolerations=tolerant), node)


@pytest.mark.parametrize("pressures", [["DiskPressure"], ["PIDPressure"], ["MemoryPressure", "DiskPressure"]])
def test_other_pressure_rejects_all_but_critical_pods(pressures):
    assert (
        reason(pod(requests={"cpu": "3"}, tolerations=[{"operator": "Exists"}]), under(*pressures))
        == "Evicted"
    )
    assert not failure(pod(priority=CRITICAL), under(*pressures))


def test_a_pod_for_another_operating_system_is_rejected():
    assert not failure(pod(os={"name": "linux"}))
    assert reason(pod(os={"name": "windows"})) == "PodOSNotSupported"
    assert reason(pod(labels={"kubernetes.io/os": "windows"})) == "PodOSSelectorNodeLabelDoesNotMatch"


@pytest.mark.parametrize(
    ("cpu", "preempted"),
    [("200m", {"small"}), ("400m", {"big"}), ("700m", {"small", "big"}), ("1200m", {"guaranteed", "small"})],
)
def test_a_critical_pod_preempts_the_least_that_it_must(cpu, preempted):
    active = [
        pod("guaranteed", {"cpu": "1"}, qos="Guaranteed"),
        pod("big", {"cpu": "500m"}),
        pod("small", {"cpu": "300m"}),
        pod("idle", qos="BestEffort"),
        pod("critical", {"cpu": "200m"}, priority=CRITICAL),
    ]
    verdicts = admit([pod(requests={"cpu": cpu}, priority=CRITICAL)], NODE, active)
    assert verdicts == {"new": None, **dict.fromkeys(preempted, PREEMPTED)}


def test_a_critical_pod_that_cannot_run_anyway_preempts_nothing():
    active = [pod("plain", {"cpu": "1"}), pod("critical", {"cpu": "1"}, priority=CRITICAL)]
    [too_big] = admit([pod(requests={"cpu": "2"}, priority=CRITICAL)], NODE, active).values()
    assert too_big.reason == "UnexpectedAdmissionError"
    assert too_big.message.endswith("[(res: cpu, q: 1000), ]")
    astray = pod(requests={"cpu": "1"}, priority=CRITICAL, nodeSelector={"disk": "hdd"})
    assert [each.reason for each in admit([astray], NODE, active).values()] == ["NodeAffinity"]
