"""Which node the webhook gives a new pod."""

import pytest

from edgeplace.snapshot.base import Key
from edgeplace.snapshot.nodes import ZONE
from edgeplace.snapshot.pods import REQUIRED, Pod
from tests.support.manifests import NOT_READY, chain, deployment, node, site
from tests.support.pods import PodWorld, admitted, admitter_over, node_given

HOSTNAME = "kubernetes.io/hostname"


def pinned(*nodes, workload=None, allow_cloud=True, **more):
    pin = {"workload": "Deployment/web", "nodes": list(nodes), "time": "2026-01-01T00:00:00Z", **more}
    graph = chain("app", [{"name": "web", "allowCloud": allow_cloud}])
    return PodWorld(
        site("cloud", tier="Cloud"),
        *(node(name, cpu="2") for name in ("a-1", "b-1", "c-1", "cloud-1")),
        workload or deployment("web"),
        graph | {"status": {"services": [{"name": "web", "pin": pin}]}},
    )


def burst(world, count, **how):
    """Pods that are all admitted before any is in the cache."""
    admitter = admitter_over(world.snapshot())
    return [node_given(admitted(admitter, world.new_pod(), str(n), **how)) for n in range(count)]


def test_a_burst_of_pods_fills_the_pin_in_order_then_goes_round_then_to_standbys_then_anywhere():
    world = pinned("a-1", "b-1", "a-1", further=["b-1"], standbys=["c-1"])
    nodes = burst(world, 13)
    assert nodes[:4] == ["a-1", "b-1", "a-1", "b-1"]
    assert sorted(nodes[:8]) == ["a-1"] * 4 + ["b-1"] * 4
    assert nodes[8:] == ["c-1"] * 4 + [None]


def test_a_dry_run_takes_no_place():
    assert burst(pinned("a-1", "b-1"), 2, dry_run=True) == ["a-1", "a-1"]


def test_a_pod_that_never_shows_up_gives_its_place_back():
    world = pinned("a-1", "b-1")
    admitter = admitter_over(world.snapshot())
    assert [node_given(admitted(admitter, world.new_pod(), str(t), now=t)) for t in (0, 11)] == ["a-1", "a-1"]


def test_a_pod_that_shows_up_is_counted_once():
    world = pinned("a-1", "a-1", "b-1")
    admitter = admitter_over(world.snapshot())
    first = admitted(admitter, world.new_pod(), "1")
    first["metadata"] |= {"name": "web-1", "namespace": "default"}
    admitter.observe("Pod", None, Pod.model_validate(first))
    assert node_given(admitted(admitter, world.new_pod(), "2")) == "a-1"


def test_a_new_release_fills_the_pin_for_itself():
    world = pinned("a-1", "b-1")
    world.start()
    assert burst(world, 1) == ["b-1"]
    world.patch("Deployment", "web", {"spec": {"template": {"metadata": {"annotations": {"v": "2"}}}}})
    assert burst(world, 2) == ["a-1", "b-1"]


@pytest.mark.parametrize(
    "change",
    [
        NOT_READY,
        {"spec": {"unschedulable": True}},
        {"spec": {"taints": [{"key": "gpu", "effect": "NoSchedule"}]}},
        {"status": {"allocatable": {"memory": "1Mi"}}},
        {"metadata": {"labels": {"topology.kubernetes.io/region": "south"}}},
    ],
)
def test_a_node_that_would_refuse_the_pod_is_passed_over(change):
    workload = deployment("web", nodeSelector={"topology.kubernetes.io/region": "north"})
    world = pinned("a-1", workload=workload, standbys=["b-1"])
    world.patch("Node", "a-1", change)
    assert burst(world, 1) == ["b-1"]


def test_a_release_with_an_anti_affinity_is_not_sent_to_its_old_pods_node():
    term = {"topologyKey": HOSTNAME, "labelSelector": {"matchLabels": {"app": "web"}}}
    world = pinned("a-1", workload=deployment("web", affinity={"podAntiAffinity": {REQUIRED: [term]}}))
    world.start()
    world.patch("Deployment", "web", {"spec": {"template": {"metadata": {"annotations": {"v": "2"}}}}})
    assert burst(world, 1) == [None]


def test_the_users_own_terms_are_each_narrowed_and_none_is_added():
    terms = [
        {"matchExpressions": [{"key": HOSTNAME, "operator": "In", "values": [n]}]} for n in ("a-1", "b-1")
    ]
    affinity = {"nodeAffinity": {REQUIRED: {"nodeSelectorTerms": [*terms, {}]}}, "podAffinity": {}}
    world = pinned("b-1", workload=deployment("web", affinity=affinity))
    pod = admitted(admitter_over(world.snapshot()), world.new_pod(), "1")
    rule = {"matchFields": [{"key": "metadata.name", "operator": "In", "values": ["b-1"]}]}
    narrowed = {"nodeSelectorTerms": [*(term | rule for term in terms), {}]}
    assert pod["spec"]["affinity"] == {"nodeAffinity": {REQUIRED: narrowed}, "podAffinity": {}}


@pytest.mark.parametrize("pin", [{"widened": True}, {"standbys": ["cloud-1"]}])
def test_a_pod_that_gets_no_node_is_still_kept_off_the_cloud(pin):
    world = pinned("gone-1", allow_cloud=False, **pin)
    pod = admitted(admitter_over(world.snapshot()), world.new_pod(), "1")
    (term,) = pod["spec"]["affinity"]["nodeAffinity"][REQUIRED]["nodeSelectorTerms"]
    assert term == {"matchExpressions": [{"key": HOSTNAME, "operator": "NotIn", "values": ["cloud-1"]}]}


def test_the_nodes_that_a_pod_is_kept_off_follow_changes_of_nodes_and_of_sites():
    world = pinned("gone-1", allow_cloud=False)
    admitter = admitter_over(world.snapshot())

    def barred_after(kind, name, patch):
        before = world.snapshot().records[kind][Key("", name)]
        world.patch(kind, name, patch)
        admitter.observe(kind, before, world.snapshot().records[kind][Key("", name)])
        pod = admitted(admitter, world.new_pod(), "1")
        (term,) = pod["spec"]["affinity"]["nodeAffinity"][REQUIRED]["nodeSelectorTerms"]
        return term["matchExpressions"][0]["values"]

    assert barred_after("Node", "cloud-1", NOT_READY) == ["cloud-1"]
    assert barred_after("Node", "a-1", {"metadata": {"labels": {ZONE: "cloud"}}}) == ["a-1", "cloud-1"]
    also_b = {"spec": {"nodeSelector": {HOSTNAME: "b-1"}}}
    assert barred_after("EdgeSite", "cloud", also_b) == ["a-1", "b-1", "cloud-1"]


def test_pods_of_other_workloads_and_of_an_app_that_only_recommends_are_left_alone():
    world = pinned("a-1")
    world.add(deployment("other"))
    assert admitted(admitter_over(world.snapshot()), world.new_pod("other"), "1") == world.new_pod("other")
    world.patch("AppGraph", "app", {"spec": {"mode": "Recommend"}})
    assert admitted(admitter_over(world.snapshot()), world.new_pod(), "1") == world.new_pod()


@pytest.mark.parametrize(
    "pod", [{}, {"metadata": {}, "spec": []}, {"metadata": {}, "spec": {"containers": 3}}]
)
def test_a_pod_that_cannot_be_read_is_an_error(pod):
    with pytest.raises(ValueError, match=r"spec"):
        admitter_over(pinned("a-1").snapshot()).patch_for(pod, "default", "1", False, 0.0)
