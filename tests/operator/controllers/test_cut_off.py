"""A lost node may only be cut off, so its pods are left running, and are taken back when it returns."""

import pytest

from edgeplace.api.readouts import format_time
from tests.support.manifests import NOT_READY, deployment, node
from tests.support.moves import running, until, web, with_spec

HARBOUR = ("harbour-1", "harbour-2")


def set_ready(world, name, ready):
    for pod in world.pods():
        if pod["spec"]["nodeName"] == name:
            pod["status"]["conditions"] = [{"type": "Ready", "status": str(ready)}]


def cut(world, nodes=HARBOUR):
    for name in nodes:
        world.patch("Node", name, NOT_READY)
        set_ready(world, name, False)


def mend(world, nodes=HARBOUR, pods_ready=True):
    ready = {"type": "Ready", "status": "True", "lastTransitionTime": format_time(world.now)}
    for name in nodes:
        world.patch("Node", name, {"status": {"conditions": [ready]}})
        set_ready(world, name, pods_ready)


def cut_off(*on, **options):
    """A settled app whose site has been cut off, and has substitutes at ridge."""
    world = running(*on, **options)
    world.settle()
    cut(world)
    assert set(world.settle()) == {"detach"}
    return world


@pytest.mark.parametrize("strategy", [{}, {"type": "Recreate"}, {"rollingUpdate": {"maxSurge": 0}}])
def test_no_pod_is_deleted_however_long_its_node_is_silent(strategy):
    workload = with_spec(deployment("web", replicas=2), strategy=strategy)
    world = cut_off(*HARBOUR, workload=workload, allowDowntime=True)
    assert [action for _ in range(5) for action in world.tick(600)] == []
    assert world.where() == dict.fromkeys((*HARBOUR, "ridge-1", "ridge-2"), 1)
    assert web(world).phase == "Settled"


def test_a_site_that_is_cut_off_twice_within_a_cooldown_keeps_the_pods_that_it_had():
    world = running(*HARBOUR, placement={"cooldown": "1h"})
    world.settle()
    before = world.uids()
    for _ in range(2):
        cut(world)
        world.settle()
        mend(world)
        assert world.settle() == ["reattach", "reattach"]
        assert world.uids() == before
    assert sorted(web(world).pin.nodes) == list(HARBOUR)
    assert (world.status().moves[-1].reason, world.condition("Ready").status) == ("NodeReturned", "True")


def test_a_pod_is_taken_back_only_once_it_is_ready_again():
    world = cut_off("harbour-1", placement={"moveTimeout": "20s"})
    mend(world, pods_ready=False)
    assert [action for _ in range(4) for action in world.tick(10)] == []
    set_ready(world, "harbour-1", True)
    world.settle()
    assert world.uids() == {"web-0"}


def test_a_pod_that_stays_unready_on_a_node_that_is_back_is_deleted_in_the_end():
    world = cut_off("harbour-1", placement={"cooldown": "1h"})
    mend(world, pods_ready=False)
    assert world.tick(300) == []
    assert world.tick() == ["delete"]


def test_it_is_the_substitute_that_goes_and_not_a_replica_that_was_never_cut_off():
    world = running(*HARBOUR)
    world.add(node("harbour-3", cpu="16", memory="32Gi"))
    world.settle()
    before = world.uids()
    cut(world, ["harbour-1"])
    world.settle()
    mend(world, ["harbour-1"])
    world.settle()
    assert world.uids() == before


def test_a_link_that_returns_before_the_substitute_is_ready_ends_the_rescue():
    world = running("harbour-1")
    world.settle()
    cut(world)
    until(world, "detach", ready=False)
    mend(world)
    assert world.settle() == ["reattach"]
    assert (world.uids(), web(world).phase) == ({"web-0"}, "Settled")


def test_a_pod_outlives_a_rescue_to_a_neighbour_that_turns_out_to_be_cut_off_too():
    workload = deployment("web", nodeSelector={"topology.kubernetes.io/zone": "harbour"})
    world = running("harbour-1", workload=workload)
    world.settle()
    cut(world, ["harbour-1"])
    until(world, "detach", ready=False)
    cut(world, ["harbour-2"])
    world.settle()
    mend(world, pods_ready=False)
    world.tick(ready=False)
    set_ready(world, "harbour-1", True)
    world.settle()
    assert world.uids() == {"web-0"}


def test_a_pod_that_a_move_had_detached_is_left_running_if_its_node_is_then_lost():
    world = running("ridge-1")
    until(world, "detach", ready=False)
    cut(world, ["ridge-1"])
    set_ready(world, "harbour-1", True)
    assert "delete" not in world.settle()
    assert world.where() == {"ridge-1": 1, "harbour-1": 1}


@pytest.mark.parametrize(
    "change",
    [
        ("Node", "harbour-1", {"spec": {"unschedulable": True}}),
        ("Deployment", "web", {"spec": {"template": {"metadata": {"annotations": {"release": "2"}}}}}),
    ],
)
def test_a_pod_that_is_no_longer_wanted_there_is_evicted_when_its_node_returns(change):
    world = cut_off("harbour-1", placement={"cooldown": "1h"})
    world.patch(*change)
    del world.objects["Pod", "web-1"]
    world.replicate()
    mend(world)
    assert world.settle() == ["evict"]
    assert world.where() == {"ridge-1": 1}


def test_an_invalid_graph_leaves_the_pod_alone_and_gives_it_back_when_it_is_ready():
    world = cut_off("harbour-1")
    world.patch("AppGraph", "app", {"spec": {"deadline": "soon"}})
    assert world.tick() == []
    mend(world)
    assert world.tick() == ["reattach"]


def test_a_deleted_graph_hands_the_pod_back_to_its_replica_set():
    world = cut_off("harbour-1")
    world.patch("AppGraph", "app", {"metadata": {"deletionTimestamp": "2026-01-01T00:00:00Z"}})
    assert sorted(world.tick()) == ["reattach", "release"]
