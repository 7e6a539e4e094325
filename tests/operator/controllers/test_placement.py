from dataclasses import replace

import pytest

from tests.support.manifests import NOT_READY, chain, deployment, node, site
from tests.support.world import World, busy_solver, traffic


def two_sites(*services, ridge="2GHz", **placement):
    """Users are at harbour, and ridge is 5 ms away."""
    services = services or ("web",)
    names = [entry if isinstance(entry, str) else entry["name"] for entry in services]
    return World(
        site("harbour", links={"ridge": "5ms"}),
        site("ridge", frequency=ridge),
        *(node(name) for name in ("harbour-1", "ridge-1", "ridge-2")),
        *(deployment(name) for name in names),
        chain("app", services, placement={"objective": "Latency", **placement}),
    )


def speed_up(world, name, frequency):
    world.patch("EdgeSite", name, {"spec": {"hardware": [{"frequency": frequency}]}})


HEAVY = {"name": "web", "cycles": "200M"}


def test_a_settled_app_gets_no_writes_however_long_it_rests():
    world = two_sites("web", "db")
    assert world.settle() == [("web", "harbour-1"), ("db", "harbour-1")]
    world.now += 86400
    world.step()
    assert world.writes == []
    assert world.condition("Ready").status == "True"


def test_a_routed_app_is_only_decided_every_interval_while_it_has_traffic():
    world = two_sites({"name": "web", "route": {}})
    world.settle()
    assert world.plan.apps[0].recheck == 300
    world.readings = traffic("web", {"harbour-1": 7.0})
    world.settle()
    assert world.plan.apps[0].recheck == 15


def test_standby_admits_a_node_at_another_site_and_strict_admits_none():
    standby, strict = two_sites(), two_sites(enforcement="Strict")
    standby.settle(), strict.settle()
    assert standby.workload("web").pin.standbys == ("ridge-1", "ridge-2")
    assert strict.workload("web").pin.required["values"] == ["harbour-1"]
    assert strict.workload("web").pin.preferred is None


def test_a_small_gain_moves_nothing():
    world = two_sites(HEAVY)
    world.settle()
    world.now += 3600
    speed_up(world, "ridge", "2.2GHz")  # 96 ms against 100 ms
    assert world.settle() == []
    assert "minGain" in world.status().services[0].reason


def test_a_large_gain_waits_for_the_cooldown():
    world = two_sites(HEAVY)
    world.settle()
    speed_up(world, "ridge", "4GHz")
    assert world.settle() == []
    assert "cooldown" in world.status().services[0].reason
    world.now += 301
    assert world.settle() == [("web", "ridge-1")]
    assert world.status().moves[-1].reason == "BetterPlacement"


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (NOT_READY, "NodeLost"),
        ({"spec": {"unschedulable": True}}, "NodeCordoned"),
        ({"spec": {"taints": [{"key": "drain", "effect": "NoSchedule"}]}}, "NoLongerFits"),
        (None, "NodeLost"),
    ],
)
def test_an_unusable_node_is_left_at_once(change, reason):
    world = two_sites()
    world.settle()
    if change:
        world.patch("Node", "harbour-1", change)
    else:
        del world.objects["Node", "harbour-1"]
    assert world.settle() == [("web", "ridge-1")]
    assert world.status().moves[-1].reason == reason


def test_a_site_that_has_lost_its_last_link_is_left_after_the_cooldown():
    world = two_sites(HEAVY, ridge="4GHz")
    assert world.settle() == [("web", "ridge-1")]
    world.patch("EdgeSite", "harbour", {"spec": {"links": []}})
    assert world.settle() == []
    world.now += 301
    assert world.settle() == [("web", "harbour-1")]
    assert world.status().moves[-1].reason == "Unreachable"


def test_a_rescue_that_was_decided_but_not_written_stays_urgent():
    world = two_sites()
    world.settle()
    world.patch("Node", "harbour-1", NOT_READY)
    unwritten = world.objects["Deployment", "web"]
    world.step()
    world.objects["Deployment", "web"] = unwritten
    world.settings = replace(world.settings, max_moves=0)
    (write,) = world.step()
    assert "(NodeLost)" in write.events[0].message


def test_work_returns_to_a_recovered_node_after_the_cooldown():
    world = two_sites()
    world.settle()
    world.patch("Node", "harbour-1", NOT_READY)
    world.settle()
    world.add(node("harbour-1"))
    assert world.settle() == []
    world.now += 301
    assert world.settle() == [("web", "harbour-1")]


def test_pods_on_a_standby_are_called_back_ever_more_rarely():
    world = two_sites()
    world.settle()
    waits = []
    for _ in range(3):
        world.run("web", "ridge-1")
        backoff = world.status().services[0].backoff
        if backoff:
            world.now = backoff.until - 1
            assert world.step() == []
        world.now += 301
        before = world.workload("web").rules
        assert len(world.step()) == 1
        assert world.workload("web").rules != before
        waits.append(world.status().services[0].backoff.until - world.now)
    assert waits == [600, 1200, 2400]


def reasons(world):
    return [service.reason for service in world.status().services]


def test_a_finished_move_is_not_reported_as_moving_while_the_solver_is_busy():
    world = two_sites("web", "db", maxMoves=1)
    for name in ("web", "db"):
        world.run(name, "ridge-1")
    world.step()
    assert reasons(world)[1].startswith("waiting")
    world.run("web", "harbour-1")
    world.step(busy_solver)
    assert reasons(world)[1] == "moving"
    world.run("db", "harbour-1")
    world.step(busy_solver)
    assert reasons(world) == ["the best that auto found for Latency", "its last placement stands"]
    world.step(busy_solver)
    assert world.writes == []


@pytest.mark.parametrize("passing", ["the scheduler used the standby", "treated as Fixed"])
def test_a_reason_ends_with_its_cause_while_the_solver_is_busy(passing):
    world = two_sites()
    world.settle()
    world.now += 60
    if "standby" in passing:
        world.run("web", "ridge-1")
    else:
        world.patch("Deployment", "web", {"spec": {"paused": True}})
    world.step(busy_solver)
    assert reasons(world)[0].startswith(passing)
    world.patch("Deployment", "web", {"spec": {"paused": False}})
    world.run("web", "harbour-1")
    world.step(busy_solver)
    assert reasons(world) == ["its last placement stands"]


def test_only_so_many_services_move_at_once():
    world = two_sites(*"abcde", maxMoves=2)
    for name in "abcde":
        world.run(name, "ridge-1")
    first = world.step()
    assert len(first) == 2
    for write in first:
        world.run(write.key.name, "harbour-1", ready=False, keep=True)
    assert world.step() == []
    for write in first:
        world.run(write.key.name, "harbour-1")
    assert len(world.step()) == 2


def test_a_move_that_waits_for_its_turn_keeps_its_cause():
    world = two_sites(HEAVY, HEAVY | {"name": "db"}, maxMoves=1)
    world.settle()
    world.now += 301
    speed_up(world, "ridge", "4GHz")
    assert len(world.settle()) == 2
    assert [move.reason for move in world.status().moves[-2:]] == ["BetterPlacement"] * 2
    assert [service.cause for service in world.status().services] == [None, None]


def test_a_service_that_is_pinned_where_it_runs_is_not_said_to_move():
    world = two_sites()
    world.run("web", "harbour-1")
    (write,) = world.step()
    assert (write.events[0].reason, write.events[0].message) == (
        "Pinned",
        "web: stays on harbour-1 (Planned)",
    )


def full_nodes(spare):
    """`big` belongs on the fast node, where `small` is, and each node holds one pod."""
    hardware = [
        {"nodeSelector": {"fast": "yes"}, "frequency": "4GHz"},
        {"nodeSelector": {"slow": "yes"}, "frequency": "100MHz"},
    ]
    world = World(
        site("harbour", hardware=hardware),
        node("harbour-1", memory="1Gi", labels={"fast": "yes"}),
        node("harbour-2", memory="1Gi"),
        *([node("harbour-3", memory="1Gi", labels={"slow": "yes"})] if spare else []),
        deployment("big", memory="700Mi"),
        deployment("small", memory="700Mi"),
        chain("app", [{"name": "big", "cycles": "100M"}, "small"], placement={"objective": "Latency"}),
    )
    world.run("big", "harbour-2")
    world.run("small", "harbour-1")
    return world


def test_a_swap_between_full_nodes_goes_by_way_of_a_spare_one():
    assert full_nodes(spare=True).settle() == [
        ("big", "harbour-3"),
        ("small", "harbour-2"),
        ("big", "harbour-1"),
    ]


def test_a_swap_with_no_spare_node_is_not_begun():
    world = full_nodes(spare=False)
    assert world.settle() == []
    assert world.nodes() == {"big": ["harbour-2"], "small": ["harbour-1"]}
    assert "no node has room" in world.status().services[0].reason
    assert world.condition("Ready").status == "True"


def test_room_that_is_promised_to_a_later_move_does_not_block_the_one_it_waits_for():
    room = {"harbour-1": "1500m", "harbour-2": "500m", "harbour-3": "1"}
    world = World(
        *(node(name, cpu=cpu) for name, cpu in room.items()),
        *(deployment(name, replicas=2) for name in "ab"),
        chain("app", ["a", "b"]),
    )
    world.run("a", "harbour-1", "harbour-2")
    world.run("b", "harbour-3", "harbour-3")
    # `a` needs both spaces of harbour-1 while it rolls, and `b` needs the one that `a` leaves on harbour-2.
    decided = {"a": ["harbour-1", "harbour-1"], "b": ["harbour-1", "harbour-2"]}
    services = [{"name": name, "nodes": nodes, "pending": True} for name, nodes in decided.items()]
    world.patch("AppGraph", "app", {"status": {"services": services}})
    assert world.settle() == [(name, *nodes) for name, nodes in decided.items()]


def split_over_a_lost_node(**spec):
    """Both services have a pod on harbour-1, which is lost, and one on harbour-2, which is fast and full."""
    names = {"big": "100M", "small": "10M"}
    services = [{"name": name, "cycles": cycles, "replicaSpread": "Any"} for name, cycles in names.items()]
    world = World(
        site("harbour", hardware=[{"nodeSelector": {"fast": "yes"}, "frequency": "4GHz"}]),
        *(node(name, memory="2Gi", labels={"fast": "yes"}) for name in ("harbour-1", "harbour-2")),
        node("harbour-3", memory=spec.pop("spare")),
        *(deployment(name, replicas=2, memory="900Mi") for name in names),
        chain("app", services, placement={"objective": "Latency"}, **spec),
    )
    world.settle()
    assert world.nodes() == {name: ["harbour-1", "harbour-2"] for name in names}
    world.patch("Node", "harbour-1", NOT_READY)
    return world


def test_a_rescue_does_not_wait_for_another_services_rollout_when_there_is_room_elsewhere():
    world = split_over_a_lost_node(spare="8Gi")
    assert sorted(write.key.name for write in world.step()) == ["big", "small"]
    for name, nodes in world.nodes().items():
        world.run(name, *nodes)
    world.settle()
    world.now += 301
    assert world.settle() == [("big", "harbour-2", "harbour-2")]


@pytest.mark.parametrize("spec", [{"spare": "2Gi"}, {"spare": "8Gi", "deadline": "40ms"}])
def test_a_rescue_waits_for_room_that_it_cannot_do_without(spec):
    world = split_over_a_lost_node(**spec)
    assert world.settle() == [("small", "harbour-3", "harbour-3"), ("big", "harbour-2", "harbour-2")]


def test_a_stuck_move_is_rolled_back_and_not_tried_again_soon():
    world = two_sites(HEAVY)
    world.settle()
    before = world.workload("web").rules
    world.now += 301
    speed_up(world, "ridge", "4GHz")
    world.step()
    world.run("web", "ridge-1", ready=False, keep=True)
    world.now += 299
    assert world.step() == []
    world.now += 2
    (write,) = world.step()
    assert write.events[0].reason == "RolledBack"
    assert world.workload("web").rules == before
    world.run("web", "harbour-1")
    world.now += 400
    assert world.settle() == []


def test_the_users_own_broken_rollout_is_not_rolled_back():
    world = two_sites()
    world.settle()
    world.patch("Deployment", "web", {"spec": {"template": {"spec": {"containers": [{"image": "broken"}]}}}})
    world.run("web", "harbour-1", ready=False, keep=True)
    world.now += 3600
    assert world.step() == []


def test_a_disruption_budget_holds_back_a_better_placement_but_not_a_rescue():
    world = two_sites(HEAVY)
    world.settle()
    world.now += 301
    speed_up(world, "ridge", "4GHz")
    selector = {"selector": {"matchLabels": {"app": "web"}}}
    world.add({"kind": "PodDisruptionBudget", "metadata": {"name": "keep"}, "spec": selector})
    assert world.settle() == []
    assert world.condition("Placed").reason == "DisruptionBudget"
    world.patch("Node", "harbour-1", NOT_READY)
    assert world.settle() == [("web", "ridge-1")]


def test_a_patch_that_keeps_being_reverted_is_given_up():
    world = two_sites()
    original = deployment("web")["spec"]["template"]["spec"]
    attempts = 0
    for _ in range(6):
        attempts += len(world.settle())
        world.patch("Deployment", "web", {"spec": {"template": {"spec": {"affinity": None}}}})
    assert attempts == 3
    assert world.spec("Deployment", "web")["template"]["spec"] == original
    assert world.condition("Ready").reason == "Conflict"
    world.now += 3601
    assert len(world.settle()) == 1


def test_releases_that_wipe_the_pin_are_not_a_fight():
    world = two_sites()
    for version in range(6):
        assert len(world.settle()) == 1
        release = {"affinity": None, "containers": [{"name": "main", "image": f"web:{version}"}]}
        world.patch("Deployment", "web", {"spec": {"template": {"spec": release}}})


def test_scaling_within_the_nodes_room_writes_nothing_and_past_it_adds_a_node():
    world = two_sites()
    world.settle()
    world.patch("Deployment", "web", {"spec": {"replicas": 3}})
    world.run("web", *["harbour-1"] * 3)
    assert world.settle() == []
    world.add(node("harbour-2"))
    world.patch("Deployment", "web", {"spec": {"replicas": 10}})
    world.run("web", *["harbour-1"] * 8, "", "")
    (write,) = world.step()
    assert set(world.workload("web").pin.nodes) == {"harbour-1", "harbour-2"}
    assert "replicas" not in write.body["spec"]


def test_apps_do_not_promise_the_same_room_twice():
    world = World(
        site("harbour", links={"ridge": "5ms"}),
        *(node(name, memory="1Gi") for name in ("harbour-1", "ridge-1")),
        *(deployment(name, memory="700Mi") for name in "abc"),
        *(chain(f"app-{name}", [name]) for name in "abc"),
    )
    world.step()
    assert [world.nodes(f"app-{name}")[name] for name in "abc"] == [["harbour-1"], ["ridge-1"], []]
    assert "not enough memory (2)" in world.condition("Placed", "app-c").message


@pytest.mark.parametrize("apps_a_pass", [1, 4, 15])
def test_a_failover_takes_no_more_apps_than_the_other_site_has_room_for(apps_a_pass):
    names = [f"web{number}" for number in range(15)]
    world = World(
        site("harbour", links={"ridge": "5ms"}),
        node("harbour-1", cpu="16"),
        node("ridge-1", cpu="5"),
        *(deployment(name) for name in names),
        *(chain(name, [name], placement={"objective": "Latency"}) for name in names),
    )
    assert {home for _, home in world.settle()} == {"harbour-1"}
    world.patch("Node", "harbour-1", NOT_READY)
    # No new pod appears meanwhile, so only the pins tell a later pass what is on its way.
    for start in range(0, len(names), apps_a_pass):
        world.step(only=names[start : start + apps_a_pass])
    pins = [world.workload(name).pin for name in names]
    assert [pin.nodes for pin in pins if pin and "harbour-1" not in pin.nodes] == [("ridge-1",)] * 10
    assert sum(world.condition("Placed", name).reason == "Unplaceable" for name in names) == 5


def test_a_move_that_fell_due_while_the_operator_was_away_is_still_made():
    world = two_sites(HEAVY)
    world.settle()
    speed_up(world, "ridge", "4GHz")
    assert world.settle() == []
    world.now += 30 * 86400
    assert world.settle() == [("web", "ridge-1")]


def test_the_older_of_two_apps_keeps_a_workload():
    world = two_sites()
    younger = chain("again", ["web"], at="ridge")
    younger["metadata"]["creationTimestamp"] = "1970-01-02T00:00:00Z"
    world.add(younger)
    assert world.settle() == [("web", "harbour-1")]
    assert world.condition("Ready", "again").reason == "WorkloadConflict"


def test_a_service_with_nowhere_to_go_is_not_restarted_and_keeps_no_other_on_the_lost_node():
    world = two_sites("web", "db", enforcement="Strict")
    world.settle()
    tied = {"nodeSelector": {"kubernetes.io/hostname": "harbour-1"}}
    world.patch("Deployment", "db", {"spec": {"template": {"spec": tied}}})
    world.patch("Node", "harbour-1", NOT_READY)
    assert world.settle() == [("web", "ridge-1")]
    assert "(db)" in world.condition("Placed").message
    assert world.workload("db").pin.nodes == ("harbour-1",)


@pytest.mark.parametrize("mode", ["Enforce", "Recommend"])
def test_a_verdict_stands_while_the_solver_thinks_again(mode):
    world = two_sites()
    world.add(deployment("web", memory="1Ti"))
    world.patch("AppGraph", "app", {"spec": {"mode": mode}})
    world.step(busy_solver)
    assert world.condition("Ready").reason == "Moving"
    world.settle()
    world.step(busy_solver)
    assert (world.condition("Ready").reason, world.writes) == ("Unplaceable", [])


def test_allow_cloud_false_holds_for_standbys_and_when_nothing_else_is_left():
    world = two_sites({"name": "web", "allowCloud": False})
    world.patch("EdgeSite", "ridge", {"spec": {"tier": "Cloud"}})
    world.settle()
    world.patch("Node", "harbour-1", NOT_READY)
    world.settle()
    assert world.workload("web").pin.required["values"] == ["harbour-1"]


def test_recommend_writes_only_status_and_undoes_what_enforce_wrote():
    world = two_sites()
    world.run("web", "ridge-1")
    world.patch("AppGraph", "app", {"spec": {"mode": "Recommend"}})
    world.step()
    assert {write.action for write in world.writes} == {"status"}
    assert world.nodes() == {"web": ["harbour-1"]}
    assert world.status().current_latency > world.status().predicted_latency

    world.patch("AppGraph", "app", {"spec": {"mode": "Enforce"}})
    assert world.settle() == [("web", "harbour-1")]
    world.patch("AppGraph", "app", {"spec": {"mode": "Recommend"}})
    world.settle()
    assert world.spec("Deployment", "web") == deployment("web")["spec"]
    assert "finalizers" not in world.objects["AppGraph", "app"]["metadata"]


def test_an_app_that_vanished_without_its_finalizer_is_still_undone():
    world = two_sites()
    world.settle()
    del world.objects["AppGraph", "app"]
    world.step()
    assert world.spec("Deployment", "web") == deployment("web")["spec"]


def test_an_edit_that_breaks_the_graph_changes_nothing():
    world = two_sites("web", "db")
    world.settle()
    flows = [*world.spec("AppGraph", "app")["flows"], {"from": "db", "to": "web"}]
    world.patch("AppGraph", "app", {"spec": {"flows": flows}})
    assert world.step() == []
    assert "spec.flows: they form a cycle: web -> db -> web" in world.condition("Ready").message


def test_missing_metrics_hold_the_last_rate_and_the_placement():
    world = two_sites(HEAVY)
    world.readings = traffic("web", {"harbour-1": 7.0})
    world.settle()
    world.readings = traffic("web", {})
    world.now += 3600
    speed_up(world, "ridge", "4GHz")
    assert world.settle() == []
    assert [(s.rate, s.rate_from) for s in world.status().sources] == [(7.0, "Held")]
    assert world.condition("MetricsFresh").status == "False"
    world.readings = traffic("web", {"harbour-1": 7.0})
    assert world.settle() == [("web", "ridge-1")]


@pytest.mark.parametrize(
    ("scraped", "lost", "rate"),
    [
        (["harbour-1", "ridge-1"], False, (0, "Measured")),
        (["ridge-1"], False, (7, "Held")),
        (["ridge-1"], True, (0, "Measured")),
    ],
    ids=["quiet", "not scraped", "lost"],
)
def test_a_site_that_is_not_scraped_is_not_taken_for_a_quiet_one(scraped, lost, rate):
    world = two_sites()
    world.readings = traffic("web", {"harbour-1": 7.0, "ridge-1": 3.0})
    world.settle()
    # Rates are held until the first placement has left the rate window.
    world.now += 2 * world.readings.window
    world.readings = replace(traffic("web", {"ridge-1": 3.0}), busy=dict.fromkeys(scraped, 0.1))
    if lost:
        world.patch("Node", "harbour-1", NOT_READY)
    world.settle()
    assert [(s.rate, s.rate_from) for s in world.status().sources] == [rate, (3, "Measured")]


def test_replicas_at_several_sites_get_a_spread_and_standbys_only_there():
    world = two_sites({"name": "web", "sites": 2})
    world.add(site("valley", links={"harbour": "50ms"}), node("valley-1"), deployment("web", replicas=2))
    world.settle()
    pin = world.workload("web").pin
    assert (pin.nodes, pin.standbys) == (("harbour-1", "ridge-1"), ("ridge-2",))
    assert pin.spread["topologyKey"] == "topology.kubernetes.io/zone"
    assert pin.spread["labelSelector"] == {"matchLabels": {"app": "web"}}


def test_a_bare_cluster_with_no_sites_or_zones_works():
    world = World(node("only", zone="", region=""), deployment("web"), chain("app", ["web"], at="default"))
    assert world.settle() == [("web", "only")]
