import pytest

from edgeplace.kube import ApiError
from edgeplace.observe.cache import Cache, MissingCrdError
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.snapshot.kinds import KINDS
from tests.support.api import Lists, at_version
from tests.support.manifests import NOT_READY, chain, deployment, node

NODE = KINDS["Node"]


def version(number, name="a-1", **spec):
    return at_version(node(name, **spec), number)


def cordons(cache):
    return {key.name: each.cordoned for key, each in cache.records()["Node"].items()}


def test_a_late_event_never_undoes_a_newer_one():
    changes = []
    cache = Cache(changes.append)
    cache.put(NODE, version(5, unschedulable=True))
    cache.put(NODE, version(4))
    cache.put(NODE, version(7), deleted=True)
    cache.put(NODE, version(6))
    assert [change.after and change.after.cordoned for change in changes] == [True, None]


def test_a_heartbeat_wakes_nobody():
    changes = []
    cache = Cache(changes.append)
    cache.put(NODE, version(1))
    beat = version(2)
    beat["status"]["conditions"][0]["lastHeartbeatTime"] = "2026-01-01T00:00:00Z"
    cache.put(NODE, beat)
    assert len(changes) == 1


def test_a_list_tells_what_was_deleted_and_a_late_event_does_not_bring_it_back():
    changes = []
    cache = Cache(changes.append)
    cache.refresh(NODE, Lists(10, version(1), version(2, "a-2")))
    changes.clear()
    cache.refresh(NODE, Lists(20, version(1)))
    cache.put(NODE, version(15, "a-2"))
    assert [(change.before.name, change.after) for change in changes] == [("a-2", None)]


def test_events_that_overtake_a_list_are_kept():
    cache = Cache()

    def events():
        cache.put(NODE, version(11, unschedulable=True))
        cache.put(NODE, version(12, "a-2"), deleted=True)
        cache.put(NODE, version(13, "a-3"))

    cache.refresh(NODE, Lists(10, version(1), version(2, "a-2"), between=events))
    assert cordons(cache) == {"a-1": True, "a-3": False}


@pytest.mark.parametrize("restored_to", [50, 500, 2000])
def test_one_list_puts_a_restored_cluster_right_wherever_its_versions_resume(restored_to):
    cache, seen = Cache(), []
    cache.refresh(NODE, Lists(100, version(10), version(20, "a-2")))
    cache.put(NODE, version(900, unschedulable=True))
    cache.put(NODE, version(901, "a-2"), deleted=True)
    cache.put(NODE, version(902, "a-3"))
    api = Lists(restored_to, version(10), version(20, "a-2"), between=lambda: seen.append(cordons(cache)))
    cache.refresh(NODE, api)
    assert seen == [{"a-1": True, "a-3": False}] * 2, "a half-read list never shows"
    assert (cordons(cache), api.full_lists) == ({"a-1": False, "a-2": False}, 1)
    cache.put(NODE, version(restored_to + 1, unschedulable=True))
    assert cordons(cache)["a-1"]


def test_an_event_during_the_list_of_a_restored_cluster_is_not_dropped_as_old():
    cache = Cache()
    cache.refresh(NODE, Lists(900, version(900)))
    cordon = version(51, unschedulable=True)
    cache.refresh(NODE, Lists(50, version(10), between=lambda: cache.put(NODE, cordon)))
    assert cordons(cache) == {"a-1": True}


@pytest.mark.parametrize(("status", "raised"), [(410, ApiError), (404, MissingCrdError)])
def test_a_list_that_fails_half_way_changes_nothing(status, raised):
    def fail():
        raise ApiError(status, "no")

    cache = Cache()
    cache.refresh(NODE, Lists(10, version(1), version(2, "a-2")))
    with pytest.raises(raised):
        cache.refresh(NODE, Lists(20, version(15, unschedulable=True), between=fail))
    assert cordons(cache) == {"a-1": False, "a-2": False}


def test_an_object_that_is_unreadable_from_the_start_is_kept_and_followed_and_logged_once(caplog):
    cache = Cache()
    cache.refresh(NODE, Lists(1, version(1, taints="odd")))
    cache.put(NODE, version(2, taints="odd") | NOT_READY)
    (found,) = cache.records()["Node"].values()
    assert (found.ready, found.unreadable) == (False, ("spec.taints",))
    assert [record.fields for record in caplog.records] == ["spec.taints"]


def test_an_object_of_which_too_little_can_be_read_keeps_its_last_form():
    changes, kind = [], KINDS["Deployment"]
    cache = Cache(changes.append)
    cache.put(kind, at_version(deployment("web", replicas=3), 1))
    cache.put(kind, at_version(deployment("web"), 2) | {"spec": "odd"})
    assert (changes[-1].after.replicas, changes[-1].after.unreadable) == (3, ("spec",))


def test_a_status_with_a_bad_field_keeps_the_others_and_is_logged(caplog):
    cache, kind = Cache(), KINDS["AppGraph"]
    services = [{"name": "web", "nodes": ["a-1"], "backoff": {"nodes": [], "until": "soon"}}]
    cache.refresh(kind, Lists(1))
    cache.put(kind, at_version(chain("app", ["web"]) | {"status": {"services": services}}, 2))
    (app,) = Snapshot(cache.records()).apps.values()
    assert (app.status.services[0].nodes, app.status.services[0].backoff) == (("a-1",), None)
    assert [record.fields for record in caplog.records] == ["status.services.0.backoff.until"]
