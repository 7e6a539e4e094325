"""Moves that fail, pins that get in the way, and nodes that come and go."""

import json
from dataclasses import replace

import pytest

from edgeplace.api.readouts import format_time
from edgeplace.explain.document import obstacle_to
from tests.support.manifests import NOT_READY, chain, deployment, node, site
from tests.support.world import World

HOSTNAME = "kubernetes.io/hostname"
REQUIRED = "requiredDuringSchedulingIgnoredDuringExecution"
APART = {REQUIRED: [{"topologyKey": HOSTNAME, "labelSelector": {"matchLabels": {"app": "web"}}}]}


def settled(*workloads, service=None, ridge=None, **placement):
    """It is pinned at harbour, where its users are, and its cooldown is over."""
    workloads = workloads or (deployment("web"),)
    services = [{"name": w["metadata"]["name"], "cycles": "200M", **(service or {})} for w in workloads]
    world = World(
        site("harbour", links={"ridge": "5ms"}),
        site("ridge", **(ridge or {})),
        *(node(name, cpu="16", memory="32Gi") for name in ("harbour-1", "ridge-1", "ridge-2", "ridge-3")),
        *workloads,
        chain("app", services, placement={"objective": "Latency", **placement}),
    )
    world.settle()
    world.now += 301
    return world


def recreated():
    workload = deployment("web")
    workload["spec"]["strategy"] = {"type": "Recreate"}
    return settled(workload, service={"allowDowntime": True})


def make_ridge_faster(world):
    world.patch("EdgeSite", "ridge", {"spec": {"hardware": [{"frequency": "4GHz"}]}})


def edit_template(world, **spec):
    world.patch("Deployment", "web", {"spec": {"template": {"spec": spec}}})


def events(writes):
    return [event.reason for write in writes for event in write.events]


def pinned(world):
    return (pin := world.workload("web").pin) and pin.nodes


@pytest.mark.parametrize("clock_ahead", [0, 5, 86400, -86400])
def test_a_move_that_stopped_the_old_pod_first_is_rolled_back_too(clock_ahead):
    world = recreated()
    make_ridge_faster(world)
    world.step()
    world.now -= clock_ahead
    world.run("web", "ridge-1", ready=False)
    world.now += clock_ahead + 299
    assert world.step() == []
    world.now += 2
    assert events(world.step()) == ["RolledBack"]
    assert pinned(world) == ("harbour-1",)
    world.run("web", "harbour-1")
    assert world.settle() == []
    assert world.condition("Ready").status == "True"


def test_a_move_is_rolled_back_though_the_service_has_been_made_fixed_since():
    world = recreated()
    make_ridge_faster(world)
    world.step()
    world.run("web", "ridge-1", ready=False)
    world.patch("AppGraph", "app", {"spec": {"services": [{"name": "web", "placement": "Fixed"}]}})
    world.now += 301
    assert events(world.step()) == ["RolledBack"]


def test_a_pod_that_fails_after_its_move_has_ended_undoes_nothing():
    world = recreated()
    make_ridge_faster(world)
    assert world.settle() == [("web", "ridge-1")]
    world.run("web", "ridge-1", ready=False)
    world.now += 7 * 86400
    assert world.step() == []


@pytest.mark.parametrize("move_ended", [True, False])
def test_the_users_slow_change_of_affinity_is_not_rolled_back(move_ended):
    world = settled()
    make_ridge_faster(world)
    world.settle() if move_ended else world.step()
    edit_template(world, affinity={"podAntiAffinity": APART})
    world.run("web", "ridge-2", ready=False, keep=True)
    world.now += 301
    assert world.step() == []


@pytest.mark.parametrize("clock_ahead", [0, 86400, -86400])
def test_a_long_rollout_is_not_rolled_back_while_it_advances(clock_ahead):
    world = settled(deployment("web", replicas=4), service={"replicaSpread": "Any"})
    make_ridge_faster(world)
    world.step()
    for ready in (True, True, False):
        world.now += 140 - clock_ahead
        world.run("web", pinned(world)[0], ready=ready, keep=True)
        world.now += clock_ahead
        assert world.step() == []
    world.now += 159
    assert world.step() == []
    world.now += 1
    assert events(world.step()) == ["RolledBack"]


def test_a_pod_that_keeps_crashing_buys_its_move_no_time():
    world = settled(deployment("web", replicas=2), service={"replicaSpread": "Any"})
    make_ridge_faster(world)
    world.step()
    target, seen = pinned(world)[0], []
    for ready in (True, False, True, False):
        world.run("web", target, ready=ready)
        seen += events(world.step())
        world.now += 100
    assert seen == ["RolledBack"]


def test_a_move_whose_pods_are_never_made_is_rolled_back():
    world = recreated()
    make_ridge_faster(world)
    world.step()
    world.run("web")  # A quota refuses the new pod, after the old one has gone.
    world.now += 300
    assert events(world.step()) == ["RolledBack"]
    assert pinned(world) == ("harbour-1",)


def test_a_move_is_not_blamed_for_an_old_pod_that_is_slow_to_stop():
    world = recreated()
    make_ridge_faster(world)
    world.step()
    (pod,) = (name for kind, name in world.objects if kind == "Pod")
    world.patch("Pod", pod, {"metadata": {"deletionTimestamp": format_time(world.now)}})
    world.now += 3000
    assert world.step() == []


def phases(world):
    world.step()
    return world.status().service("web").phase


def test_status_shows_each_phase_of_a_move_that_succeeds():
    world = settled()
    assert phases(world) == "Settled"
    make_ridge_faster(world)
    world.add(disruption_budget(allowed=0))
    assert phases(world) == "Blocked"
    world.add(disruption_budget(allowed=1))
    assert [phases(world), phases(world)] == ["Pending", "RollingOut"]
    world.run("web", "ridge-1")
    assert phases(world) == "Settled"
    world.patch("AppGraph", "app", {"spec": {"mode": "Recommend"}})
    assert [phases(world), phases(world)][-1] == "Unpinned"


def test_status_shows_each_phase_of_a_move_that_fails():
    world = recreated()
    make_ridge_faster(world)
    world.step()
    world.run("web", "ridge-1", ready=False)
    world.now += 300
    assert [phases(world), phases(world)] == ["Failed", "RollingOut"]
    world.run("web", "harbour-1")
    assert phases(world) == "BackingOff"
    assert world.status().service("web").reason_code == "MoveFailed"
    world.patch("EdgeSite", "ridge", {"spec": {"hardware": [{"frequency": "1GHz"}]}})
    world.now += 600
    assert phases(world) == "Settled"


def test_the_wait_after_a_failed_move_leaves_the_status_when_it_ends():
    world = recreated()
    make_ridge_faster(world)
    world.step()
    world.run("web", "ridge-1", ready=False)
    world.now += 300
    world.step()
    world.run("web", "harbour-1")
    world.patch("EdgeSite", "ridge", {"spec": {"hardware": [{"frequency": "1GHz"}]}})
    world.now += 590
    world.settle()
    assert (world.status().service("web").reason_code, world.plan.apps[0].recheck) == ("MoveFailed", 10)
    world.now += 10
    world.step()
    assert world.status().service("web").reason_code != "MoveFailed"


def test_a_plan_that_undoes_a_failed_first_move_says_so():
    workload = deployment("web")
    workload["spec"]["strategy"] = {"type": "Recreate"}
    world = World(node("harbour-1"), workload, chain("app", [{"name": "web", "allowDowntime": True}]))
    world.step()
    world.run("web", "harbour-1", ready=False)
    world.now += 301
    assert events(world.step()) == ["RolledBack"]
    assert obstacle_to(world.plan.apps[0]) == "web: its last move did not finish"


def test_a_service_that_is_scaled_to_zero_stays_ready_and_wakes_on_a_node_that_is_there():
    world = settled()
    world.patch("Deployment", "web", {"spec": {"replicas": 0}})
    world.run("web")
    assert (world.step(), world.condition("Ready").status) == ([], "True")
    world.patch("Node", "harbour-1", NOT_READY)
    world.step()
    assert pinned(world) == ("ridge-1",)
    world.patch("Deployment", "web", {"spec": {"replicas": 1}})
    world.run("web", "ridge-1")
    assert world.step() == []


def test_nodes_that_are_drained_in_turn_are_each_left_though_a_budget_is_tight():
    world = settled(deployment("web", replicas=2))
    world.add(disruption_budget(1))
    for name in ("harbour-1", "ridge-1", "ridge-2", "ridge-3"):
        world.patch("Node", name, {"spec": {"unschedulable": True}})
        world.settle()
        assert name not in pinned(world)
        world.patch("Node", name, {"spec": {"unschedulable": False}})


def test_pods_whose_nodes_were_all_replaced_meanwhile_are_pinned_anew():
    world = settled()
    for key in [key for key in world.objects if key[0] == "Node"]:
        del world.objects[key]
    world.add(node("harbour-9"))
    world.run("web", "")
    assert world.settle() == [("web", "harbour-9")]


def test_a_failed_rescue_tries_one_other_node_and_then_leaves_a_slow_starter_alone():
    world = settled()
    world.patch("Node", "harbour-1", NOT_READY)
    tried = []
    for _ in range(12):
        if world.step():
            tried.append(pinned(world))
            world.run("web", *(pinned(world) or ["ridge-1"]), ready=False)
        world.now += 120
    assert tried == [("ridge-1",), ("ridge-2",), None]
    assert world.condition("Ready").status == "False"
    world.run("web", "ridge-1")
    assert world.settle() == []
    assert world.condition("Ready").status == "True"


def test_its_own_rollbacks_are_not_blamed_on_another_tool():
    world = World(
        site("harbour", links={"ridge": "5ms"}),
        *(node(f"harbour-{number}") for number in range(5)),
        node("ridge-1"),
        deployment("web"),
        chain("app", ["web"], placement={"objective": "Latency", "cooldown": "0s"}),
    )
    world.run("web", "ridge-1")
    seen = []
    for _ in range(120):
        if news := events(world.step()):
            seen += news
            world.run("web", "ridge-1")
            if pinned(world) not in (None, ("ridge-1",)):
                world.run("web", *pinned(world), ready=False, keep=True)
        assert not world.status().takeovers or pinned(world)
        assert world.condition("Placed").reason != "Conflict"
        world.now += 60
    assert seen.count("RolledBack") >= 3


def test_a_move_counts_against_max_moves_until_its_own_timeout():
    world = settled(deployment("web"), deployment("db"), maxMoves=1, moveTimeout="30m")
    make_ridge_faster(world)
    (first,) = world.step()
    world.run(first.key.name, "ridge-1", ready=False, keep=True)
    world.now += 1700
    assert world.step() == []


def test_a_pin_is_not_lifted_while_no_other_node_could_take_the_pod():
    world = settled(deployment("web", nodeSelector={"topology.kubernetes.io/zone": "harbour"}))
    for _ in range(4):
        world.patch("Node", "harbour-1", NOT_READY)
        assert world.step() == []
        world.add(node("harbour-1"))
        assert world.settle() == []
    assert world.condition("Ready").status == "True"


def test_a_scale_up_past_every_plan_is_left_to_the_scheduler_and_is_no_fight():
    world = settled(enforcement="Strict")
    for _ in range(4):
        world.patch("Deployment", "web", {"spec": {"replicas": 100}})
        world.run("web", *["harbour-1"] * 32, *[""] * 68)
        assert events(world.step()) == ["Unpinned"]
        world.patch("Deployment", "web", {"spec": {"replicas": 1}})
        world.run("web", "harbour-1")
        assert world.settle() == [("web", "harbour-1")]


def test_a_pin_that_keeps_pods_off_the_cloud_is_widened_to_every_other_node():
    world = settled(service={"allowCloud": False}, ridge={"tier": "Cloud"})
    world.add(node("valley-1"))
    world.patch("Deployment", "web", {"spec": {"replicas": 36}})
    world.run("web", *["harbour-1"] * 32, *[""] * 4)
    assert events(world.step()) == ["Widened"]
    assert world.workload("web").pin.required["values"] == ["harbour-1", "valley-1"]
    world.now += 3600
    assert world.step() == []


def test_a_release_that_its_pin_leaves_no_node_for_is_given_more():
    world = settled(deployment("web", affinity={"podAntiAffinity": APART}), enforcement="Strict")
    edit_template(world, containers=[{"name": "main", "image": "web:2"}])
    world.run("web", "", keep=True)
    world.now += 59
    assert world.step() == []
    world.now += 2
    assert events(world.step()) == ["Widened"]
    assert world.condition("Ready").status == "False"
    assert world.workload("web").pin.standbys == ("ridge-1", "ridge-2", "ridge-3")


@pytest.mark.parametrize("fault", ["the source's zone is gone", "a cycle", "unreadable"])
def test_an_app_that_cannot_be_planned_is_still_not_left_on_a_lost_node(fault):
    world = World(
        site("sky", tier="Cloud"),
        *map(node, ("harbour-1", "ridge-1", "sky-1")),
        deployment("web"),
        chain("app", ["web"], placement={"objective": "Latency", "enforcement": "Strict"}),
    )
    assert world.settle() == [("web", "harbour-1")]
    flows = [*world.spec("AppGraph", "app")["flows"], {"from": "web", "to": "web"}]
    edits = {"a cycle": {"flows": flows}, "unreadable": {"deadline": "soon"}}
    world.patch("AppGraph", "app", {"spec": edits.get(fault, {})})
    assert world.step() == []
    del world.objects["Node", "harbour-1"]
    world.run("web", "")
    assert events(world.step()) == ["Widened"]
    cloud = [] if fault == "unreadable" else ["sky-1"]
    assert world.workload("web").pin.required["values"] == ["ridge-1", *cloud]
    assert world.step() == []
    del world.objects["AppGraph", "app"]
    world.step()
    assert world.spec("Deployment", "web") == deployment("web")["spec"]


def test_work_does_not_return_to_a_node_until_it_has_stayed_ready():
    world = settled(service={"cycles": "10M"})
    world.patch("Node", "harbour-1", NOT_READY)
    assert world.settle() == [("web", "ridge-1")]
    for _ in range(8):
        ready = {"type": "Ready", "status": "True", "lastTransitionTime": format_time(world.now)}
        world.patch("Node", "harbour-1", {"status": {"conditions": [ready]}})
        world.now += 100
        assert world.settle() == []
    assert world.plan.apps[0].recheck == 200
    world.now += 200
    assert world.settle() == [("web", "harbour-1")]


def disruption_budget(allowed):
    spec, status = {"selector": {}}, {"disruptionsAllowed": allowed}
    return {"kind": "PodDisruptionBudget", "metadata": {"name": "keep"}, "spec": spec, "status": status}


def test_one_allowed_disruption_is_spent_by_one_service_at_a_time():
    world = settled(*(deployment(name, replicas=4) for name in "abc"), service={"replicaSpread": "Any"})
    make_ridge_faster(world)
    world.add(disruption_budget(1))
    (first,) = world.step()
    world.run(first.key.name, "ridge-1", ready=False, keep=True)
    assert world.step() == []
    assert world.condition("Placed").reason == "Moving"
    world.run(first.key.name, *world.workload(first.key.name).pin.nodes)
    assert len(world.step()) == 1


def test_a_budget_that_can_never_cover_a_rollout_names_a_remedy_that_works():
    world = settled(deployment("web", replicas=8), service={"replicaSpread": "Any"})
    world.add(disruption_budget(1))
    world.patch("Node", "harbour-1", {"spec": {"unschedulable": True}})
    assert world.settle() == []
    assert world.condition("Placed").message.endswith("set its maxUnavailable to 1")
    world.patch("Deployment", "web", {"spec": {"strategy": {"rollingUpdate": {"maxUnavailable": 1}}}})
    assert len(world.settle()) == 1


def test_a_constraint_of_the_users_that_equals_the_pin_is_never_taken_out():
    here = {"matchExpressions": [{"key": HOSTNAME, "operator": "In", "values": ["ridge-1"]}]}
    theirs = {"nodeAffinity": {REQUIRED: {"nodeSelectorTerms": [here]}}}
    world = settled(deployment("web", affinity=theirs))
    spread = {"maxSkew": 1, "topologyKey": HOSTNAME, "whenUnsatisfiable": "ScheduleAnyway"}
    edit_template(world, affinity=theirs, topologySpreadConstraints=[spread])
    assert world.settle() == [("web", "ridge-1")]
    del world.objects["AppGraph", "app"]
    world.step()
    assert world.spec("Deployment", "web")["template"]["spec"]["affinity"] == theirs


@pytest.mark.parametrize(
    "spoilt",
    [
        {"original": {"affinity": None}},
        {"original": {"affinity": {"nodeAffinity": 3}}},
        {"original": {"topologySpreadConstraints": "none"}},
        {"pin": {"nodes": ["x"], "required": {}}},
    ],
)
def test_an_annotation_that_was_edited_by_hand_stops_no_rescue(spoilt):
    world = settled()
    record = (
        json.loads(world.workload("web").annotations["edgeplace.dev/placement"]) | spoilt | {"app": "gone"}
    )
    other = deployment("other", "team-b")
    other["metadata"]["annotations"] = {"edgeplace.dev/placement": json.dumps(record)}
    world.add(other)
    world.patch("Node", "harbour-1", NOT_READY)
    assert [write.key.name for write in world.step()] == ["web"]


def test_a_cooldown_longer_than_the_calendar_is_only_a_long_wait():
    world = settled(cooldown="9999999d")
    make_ridge_faster(world)
    assert world.settle() == []
    assert "9999-12-31" in world.status().services[0].reason


def test_a_service_that_never_starts_is_not_pinned_again_each_day():
    world = World(site("harbour"), node("harbour-1"), deployment("web"), chain("app", ["web"]))
    seen = []
    for _ in range(8):
        seen += events(world.step())
        world.run("web", "harbour-1", ready=False)
        world.now += 86400
    assert seen == ["Pinned", "RolledBack"]


def test_a_waiting_move_does_not_become_a_rescue_when_its_target_is_lost():
    world = settled()
    world.add(disruption_budget(allowed=0))
    make_ridge_faster(world)
    assert world.settle() == []
    world.patch("Node", world.nodes()["web"][0], NOT_READY)
    assert world.settle() == []


def test_a_failed_rescue_does_not_go_back_and_forth_when_no_node_is_left_to_try():
    world = settled(deployment("web", replicas=2), enforcement="Strict")
    survivor = pinned(world)[0]
    for name in {"harbour-1", "ridge-1", "ridge-2", "ridge-3"} - {survivor}:
        world.patch("Node", name, NOT_READY)
    seen = []
    for _ in range(10):
        seen += events(world.step())
        world.run("web", survivor)
        world.run("web", survivor, ready=False, keep=True)
        world.now += 301
    assert seen == ["Moved"]


def test_a_move_that_fails_is_rolled_back_though_its_graph_has_become_invalid():
    world = recreated()
    make_ridge_faster(world)
    world.step()
    world.run("web", "ridge-1", ready=False)
    world.patch("AppGraph", "app", {"spec": {"deadline": "soon"}})
    assert world.step() == []
    world.now += 301
    assert events(world.step()) == ["RolledBack"]
    assert pinned(world) == ("harbour-1",)


def test_a_stuck_release_is_given_more_nodes_though_the_api_servers_clock_is_a_day_ahead():
    world = settled(deployment("web", affinity={"podAntiAffinity": APART}), enforcement="Strict")
    edit_template(world, containers=[{"name": "main", "image": "web:2"}])
    world.now += 86400
    world.run("web", "", keep=True)
    world.now -= 86400 - 61
    assert events(world.step()) == ["Widened"]


def test_pods_that_reach_the_cloud_while_their_pin_is_out_are_not_pinned_there():
    world = settled(
        deployment("web", replicas=2, cpu="8"), service={"allowCloud": False}, ridge={"tier": "Cloud"}
    )
    edit_template(world, affinity=None)
    world.run("web", "harbour-1", "ridge-1")
    world.patch(
        "AppGraph",
        "app",
        {"status": {"services": [{"name": "web", "nodes": ["harbour-1"] * 2, "pending": True}]}},
    )
    assert world.settle() == [("web", "harbour-1", "harbour-1")]


def test_a_rescue_with_no_room_to_surge_is_widened_and_not_sent_back_to_nodes_it_has_outgrown():
    world = settled(deployment("web", cpu="8"), enforcement="Strict")
    world.patch("Deployment", "web", {"spec": {"replicas": 4}})
    world.run("web", "harbour-1", "harbour-1", "", "")
    assert world.step()
    world.run("web", *set(pinned(world)), "", keep=True)
    world.step()
    world.now += 301
    assert events(world.step()) == ["Widened"]


def test_a_move_still_counts_against_the_operators_limit_once_its_graph_is_invalid():
    world = settled()
    world.settings = replace(world.settings, max_moves=1)
    make_ridge_faster(world)
    world.step()
    world.run("web", "ridge-1", ready=False, keep=True)
    flows = [*world.spec("AppGraph", "app")["flows"], {"from": "web", "to": "web"}]
    world.patch("AppGraph", "app", {"spec": {"flows": flows}})
    world.add(deployment("db"), chain("other", ["db"]))
    world.run("db", "ridge-2")
    assert world.step() == []
    assert world.status("other").service("db").reason_code == "WaitingForOtherMoves"


def test_a_statefulsets_pod_that_never_started_is_replaced_though_an_older_one_runs_on_its_node():
    world = settled(deployment("web", replicas=2), service={"replicaSpread": "Any"})
    world.run("web", "harbour-1")
    world.run("web", "harbour-1", ready=False, keep=True)
    stuck = [name for kind, name in world.objects if kind == "Pod"][-1]
    for (kind, _), pod in world.objects.items():
        if kind == "Pod":
            pod["metadata"]["ownerReferences"] = [{"kind": "StatefulSet", "name": "web"}]
    world.add(deployment("web", replicas=2) | {"kind": "StatefulSet", "status": {"updateRevision": "lifted"}})
    service = {"name": "web", "workload": {"kind": "StatefulSet"}, "placement": "Fixed"}
    backoff = {"nodes": [], "until": format_time(world.now + 600), "failures": 1}
    status = {"services": [{"name": "web", "backoff": backoff}]}
    world.patch("AppGraph", "app", {"spec": {"services": [service]}, "status": status})
    world.now += 10
    assert [write.key.name for write in world.step() if write.action == "delete"] == [stuck]


def test_a_change_of_sites_waits_for_a_node_that_has_only_just_come_back():
    world = settled(deployment("web", replicas=2), service={"replicaSpread": "Any"})
    back = {"type": "Ready", "status": "True", "lastTransitionTime": format_time(world.now)}
    for number in (1, 2, 3):
        world.patch("Node", f"ridge-{number}", {"status": {"conditions": [back]}})
    world.patch("AppGraph", "app", {"spec": {"services": [{"name": "web", "cycles": "200M", "sites": 2}]}})
    assert world.settle() == []
    world.now += 300
    assert world.settle() == [("web", "harbour-1", "ridge-1")]


def test_a_move_whose_node_fills_up_under_it_is_not_tried_again_at_once():
    world = recreated()
    make_ridge_faster(world)
    world.step()
    world.run("web", "")
    world.patch("Node", "ridge-1", {"status": {"allocatable": {"cpu": "100m"}}})
    assert events(world.step()) == ["Moved"]
    assert world.status().service("web").backoff.until == world.now + 600
