from edgeplace.observe.mirror import Mirror
from edgeplace.snapshot.kinds import KINDS
from tests.support.manifests import node

NODE = KINDS["Node"]


def version(number, **spec):
    manifest = node("a-1", **spec)
    manifest["metadata"]["resourceVersion"] = str(number)
    return manifest


def test_a_late_event_never_undoes_a_newer_one():
    changes = []
    mirror = Mirror(changes.append)
    mirror.put(NODE, version(5, unschedulable=True))
    mirror.put(NODE, version(4))
    mirror.put(NODE, version(7), deleted=True)
    mirror.put(NODE, version(6))
    assert [change.after and change.after.cordoned for change in changes] == [True, None]


def test_a_heartbeat_wakes_nobody():
    changes = []
    mirror = Mirror(changes.append)
    mirror.put(NODE, version(1))
    beat = version(2)
    beat["status"]["conditions"][0]["lastHeartbeatTime"] = "2026-01-01T00:00:00Z"
    mirror.put(NODE, beat)
    assert len(changes) == 1
