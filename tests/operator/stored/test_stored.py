"""What any release has stored in a cluster must open in this one."""

from pathlib import Path

import pytest
import yaml

from tests.support.manifests import deployment
from tests.support.world import World

RELEASES = sorted(Path(__file__).parent.glob("*.yaml"))


def opened(path):
    world = World(*yaml.safe_load_all(path.read_text()))
    world.now += 60
    return world


@pytest.mark.parametrize("path", RELEASES, ids=lambda path: path.stem)
def test_statuses_open_whole_and_records_restore_the_users_objects(path):
    world = opened(path)
    snapshot = world.snapshot()
    for resource in (*snapshot.apps.values(), *snapshot.sites.values(), *snapshot.budgets.values()):
        assert not resource.problems
        assert resource.raw_status.items() <= resource.status.to_json().items()
        assert resource.status.conditions

    del world.objects["AppGraph", "app"]
    world.step()
    assert world.spec("Deployment", "web") == deployment("web", replicas=2, cpu="1")["spec"]
    assert world.spec("DestinationRule", "mine") == {
        "host": "web",
        "trafficPolicy": {"tls": {"mode": "ISTIO_MUTUAL"}},
    }


def test_a_workload_pinned_by_a_later_release_is_left_alone():
    world = opened(RELEASES[-1])
    world.patch(
        "Deployment", "web", {"metadata": {"annotations": {"edgeplace.dev/placement": '{"version": 99}'}}}
    )
    world.patch("Node", "harbour-1", {"spec": {"unschedulable": True}})
    assert "Deployment" not in {write.kind for write in world.step()}
    assert "cannot read" in world.status().services[0].reason
