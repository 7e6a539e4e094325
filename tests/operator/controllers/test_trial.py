"""An optional move is undone if the observed latency gets clearly worse, and only then."""

import numpy as np
import pytest

from edgeplace.snapshot.readings import Readings
from tests.support.manifests import chain, deployment, node, site
from tests.support.world import World, traffic

HEAVY = {"name": "web", "cycles": "200M"}


def seen(seconds, rate=10.0, **elsewhere):
    return traffic("web", {"harbour-1": rate, **elsewhere}, seconds=seconds)


def tempted(rate=10.0, replicas=1, objective="Latency", ridge="4GHz"):
    """The scheduler has put web at harbour, where it takes 100 ms. ridge is said to be twice as fast."""
    world = World(
        site("harbour", links={"ridge": "5ms"}, power=("3W", "90W")),
        site("ridge", frequency=ridge),
        *(node(name, cpu="8") for name in ("harbour-1", "ridge-1")),
        deployment("web", replicas=replicas),
        chain("app", [HEAVY], rate=rate, pattern="Calls", placement={"objective": objective}),
    )
    world.run("web", *["harbour-1"] * replicas)
    world.readings = seen(0.1, rate)
    return world


def moved(**options):
    world = tempted(**options)
    assert world.settle() == [("web", "ridge-1")]
    return world


def watch(world, readings, minutes=15):
    """The moves made while each reading in turn is shown for 15 s. Events are kept in `world.events`."""
    moves, world.events = [], []
    for turn in range(minutes * 4):
        world.now += 15
        world.readings = readings(turn) if callable(readings) else readings
        for write in world.step():
            moves.append(world.workload("web").pin.nodes)
            world.run(write.key.name, *moves[-1])
        world.events += [event for write in world.writes for event in write.events]
    return moves


def test_a_move_that_makes_the_app_slower_is_undone_announced_and_not_repeated():
    world = moved()
    assert watch(world, seen(0.3), minutes=3) == []
    assert watch(world, seen(0.3), minutes=2) == [("harbour-1",)]
    (warning,) = (event.message for event in world.events if event.warning)
    assert warning == "the move to ridge-1 took the observed latency from 100ms to 300ms, so it is undone"
    assert world.status().moves[-1].reason == "Undone"

    world.now += 30 * 86400
    assert watch(world, seen(0.1)) == []
    assert "without ridge-1, where a move made the app slower" in world.status().services[0].reason


def test_a_rise_in_demand_that_noise_could_explain_does_not_excuse_a_slower_app():
    assert watch(moved(rate=1), seen(0.9, rate=1.4)) == [("harbour-1",)]


def test_an_edit_of_the_graph_forgives_the_node():
    world = moved()
    watch(world, seen(0.3))
    world.patch("AppGraph", "app", {"spec": {"deadline": "10s"}})
    assert watch(world, seen(0.1), minutes=1) == [("ridge-1",)]


def test_a_rescue_may_still_use_the_node():
    world = moved()
    watch(world, seen(0.3))
    world.patch("Node", "harbour-1", {"spec": {"unschedulable": True}})
    assert world.settle() == [("web", "ridge-1")]
    assert watch(world, seen(0.3)) == []


def test_a_move_that_cannot_be_undone_is_still_announced():
    world = moved()
    world.patch("Node", "harbour-1", {"spec": {"unschedulable": True}})
    assert watch(world, seen(0.3)) == []
    assert [event.message.split(", ")[-1] for event in world.events if event.warning] == [
        "but the pods can no longer go back"
    ]


def test_a_move_that_helps_passes_and_a_later_slowdown_is_not_laid_at_its_door():
    world = moved()
    assert world.status().trial.latency == 0.1
    watch(world, seen(0.06), minutes=3)
    assert world.status().trial is None
    assert watch(world, seen(0.5)) == []


@pytest.mark.parametrize(
    "readings",
    [
        pytest.param(seen(0.115), id="a small rise"),
        pytest.param(lambda turn: seen(0.9 if turn < 14 else 0.06), id="a slow warm-up"),
        pytest.param(seen(0.3, rate=20), id="more demand"),
        pytest.param(seen(0.3, rate=1), id="far less demand"),
        pytest.param(seen(None), id="no durations"),
        pytest.param(Readings(enabled=True), id="no metrics"),
        pytest.param(Readings(enabled=True, failure="connection refused"), id="no Prometheus"),
        pytest.param(lambda turn: seen(0.3 if turn % 6 else None), id="gaps"),
    ],
)
def test_what_is_not_clear_undoes_nothing(readings):
    world = moved()
    assert watch(world, readings) == []
    assert (world.status().trial, world.status().undone) == (None, None)


@pytest.mark.parametrize("rate", [1, 10])
def test_noise_undoes_nothing(rate):
    """Each reading is the mean of a minute's requests, whose times vary by twice their mean, 100 ms."""
    for seed in range(8):
        rng = np.random.default_rng(seed)
        quarters = rng.gamma(0.25, 0.4, (44, 15 * rate)).mean(axis=1)
        world = tempted(rate)
        world.readings = seen(rng.gamma(0.25, 0.4, 60 * rate).mean(), rate)
        world.settle()
        assert watch(world, lambda turn, means=quarters: seen(means[turn : turn + 4].mean(), rate), 5) == []


@pytest.mark.parametrize("change", [{"replicas": 2}, {"template": {"metadata": {"labels": {"v": "2"}}}}])
def test_a_release_or_a_scaling_ends_the_check(change):
    world = moved()
    world.patch("Deployment", "web", {"spec": change})
    world.step()
    assert world.status().trial is None


def test_latency_that_was_traded_for_energy_on_purpose_is_excused():
    world = moved(objective="Energy", ridge="1GHz")
    assert watch(world, seen(0.22)) == []
    assert watch(moved(objective="Energy", ridge="1GHz"), seen(0.4)) == [("harbour-1",)]


def test_parting_replicas_is_not_on_trial():
    world = tempted(replicas=2)
    assert world.settle() == [("web", "harbour-1", "ridge-1")]
    assert watch(world, seen(0.3)) == []
