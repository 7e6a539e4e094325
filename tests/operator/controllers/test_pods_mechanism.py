"""Moves that replace one pod at a time, and never edit the workload."""

import copy

import pytest

from tests.support.manifests import NOT_READY, deployment, node, service, site
from tests.support.mesh import distribute, routed
from tests.support.moves import ready_pods, running, until, web, with_spec
from tests.support.pods import PodWorld
from tests.support.world import World

UNSCHEDULABLE = {
    "spec": {"nodeName": None},
    "status": {"conditions": [{"type": "PodScheduled", "status": "False", "reason": "Unschedulable"}]},
}


def test_enforcing_a_well_placed_app_restarts_nothing_and_nor_does_deleting_it():
    world = running("harbour-1", "harbour-2")
    before = copy.deepcopy((world.pods(), world.objects["Deployment", "web"]))
    assert world.settle() == []
    assert (web(world).phase, world.condition("Ready").status) == ("Settled", "True")
    world.patch("AppGraph", "app", {"metadata": {"deletionTimestamp": "2026-01-01T00:00:00Z"}})
    world.tick()
    for pod in world.pods():
        assert not pod["metadata"].pop("annotations", None)
    assert (world.pods(), world.objects["Deployment", "web"]) == before


def test_replicas_move_one_at_a_time_and_new_before_old():
    world = running("ridge-1", "ridge-2")
    assert world.settle() == ["detach", "evict", "detach", "evict"]
    assert world.where() == {"harbour-1": 1, "harbour-2": 1}
    assert world.objects["Deployment", "web"]["metadata"]["generation"] == 1


def test_a_pod_that_is_where_the_plan_wants_it_is_kept():
    world = running("harbour-1", "ridge-1")
    assert world.settle() == ["detach", "evict"]
    assert "web-0" in world.uids()


def test_the_old_pod_stays_until_the_new_one_is_ready_and_is_given_back_if_it_never_is():
    world = running("ridge-1")
    before = copy.deepcopy(world.pods()[0]["metadata"])
    until(world, "detach", ready=False)
    assert (world.tick(290), web(world).phase) == ([], "RollingOut")
    world.now += 10
    assert world.tick() == ["reattach"]
    world.settle()
    (pod,) = world.pods()
    assert before.items() <= pod["metadata"].items()
    assert (web(world).phase, web(world).backoff.nodes) == ("BackingOff", ("harbour-1",))


@pytest.mark.parametrize(
    "change",
    [
        ("AppGraph", "app", {"spec": {"mode": "Recommend"}}),
        ("AppGraph", "app", {"spec": {"placement": {"mechanism": "Template"}}}),
        ("AppGraph", "app", {"spec": {"deadline": "soon"}}),
        ("AppGraph", "app", {"spec": {"services": [{"name": "web", "placement": "Fixed"}]}}),
        ("AppGraph", "app", {"metadata": {"deletionTimestamp": "2026-01-01T00:00:00Z"}}),
        ("Deployment", "web", {"spec": {"template": {"metadata": {"annotations": {"release": "2"}}}}}),
    ],
)
def test_a_detached_pod_is_given_back_whatever_ends_its_move(change):
    world = running("ridge-1")
    until(world, "detach", ready=False)
    world.patch(*change)
    assert "reattach" in world.tick()
    assert world.uids() == {"web-0"}


def test_a_detached_pod_goes_when_its_workload_is_scaled_to_zero():
    world = running("ridge-1")
    until(world, "detach", ready=False)
    world.patch("Deployment", "web", {"spec": {"replicas": 0}})
    world.settle()
    assert world.pods() == []


def test_pods_on_a_lost_node_are_replaced_at_once_even_with_no_webhook():
    world = running("harbour-1", "harbour-1", replicaSpread="Any")
    world.settle()
    world.webhook_up = False
    world.patch("Node", "harbour-1", NOT_READY)
    assert world.tick() == ["detach", "detach"]
    assert world.tick() == []
    assert world.where() == {"harbour-1": 2, "ridge-2": 2}
    world.webhook_up = True
    world.settle()
    assert world.where() == {"harbour-1": 2, "harbour-2": 2}


def test_a_pod_with_nowhere_else_to_go_outlives_a_partition():
    workload = deployment("web", nodeSelector={"kubernetes.io/hostname": "harbour-1"})
    world = running("harbour-1", workload=workload)
    world.settle()
    world.patch("Node", "harbour-1", NOT_READY)
    assert [action for _ in range(5) for action in world.tick(200)] == []


def test_a_pod_that_was_made_while_the_webhook_was_away_is_put_right_once_it_is_back():
    world = running("harbour-1")
    world.settle()
    world.webhook_up = False
    del world.objects["Pod", "web-0"]
    assert world.settle() == []
    assert (web(world).phase, world.condition("Placed").reason) == ("Blocked", "WebhookUnavailable")
    world.webhook_up = True
    assert world.settle() == ["detach", "evict"]
    assert (world.where(), world.status().moves[-1].reason) == ({"harbour-1": 1}, "Misplaced")


def test_a_pod_that_reached_the_cloud_while_the_webhook_was_away_leaves_it():
    world = running("harbour-1", ridge={"tier": "Cloud"}, allowCloud=False)
    world.settle()
    del world.objects["Pod", "web-0"]
    world.start(on="ridge-1")
    assert world.settle() == ["detach", "evict"]
    assert world.where() == {"harbour-1": 1}


def test_a_replacement_that_the_webhook_missed_is_moved_in_its_turn():
    world = running("ridge-1")
    world.tick()
    world.step()
    world.start(on="ridge-2")
    assert world.settle() == ["evict", "detach", "evict"]
    assert (world.where(), web(world).phase) == ({"harbour-1": 1}, "Settled")


@pytest.mark.parametrize(("cooldown", "restarts"), [("5m", 3), ("0s", 6)])
def test_a_webhook_that_misses_every_pod_causes_few_restarts(monkeypatch, cooldown, restarts):
    monkeypatch.setattr("tests.support.pods.admitted", lambda admitter, pod, uid: pod)
    recreated = with_spec(deployment("web"), strategy={"type": "Recreate"})
    world = running("ridge-1", workload=recreated, allowDowntime=True, placement={"cooldown": cooldown})
    assert world.settle() == ["evict"] * restarts
    assert web(world).phase == "BackingOff"


def test_a_replacement_that_finds_its_node_taken_costs_no_old_pod():
    world = running("ridge-1")
    world.tick()
    world.step()
    world.patch("Pod", world.start(), {"spec": {"nodeName": "ridge-2"}})
    assert [action for _ in range(4) for action in world.tick(100)] == ["reattach"]
    assert world.uids() == {"web-0"}


@pytest.mark.parametrize(
    "spec",
    [
        {"strategy": {"type": "Recreate"}},
        {"strategy": {"rollingUpdate": {"maxSurge": 0, "maxUnavailable": 1}}},
        {"kind": "StatefulSet"},
    ],
)
def test_a_pod_that_cannot_run_beside_its_replacement_needs_a_spare_replica_or_leave_to_stop(spec):
    alone = running("ridge-1", workload=with_spec(deployment("web"), **spec))
    assert alone.settle() == []
    assert "allowDowntime" in web(alone).reason
    allowed = running("ridge-1", workload=with_spec(deployment("web"), **spec), allowDowntime=True)
    assert allowed.settle() == ["evict"]

    pair = running("ridge-1", "ridge-2", workload=with_spec(deployment("web", replicas=2), **spec))
    until(pair, "evict", ready=False)
    assert (pair.tick(), ready_pods(pair)) == ([], 1)
    pair.now += 300
    pair.settle()
    assert (pair.where(), ready_pods(pair)) == ({"ridge-1": 1, "ridge-2": 1}, 2)


def test_a_pod_is_not_detached_from_a_service_that_selects_its_revision():
    world = running("ridge-1", "ridge-2")
    front = service("web")
    front["spec"]["selector"] = world.pods()[0]["metadata"]["labels"]
    world.add(front)
    assert world.settle() == ["evict", "evict"]


@pytest.mark.parametrize(("healthy", "moves"), [(1, ["detach", "evict"]), (0, [])])
def test_a_budget_that_spares_no_pod_allows_a_move_unless_it_is_short_already(healthy, moves):
    world = running("ridge-1")
    status = {"disruptionsAllowed": 0, "currentHealthy": healthy, "desiredHealthy": 1}
    budget = {"metadata": {"name": "keep"}, "spec": {"selector": {}}, "status": status}
    world.add({"kind": "PodDisruptionBudget", **budget})
    assert world.settle() == moves


def test_scaling_up_and_down_restarts_nothing_and_keeps_the_replicas_apart():
    world = running("harbour-1", "harbour-2")
    world.settle()
    for replicas in (14, 2):
        world.patch("Deployment", "web", {"spec": {"replicas": replicas}})
        world.replicate()
        assert world.settle() == []
        assert len(web(world).pin.nodes) == replicas
    assert world.where() == {"harbour-1": 1, "harbour-2": 1}


def test_a_deletion_cost_of_the_users_is_kept():
    cost = {"controller.kubernetes.io/pod-deletion-cost": "7"}
    world = running("ridge-1", "ridge-2", workload=deployment("web", replicas=2, annotations=cost))
    world.settle()
    world.patch("AppGraph", "app", {"spec": {"mode": "Recommend"}})
    world.settle()
    assert [pod["metadata"]["annotations"] for pod in world.pods()] == [cost, cost]


@pytest.mark.parametrize("graph", [{}, {"deadline": "soon"}])
def test_a_pod_that_the_scheduler_refuses_its_node_is_made_again_with_none(graph):
    world = running("harbour-1")
    world.settle()
    world.patch("AppGraph", "app", {"spec": graph})
    world.patch("Deployment", "web", {"spec": {"replicas": 2}})
    world.patch("Pod", world.start(), UNSCHEDULABLE)
    world.now += 10
    assert world.tick() == ["delete"]
    assert world.where() == {"harbour-1": 1, "ridge-2": 1}


def test_a_deployment_that_another_controller_owns_is_managed():
    workload = deployment("web")
    workload["metadata"]["ownerReferences"] = [{"kind": "Shop", "name": "main", "controller": True}]
    assert running("ridge-1", workload=workload).settle() == ["detach", "evict"]


def test_an_argo_rollout_moves_as_a_deployment_does_even_with_a_borrowed_template():
    world = running("ridge-1", workload=with_spec(deployment("web"), "Rollout"))
    assert world.settle() == ["detach", "evict"]
    rollout = world.objects["Rollout", "web"]
    world.add(deployment("lender", replicas=0, cpu="3"))
    rollout["spec"] = {"replicas": 1, "workloadRef": {"kind": "Deployment", "name": "lender"}}
    rollout["status"] = {"observedGeneration": "5d8f7b"}
    assert world.snapshot().workloads["Rollout", "default", "web"].pod_spec.requests["cpu"] == 3000


def test_a_rollout_whose_only_pod_cannot_be_moved_is_placed_at_its_next_admission():
    workload = with_spec(deployment("web"), "Rollout", strategy={"canary": {"maxSurge": 0}})
    world = running("ridge-1", workload=workload)
    assert world.settle() == []
    assert web(world).reason_code == "PlacedAtAdmission"
    del world.objects["Pod", "web-0"]
    assert (world.settle(), world.where()) == ([], {"harbour-1": 1})


def test_auto_leaves_an_app_with_template_pins_as_it_is_until_the_field_is_changed():
    old = running(workload=deployment("web"), world=World)
    old.settle()
    world = PodWorld(*old.objects.values())
    world.patch("Pod", "web-0", {"metadata": {"uid": "web-0", "labels": {"pod-template-hash": "hash"}}})
    assert (world.settle(), web(world).pin) == ([], None)

    world.patch("AppGraph", "app", {"spec": {"placement": {"mechanism": "Pods"}}})
    assert world.settle() == ["patch Deployment"]
    assert world.spec("Deployment", "web") == deployment("web")["spec"]
    assert (web(world).pin.nodes, world.status().moves[-1].to) == (("harbour-1",), ("harbour-1",))

    world.patch("AppGraph", "app", {"spec": {"placement": {"mechanism": "Template"}}})
    assert world.tick() == ["patch Deployment"]
    assert (web(world).pin, world.workload("web").pin.nodes) == (None, ("harbour-1",))


def test_pods_with_no_webhook_says_so_and_writes_nothing():
    world = running(workload=deployment("web"), world=World, placement={"mechanism": "Pods"})
    world.run("web", "ridge-1")
    assert world.step() == []
    assert world.condition("Ready").reason == "WebhookUnavailable"


def test_a_site_where_a_pod_may_land_with_no_webhook_is_in_the_weights_already():
    far = [f"far{number}" for number in range(20)]
    elsewhere = [*(site(name, links={"ridge": "90ms"}) for name in far), *(node(f"{name}-1") for name in far)]
    world = PodWorld(*routed(*elsewhere, rates=(80, 1)).objects.values())
    world.step()
    wanted, written = world.status().weights["web"]["harbour"], distribute(world)["north/harbour/*"]
    assert {f"north/{name}/*" for name in far} < written.keys()
    share = written["north/harbour/*"] / (written["north/harbour/*"] + written["north/ridge/*"])
    assert 0.4 < share < 0.7
    assert share == pytest.approx(wanted["harbour"] / 100, abs=0.02)


def test_a_detached_pod_has_a_controller_so_that_a_drain_may_evict_it():
    world = running("ridge-1")
    until(world, "detach", ready=False)
    [owner] = world.objects["Pod", "web-0"]["metadata"]["ownerReferences"]
    assert (owner["kind"], owner["controller"]) == ("Deployment", True)


def test_a_bare_pod_with_the_apps_label_holds_up_no_move():
    world = running("ridge-1")
    metadata = {"name": "debug", "uid": "debug-9", "labels": {"app": "web"}}
    world.add({"kind": "Pod", "metadata": metadata, "spec": {"nodeName": "ridge-2"}})
    assert world.settle() == ["detach", "evict"]
    assert world.where() == {"harbour-1": 1, "ridge-2": 1}


def test_a_deployment_that_is_scaled_to_zero_wakes_on_its_planned_node():
    world = running(workload=deployment("web", replicas=0))
    world.settle()
    world.patch("Deployment", "web", {"spec": {"replicas": 1}})
    world.replicate()
    assert world.where() == {"harbour-1": 1}


def test_a_scale_down_during_a_waiting_move_keeps_the_replicas_on_two_nodes():
    world = running("ridge-1", "ridge-1", "ridge-2", "ridge-2")
    world.webhook_up = False
    world.settle()
    assert web(world).nodes == ("harbour-1", "harbour-1", "harbour-2", "harbour-2")
    world.patch("Deployment", "web", {"spec": {"replicas": 2}})
    world.settle()
    assert web(world).nodes == ("harbour-1", "harbour-2")
