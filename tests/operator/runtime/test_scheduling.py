import threading

from edgeplace.decide.loop import decide
from edgeplace.decide.memo import Memo
from edgeplace.decide.solving import solve_now
from edgeplace.observe.mirror import Change
from edgeplace.report.metrics import Telemetry
from edgeplace.runtime.agenda import Agenda
from edgeplace.runtime.background import BackgroundSolver
from edgeplace.runtime.relevance import affected_by
from edgeplace.snapshot.base import Key
from tests.support.manifests import chain, deployment, node, service, site
from tests.support.world import World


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
    assert (lost.directly, lost.perhaps) == ({Key("default", "other")}, set())
    assert affected_by([Change("Node", snapshot.nodes["ridge-1"], up)], snapshot).perhaps == set(
        snapshot.apps
    )


def test_a_touched_app_goes_ahead_of_a_review_of_all():
    apps = [Key("default", f"app-{number}") for number in range(100)]
    agenda = Agenda(clock=lambda: 0.0)
    agenda.soon(apps)
    agenda.first(apps[-1:])
    taken = agenda.take(apps)
    assert taken[0] == apps[-1]
    assert len(taken) < len(apps)


def test_apps_with_one_interval_come_to_share_their_passes():
    apps, now = [Key("default", f"app-{number}") for number in range(15)], 0.0
    agenda = Agenda(clock=lambda: now)
    for app in apps:
        now += 1
        agenda.decided(app, 15.0)
    passes = []
    while (now := now + agenda.wait()) < 165:
        passes.append(agenda.take(apps))
        for app in passes[-1]:
            agenda.decided(app, 15.0)
    assert len(passes) <= 20
    assert {sum(app in taken for taken in passes) for app in apps} <= {9, 10}


def test_a_neighbours_move_is_told_apart_from_a_change_in_the_app():
    world, memo, asked = two_apps(), Memo(), []

    def question():
        decide(world.snapshot(), world.settings, asked.append, [Key("default", "other")])
        return asked[-1]

    memo.remember(first := question(), solve_now(first))
    assert memo.recall(first)
    world.add(deployment("neighbour", cpu="3200m"))
    world.run("neighbour", "harbour-1")
    assert (memo.recall(question()), memo.has_placed(question())) == (None, True)
    world.patch("AppGraph", "other", {"spec": {"services": [{"name": "db", "cycles": "20M"}]}})
    assert not memo.has_placed(question())


def test_weights_are_written_while_a_placement_is_still_being_solved():
    world = two_apps()
    del world.objects["DestinationRule", "edgeplace-web"]
    may_finish, answered, stop = threading.Event(), threading.Event(), threading.Event()

    def slow(request):
        may_finish.wait()
        return solve_now(request)

    solver = BackgroundSolver(slow, lambda _: answered.set(), Telemetry(lambda: None))
    threading.Thread(target=solver.work, args=(False, stop), daemon=True).start()
    plan = decide(world.snapshot(), world.settings, solver, [Key("default", "app")])
    assert [write.kind for write in plan.apps[0].writes] == ["DestinationRule"]
    assert plan.apps[0].decision.choice.placement is None

    may_finish.set()
    assert answered.wait(60)
    stop.set()
    plan = decide(world.snapshot(), world.settings, solver, [Key("default", "app")])
    assert plan.apps[0].decision.choice.placement is not None
