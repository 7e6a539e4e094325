"""What could not be read of an object is never taken for absent."""

from edgeplace.observe.cache import Cache
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.snapshot.kinds import KINDS
from tests.support.api import Lists, at_version
from tests.support.manifests import NOT_READY, chain, deployment, node, site
from tests.support.world import World


class WatchedWorld(World):
    """It is read as the operator reads a cluster."""

    def snapshot(self):
        cache = Cache()
        for kind in KINDS.values():
            cache.refresh(kind, Lists(0))
        for manifest in self.objects.values():
            cache.put(KINDS[manifest["kind"]], at_version(manifest, 1))
        return Snapshot(cache.records(), self.readings, self.now)


def world_with(*others):
    sites = site("harbour", links={"ridge": "5ms"}), node("harbour-1"), node("ridge-1")
    return WatchedWorld(
        *sites, deployment("web"), chain("app", ["web"], placement={"objective": "Latency"}), *others
    )


def test_no_pod_is_sent_to_a_node_whose_taints_cannot_be_read():
    assert world_with(node("harbour-1", taints="odd")).settle() == [("web", "ridge-1")]


def test_no_pod_is_sent_beside_one_whose_requests_cannot_be_read():
    spec = deployment("odd", cpu="1e100", nodeName="harbour-1")["spec"]["template"]["spec"]
    pod = {"kind": "Pod", "metadata": {"name": "odd"}, "spec": spec}
    assert world_with(pod).settle() == [("web", "ridge-1")]


def test_pods_stay_on_a_node_that_cannot_be_read_until_it_is_lost():
    world = world_with()
    world.settle()
    world.patch("Node", "harbour-1", {"spec": {"taints": "odd"}})
    assert world.settle() == []
    world.patch("Node", "harbour-1", NOT_READY)
    assert world.settle() == [("web", "ridge-1")]


def test_a_workload_that_cannot_be_read_is_not_moved_and_the_field_is_named():
    world = world_with(deployment("web", replicas=20_000))
    assert world.settle() == []
    assert "cannot be read, spec.replicas" in world.status().services[0].reason


def test_a_disruption_budget_whose_selector_cannot_be_read_covers_its_namespace():
    selector = {"matchLabels": {"app": "other"}, "matchExpressions": [{"key": "a", "operator": "Like"}]}
    pdb = {"kind": "PodDisruptionBudget", "metadata": {"name": "odd"}, "spec": {"selector": selector}}
    (found,) = world_with(pdb).snapshot().disruption_budgets.values()
    assert [found.covers(namespace, {"app": "web"}) for namespace in ("default", "other")] == [True, False]


def test_a_bad_field_of_a_status_is_mended_and_the_rest_is_remembered():
    world = world_with()
    world.settle()
    before = world.objects["AppGraph", "app"]["status"]
    world.patch("AppGraph", "app", {"status": {"observedLatency": "slow"}})
    world.settle()
    assert world.objects["AppGraph", "app"]["status"] == before
