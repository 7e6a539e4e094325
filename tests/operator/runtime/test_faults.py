"""One thing goes wrong in the running operator, and the rest goes on."""

import itertools
import threading
from types import SimpleNamespace

import pytest

from edgeplace.controllers.appgraph import reconcile
from edgeplace.kube import ApiError
from edgeplace.plan.solving import solve_now
from edgeplace.report.events import EventPoster
from edgeplace.report.metrics import Telemetry
from edgeplace.runtime import background, election
from edgeplace.runtime.control_loop import ControlLoop
from edgeplace.runtime.wakeups import Wakeups
from edgeplace.runtime.writer import Outcome
from edgeplace.snapshot.base import Key
from tests.support.manifests import NOT_READY, budget, chain, deployment, node, site
from tests.support.world import World


def two_apps():
    return World(
        site("harbour", links={"ridge": "5ms"}),
        *map(node, ("harbour-1", "ridge-1")),
        *map(deployment, "ab"),
        *(chain(name, [name], placement={"objective": "Latency"}) for name in "ab"),
        budget("both", averagePower="100W"),
    )


def loop_over(world, refuse=lambda write: None):
    """A function that makes one pass over every app, and returns the seconds until the next is due."""

    def make(writes):
        outcomes = [Outcome(write, refuse(write)) for write in writes]
        for write in (outcome.write for outcome in outcomes if outcome.error is None):
            world.patch(write.kind, write.key.name, write.body)
        return outcomes

    solver = SimpleNamespace(for_a_pass=lambda: solve_now, note_move=lambda: None)
    writer, telemetry = SimpleNamespace(make=make), Telemetry(lambda: None)
    loop = ControlLoop(
        Wakeups(), world.snapshot, world.settings, solver, writer, EventPoster(None), telemetry
    )

    def one_pass(pressing=False):
        loop._pass(world.snapshot(), list(world.snapshot().apps), pressing)
        return loop._queue.wait()

    return one_pass


def fail(*_, **__):
    raise ZeroDivisionError


@pytest.mark.parametrize(
    "step",
    [
        "edgesite.reconcile",
        "node.reconcile",
        "job.reconcile",
        "energybudget.energy_price",
        "energybudget.Account.writes",
        *(
            f"appgraph.reconcile.{step}"
            for step in ("nodes_to_avoid", "follow_batteries", "route", "predict")
        ),
    ],
)
def test_a_step_that_raises_stops_no_rescue(step, monkeypatch, caplog):
    world = two_apps()
    world.settle()
    monkeypatch.setattr(f"edgeplace.controllers.{step}", fail)
    world.patch("Node", "harbour-1", NOT_READY)
    assert loop_over(world)() <= 15
    assert world.workload("a").pin.nodes == world.workload("b").pin.nodes == ("ridge-1",)
    assert "a decision failed" in caplog.messages
    with pytest.raises(ZeroDivisionError):
        world.step()


def test_an_app_that_cannot_be_planned_is_still_let_off_a_lost_node(monkeypatch):
    world = two_apps()
    for name in "ab":
        world.patch("AppGraph", name, {"spec": {"placement": {"enforcement": "Strict"}}})
    world.settle()
    real = reconcile.measure
    monkeypatch.setattr(
        reconcile, "measure", lambda graph, *rest: (fail if graph.name == "a" else real)(graph, *rest)
    )
    world.patch("Node", "harbour-1", NOT_READY)
    loop_over(world)()
    assert world.workload("a").pin.standbys == world.workload("b").pin.nodes == ("ridge-1",)
    assert world.condition("Ready", "a").reason == "InternalError"


def test_a_refusal_that_is_worded_anew_each_time_is_not_retried_at_once():
    world, ports = two_apps(), itertools.count(40000)

    def refuse(write):
        return ApiError(403, f"denied, from port {next(ports)}") if write.kind == "Deployment" else None

    one_pass = loop_over(world, refuse)
    assert one_pass() <= 0
    assert one_pass() > 1
    assert world.condition("Ready", "a").reason == "WriteRefused"


def test_passes_do_not_repeat_a_refused_write_but_a_rescue_does():
    world, refused = two_apps(), []

    def refuse(write):
        if write.kind in ("Deployment", "EdgeSite"):
            refused.append(write.key.name)
            return ApiError(403, "denied")
        return None

    one_pass = loop_over(world, refuse)
    for _ in range(4):
        one_pass()
    assert refused == ["a", "b", "harbour"]
    assert world.condition("Ready", "a").reason == "WriteRefused"
    one_pass(pressing=True)
    assert refused[3:] == ["a", "b"]


def test_a_solver_that_raised_is_asked_again(monkeypatch):
    world, faults, answered, stop = two_apps(), [MemoryError()], threading.Semaphore(0), threading.Event()

    def solve(request, _):
        if faults:
            raise faults.pop()
        return solve_now(request)

    requests = []
    world.step(requests.append)
    solver = background.BackgroundSolver(solve, 10.0, lambda _: answered.release(), Telemetry(lambda: None))
    threading.Thread(target=solver.work, args=(False, stop), daemon=True).start()
    assert "MemoryError" in str(solver.ask(requests[0], patience=60).failure)
    assert solver.ask(requests[0]).failure
    now = background.time.monotonic
    later = SimpleNamespace(monotonic=lambda: now() + 16, thread_time=background.time.thread_time)
    monkeypatch.setattr(background, "time", later)
    assert solver.ask(requests[0], patience=60).placement
    stop.set()


def test_leadership_that_lapsed_during_a_renewal_wakes_the_loop_again(monkeypatch):
    clock, elected = SimpleNamespace(now=0.0, delay=0.0), []
    monkeypatch.setattr(election, "time", SimpleNamespace(monotonic=lambda: clock.now))

    def request(method, path, body, timeout):
        clock.now += clock.delay
        return body or {"metadata": {"name": "lease", "resourceVersion": "1"}}

    candidate = election.Election(
        SimpleNamespace(request=request), Key("ns", "lease"), 15, lambda: elected.append(clock.now)
    )
    for clock.now, clock.delay in ((0, 0), (2, 1), (11, 3)):
        candidate._campaign()
    assert elected == [0, 14]
