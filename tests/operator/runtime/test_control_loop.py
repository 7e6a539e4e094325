"""The planner's loop, with a world in place of the API server."""

import threading

from edgeplace.kube import ApiError
from edgeplace.observe.cache import Change
from edgeplace.plan.packing import pack_now
from edgeplace.plan.solving import solve_now
from edgeplace.report.events import EventPoster
from edgeplace.report.metrics import Telemetry
from edgeplace.runtime.background import BackgroundSolver
from edgeplace.runtime.control_loop import ControlLoop
from edgeplace.runtime.packer import BackgroundPacker
from edgeplace.runtime.wakeups import Wakeups
from edgeplace.runtime.writer import Outcome
from tests.support.manifests import NOT_READY, chain, deployment, job, node, site
from tests.support.world import World


def test_a_lost_node_interrupts_routine_writes_which_are_then_taken_up_again():
    routine = [f"routine{number}" for number in range(5)]
    world = World(
        site("harbour", links={"ridge": "5ms"}),
        *(node(name) for name in ("harbour-1", "ridge-1")),
        *(deployment(name) for name in (*routine, "victim")),
        *(chain(name, [name]) for name in routine),
        chain("victim", ["victim"], at="ridge", placement={"objective": "Latency"}),
    )
    world.settle()
    for name in routine:
        world.patch("AppGraph", name, {"spec": {"deadline": "1s"}})
    wakeups, stop, telemetry, written = Wakeups(), threading.Event(), Telemetry(lambda: None), []

    class Writer:
        def make(self, writes):
            for write in writes:
                world.patch(write.kind, write.key.name, write.body)
                written.append((write.kind, write.key.name))
                if len(written) == 1:
                    before = world.snapshot().nodes["ridge-1"]
                    world.patch("Node", "ridge-1", {"spec": {"unschedulable": True}})
                    wakeups.put(Change("Node", before, world.snapshot().nodes["ridge-1"]))
            if {("Deployment", "victim"), *(("AppGraph", name) for name in routine)} <= set(written):
                stop.set()
            return [Outcome(write) for write in writes]

    solver = BackgroundSolver(lambda request, _: solve_now(request), 10.0, wakeups.put, telemetry)
    threading.Thread(target=solver.work, args=(True, stop), daemon=True).start()
    wakeups.put(None)
    ControlLoop(wakeups, world.snapshot, world.settings, solver, Writer(), EventPoster(None), telemetry).run(
        stop
    )
    assert written[:2] == [("AppGraph", "routine0"), ("AppGraph", "victim")]


def test_an_outage_is_logged_when_it_begins_and_when_it_ends(caplog):
    names = [f"app{number}" for number in range(4)]
    world = World(node("harbour-1"), *map(deployment, names), *(chain(name, [name]) for name in names))
    wakeups, stop, telemetry, attempts = Wakeups(), threading.Event(), Telemetry(lambda: None), []

    class Writer:
        def make(self, writes):
            attempts.extend(writes[:1])
            if len(attempts) < len(names):
                return [Outcome(write, ApiError(503, "away")) for write in writes[:1]]
            stop.set()
            return [Outcome(write) for write in writes]

    solver = BackgroundSolver(lambda request, _: solve_now(request), 10.0, wakeups.put, telemetry)
    wakeups.put(None)
    with caplog.at_level("INFO", "edgeplace.runtime.dispatch"):
        ControlLoop(
            wakeups, world.snapshot, world.settings, solver, Writer(), EventPoster(None), telemetry
        ).run(stop)
    assert caplog.messages == ["a write failed: away", "writes succeed again"]


def test_a_rescue_does_not_wait_for_jobs_to_be_packed():
    world = World(
        site("harbour", links={"ridge": "5ms"}),
        *(node(name) for name in ("harbour-1", "ridge-1")),
        deployment("web"),
        chain("app", ["web"], placement={"objective": "Latency"}),
    )
    world.settle()
    world.add(job("batch"))
    wakeups, stop, telemetry, written = Wakeups(), threading.Event(), Telemetry(lambda: None), []
    rescued = threading.Event()

    def slow_packing(request):
        if not rescued.is_set():
            before = world.snapshot().nodes["harbour-1"]
            world.patch("Node", "harbour-1", NOT_READY)
            wakeups.put(Change("Node", before, world.snapshot().nodes["harbour-1"]))
            rescued.wait(60)
        return pack_now(request)

    class Writer:
        def make(self, writes):
            for write in writes:
                world.patch(write.kind, write.key.name, write.body)
                if done := {"Deployment": rescued, "Job": stop}.get(write.kind):
                    written.append(write.kind)
                    done.set()
            return [Outcome(write) for write in writes]

    solver = BackgroundSolver(lambda request, _: solve_now(request), 10.0, wakeups.put, telemetry)
    packer = BackgroundPacker(wakeups.put, telemetry, slow_packing)
    threading.Thread(target=solver.work, args=(True, stop), daemon=True).start()
    threading.Thread(target=packer.work, args=(stop,), daemon=True).start()
    wakeups.put(None)
    ControlLoop(
        wakeups, world.snapshot, world.settings, solver, Writer(), EventPoster(None), telemetry, packer.ask
    ).run(stop)
    assert written == ["Deployment", "Job"]
    assert [each.pin.nodes for each in world.snapshot().jobs.values()] == [("ridge-1",)]
