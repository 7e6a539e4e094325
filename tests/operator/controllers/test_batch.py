from collections import Counter

import pytest

from edgeplace.api.readouts import format_time
from edgeplace.controllers.loop import decide
from edgeplace.plan.packing import pack_now
from edgeplace.plan.solving import solve_now
from edgeplace.snapshot.base import Key
from tests.support.manifests import job, node
from tests.support.world import World


def released(world):
    return {key.name: list(job.pin.nodes) for key, job in world.snapshot().jobs.items() if not job.suspended}


def test_jobs_are_packed_within_room_and_the_rest_wait():
    world = World(node("a-1", cpu="2"), node("a-2", cpu="2"), *(job(f"job-{n}", cpu="1") for n in range(5)))
    world.step()
    assert Counter(nodes[0] for nodes in released(world).values()) == {"a-1": 2, "a-2": 2}
    assert [event.reason for event in world.plan.batch.events] == ["NoRoom"]
    # Their pods do not exist yet, but the room is theirs.
    assert world.step() == []
    for name in released(world):
        world.add(
            {"kind": "Pod", "metadata": {"name": name, "ownerReferences": [{"kind": "Job", "name": name}]}}
        )
    assert world.step() == [], "nor is it anyone else's while they wait for the scheduler"


def test_a_job_that_fits_nowhere_or_is_mislabelled_holds_up_no_other():
    wide = job("wide", cpu="1", parallelism=5)
    world = World(
        node("a-1"),
        job("huge", cpu="64"),
        wide,
        job("typo", cycles="lots"),
        job("fine", cpu="1", parallelism=2),
    )
    world.step()
    assert released(world) == {"fine": ["a-1", "a-1"]}
    events = {event.subject.name: event.reason for event in world.plan.batch.events}
    assert events == {"huge": "NoRoom", "wide": "NoRoom", "typo": "InvalidCycles"}


def test_a_job_that_its_user_suspended_again_is_left_alone():
    world = World(node("a-1"), job("once"))
    world.step()
    world.patch("Job", "once", {"spec": {"suspend": True}})
    assert world.step() == []
    assert world.snapshot().jobs[Key("default", "once")].suspended


def test_jobs_are_gathered_until_they_stop_coming_but_not_for_ever():
    world = World(node("a-1"))
    for second in range(11):
        manifest = job(f"job-{second}", cpu="100m", algorithm="llffd")
        manifest["metadata"]["creationTimestamp"] = format_time(world.now)
        world.add(manifest)
        assert len(world.step()) == (11 if second == 10 else 0)
        world.now += 1


def test_a_job_that_cannot_be_modelled_is_released_with_no_pin():
    manifest = job("ported")
    manifest["spec"]["template"]["spec"]["containers"][0]["ports"] = [{"hostPort": 80}]
    world = World(node("a-1"), manifest)
    world.step()
    assert world.spec("Job", "ported") == manifest["spec"] | {"suspend": False}
    world.patch("Job", "ported", {"spec": {"suspend": True}})
    assert world.step() == [], "its user may suspend it, though it has no pin"


def test_a_job_that_was_created_running_stays_suspended_when_its_user_says_so():
    world = World(node("a-1"), job("eager", suspend=False))
    world.patch("Job", "eager", {"metadata": {"uid": "one"}})
    world.step()
    world.patch("Job", "eager", {"spec": {"suspend": True}})
    assert world.step() == []
    world.patch("Job", "eager", {"metadata": {"uid": "a copy"}})
    world.step()
    assert released(world) == {"eager": ["a-1"]}


@pytest.mark.parametrize(
    "status",
    [
        {"startTime": format_time(10)},
        {"succeeded": 4},
        {"failed": 1},
        {"conditions": [{"type": "Suspended", "status": "True", "lastTransitionTime": format_time(600)}]},
    ],
    ids=str,
)
def test_a_job_that_ran_and_was_suspended_while_the_operator_was_away_is_left_alone(status):
    world = World(node("a-1"), job("paused", suspend=False))
    world.patch("Job", "paused", {"spec": {"suspend": True}, "status": status})
    assert world.step() == []


def test_a_packing_that_comes_late_releases_only_the_jobs_that_still_fit():
    world, requests = World(node("a-1", cpu="2"), job("one", cpu="1"), job("two", cpu="1")), []
    assert decide(world.snapshot(), world.settings, solve_now, packer=requests.append).batch.writes == ()
    world.patch("Node", "a-1", {"status": {"allocatable": {"cpu": "1"}}})
    batch = decide(world.snapshot(), world.settings, solve_now, packer=lambda _: pack_now(requests[0])).batch
    assert ([write.key.name for write in batch.writes], batch.recheck) == (["one"], 1)
