from collections import Counter

from edgeplace.api.readouts import format_time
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
