import queue
import threading
from dataclasses import replace

import pytest

from edgeplace.cluster.topology import Topology
from edgeplace.controllers.loop import decide
from edgeplace.observe.cache import Change
from edgeplace.plan.solutions import SolutionCache
from edgeplace.plan.solving import Priority, solve_now
from edgeplace.report.metrics import Telemetry
from edgeplace.runtime.background import BackgroundSolver
from edgeplace.runtime.relevance import affected_by, affected_by_readings
from edgeplace.runtime.surges import Surges
from edgeplace.runtime.workqueue import WorkQueue
from edgeplace.snapshot.base import Key
from edgeplace.snapshot.readings import Reading, Readings
from edgeplace.snapshot.supply import Supply
from tests.support.manifests import chain, deployment, node, service, site
from tests.support.world import World, traffic


def two_apps():
    world = World(
        site("harbour", links={"ridge": "5ms"}),
        *(node(name) for name in ("harbour-1", "ridge-1")),
        *(deployment(name) for name in ("web", "db")),
        service("web"),
        chain("app", [{"name": "web", "route": {}}]),
        chain("other", ["db"], at="ridge", placement={"objective": "Latency"}),
    )
    world.settle()
    return world


def test_a_lost_node_wakes_only_the_apps_on_it_and_a_recovered_one_wakes_all():
    world = two_apps()
    up = world.snapshot().nodes["ridge-1"]
    world.patch("Node", "ridge-1", {"status": {"conditions": [{"type": "Ready", "status": "Unknown"}]}})
    snapshot = world.snapshot()
    lost = affected_by([Change("Node", up, snapshot.nodes["ridge-1"])], snapshot)
    assert lost.urgently == lost.directly == {Key("default", "other")}
    assert not lost.perhaps
    assert affected_by([Change("Node", snapshot.nodes["ridge-1"], up)], snapshot).perhaps == set(
        snapshot.apps
    )


def test_a_touched_app_goes_ahead_of_a_review_of_all():
    apps = [Key("default", f"app-{number}") for number in range(100)]
    queue = WorkQueue(clock=lambda: 0.0)
    queue.soon(apps)
    queue.first(apps[50:])
    queue.urgent(apps[-1:])
    assert queue.take(apps) == apps[-1:]
    taken = queue.take(apps)
    assert taken[0] == apps[50]
    assert len(taken) < len(apps)


def test_apps_with_one_interval_come_to_share_their_passes():
    apps, now = [Key("default", f"app-{number}") for number in range(15)], 0.0
    queue = WorkQueue(clock=lambda: now)
    for app in apps:
        now += 1
        queue.decided(app, 15.0)
    passes = []
    while (now := now + queue.wait()) < 165:
        passes.append(queue.take(apps))
        for app in passes[-1]:
            queue.decided(app, 15.0)
    assert len(passes) <= 20
    assert {sum(app in taken for taken in passes) for app in apps} <= {9, 10}


def test_apps_that_take_turns_share_their_passes():
    apps, now = [Key("default", f"app-{number}") for number in range(60)], 0.0
    queue = WorkQueue(clock=lambda: now)
    for app in apps:
        now += 1
        queue.decided(app, 1000.0)
        queue.at_most_every(app, 200.0)
    turns = {}
    while (now := now + max(queue.wait(), 0)) < 500:
        turns |= dict.fromkeys(queue.take(apps), now)
    assert len(set(turns.values())) == 2
    assert all(160 <= turns[app] - decided <= 200 for decided, app in enumerate(apps, 1))


def test_answers_that_come_close_together_share_a_pass():
    apps, now = [Key("default", name) for name in "abc"], 0.0
    queue = WorkQueue(clock=lambda: now)
    for app in apps:
        now += 4
        queue.together([app], 10.0)
    assert queue.take(apps) == apps[:2]
    assert queue.wait() == 8


def question(world):
    asked = []
    decide(world.snapshot(), world.settings, asked.append, [Key("default", "other")])
    return asked[-1]


def remembering(request):
    memo = SolutionCache()
    memo.remember(request, solve_now(request))
    assert memo.recall(request)
    return memo


def fill(world, name):
    world.add(deployment("neighbour", cpu="3200m"))
    world.run("neighbour", name)


def test_an_answer_stands_while_choices_are_only_taken_away():
    world = two_apps()
    memo = remembering(first := question(world))
    fill(world, "harbour-1")
    assert question(world).fingerprint != first.fingerprint
    assert memo.recall(question(world))
    world.patch("Node", "harbour-1", {"spec": {"unschedulable": True}})
    assert memo.recall(question(world))


@pytest.mark.parametrize("opening", ["room", "node"])
def test_a_new_choice_is_looked_into_and_told_apart_from_a_change_in_the_app(opening):
    world = two_apps()
    if opening == "room":
        fill(world, "harbour-1")
    else:
        world.patch("Node", "harbour-1", {"spec": {"unschedulable": True}})
    memo = remembering(question(world))
    if opening == "room":
        world.run("neighbour")
    else:
        world.patch("Node", "harbour-1", {"spec": {"unschedulable": False}})
    assert (memo.recall(question(world)), memo.has_placed(question(world))) == (None, True)
    world.patch("AppGraph", "other", {"spec": {"services": [{"name": "db", "cycles": "20M"}]}})
    assert not memo.has_placed(question(world))


def test_an_urgent_request_is_hurried_and_asked_again_at_leisure():
    calm, limits, answers, stop = question(two_apps()), [], queue.SimpleQueue(), threading.Event()
    urgent = replace(calm, priority=Priority.URGENT)

    def solve(request, time_limit):
        limits.append(time_limit)
        return solve_now(request)

    solver = BackgroundSolver(solve, 10.0, answers.put, Telemetry(lambda: None))
    threading.Thread(target=solver.work, args=(False, stop), daemon=True).start()
    for request in (urgent, calm):
        assert solver.ask(request) is None
        assert answers.get(timeout=60).priority is request.priority
        assert solver.ask(request)
        assert solver.ask(request)
    stop.set()
    assert (limits, solver.backlog) == ([0.5, 10.0], 0)


@pytest.mark.parametrize(
    ("after", "touched", "bystanders"),
    [
        (Readings(supplies={"ridge": Supply(charge=0.5)}), ["other"], True),
        (Readings(frequency={"harbour-1": Reading(1e9)}), [], True),
        (Readings(round_trips={("harbour-1", "ridge-1"): Reading(0.1)}), [], True),
        (Readings(busy={"harbour-1": 0.5}), [], True),
        (traffic("web", {"harbour-1": 5}), ["app"], True),
        (traffic("another-name", {"harbour-1": 5}), ["app", "other"], True),
        (Readings(pod_cpu={Key("default", "web-0"): 0.5}), [], True),
        (Readings(pod_cpu={Key("default", "web-0"): 0.004}), [], False),
        (Readings(ingress=traffic("web", {"harbour-1": 5}).calls), ["app"], True),
        (Readings(failure="no answer"), ["app", "other"], False),
        (Readings(), [], False),
    ],
)
def test_a_reading_touches_only_the_apps_on_its_battery_or_with_its_requests(after, touched, bystanders):
    world = two_apps()
    world.readings = after
    snapshot = world.snapshot()
    topology = Topology(snapshot)
    affected = affected_by_readings(Readings(), snapshot, topology, Surges().apps(snapshot, topology))
    assert sorted(key.name for key in affected.directly) == touched
    assert affected.perhaps == (set(snapshot.apps) if bystanders else set())


def test_an_urgent_request_does_not_wait_for_the_same_apps_long_search():
    calm, answers = question(two_apps()), queue.SimpleQueue()
    searching, stop = threading.Event(), threading.Event()

    def solve(request, _):
        if request.priority is not Priority.URGENT:
            searching.set()
            stop.wait()
        return solve_now(request)

    solver = BackgroundSolver(solve, 10.0, answers.put, Telemetry(lambda: None))
    for urgent_only in (False, True):
        threading.Thread(target=solver.work, args=(urgent_only, stop), daemon=True).start()
    solver.ask(calm)
    assert searching.wait(60)
    assert solver.ask(replace(calm, priority=Priority.URGENT), patience=60)
    assert answers.empty()
    stop.set()


@pytest.mark.parametrize("rescue", [False, True])
def test_weights_are_written_while_a_placement_is_still_being_solved(rescue):
    world = two_apps()
    world.patch("Node", "harbour-1", {"spec": {"unschedulable": rescue}})
    del world.objects["DestinationRule", "edgeplace-web"]
    may_finish, answered, stop = threading.Event(), threading.Event(), threading.Event()

    def slow(request, _):
        may_finish.wait()
        return solve_now(request)

    solver = BackgroundSolver(slow, 10.0, lambda _: answered.set(), Telemetry(lambda: None))
    threading.Thread(target=solver.work, args=(False, stop), daemon=True).start()
    plan = decide(world.snapshot(), world.settings, solver.for_a_pass(), [Key("default", "app")])
    assert [write.kind for write in plan.apps[0].writes if write.action != "status"] == ["DestinationRule"]
    assert plan.apps[0].decision.choice.placement is None

    may_finish.set()
    assert answered.wait(60)
    stop.set()
    plan = decide(world.snapshot(), world.settings, solver.for_a_pass(), [Key("default", "app")])
    assert plan.apps[0].decision.choice.placement is not None
