from edgeplace.observe.cache import Cache
from edgeplace.snapshot.kinds import KINDS
from tests.support.manifests import node

NODE = KINDS["Node"]


def version(number, **spec):
    manifest = node("a-1", **spec)
    manifest["metadata"]["resourceVersion"] = str(number)
    return manifest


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


def test_an_object_that_can_no_longer_be_read_is_not_taken_for_deleted():
    changes = []
    cache = Cache(changes.append)
    cache.put(NODE, version(1))
    cache.put(NODE, version(2, taints="odd"))
    assert [change.after is None for change in changes] == [False]


def test_no_object_goes_missing_while_a_restored_cluster_is_listed_again():
    cache, seen = Cache(), []

    class Api:
        def __init__(self, number, **spec):
            self.first = version(number, **spec)
            self.second = self.first | {"metadata": self.first["metadata"] | {"name": "a-2"}}

        def pages(self, kind):
            for item in (self.first, self.second):
                yield {"metadata": item["metadata"], "items": [item]}
                seen.append(len(cache.records().get("Node", ())))

    cache.refresh(NODE, Api(900))
    seen.clear()
    cache.refresh(NODE, Api(500, unschedulable=True))
    assert set(seen) == {2}
    assert [each.cordoned for each in cache.records()["Node"].values()] == [True, True]
