"""Replicas apart under the real scheduler, and a move that is judged by real requests."""

from tests.support.cluster import failed, field, nodes_of, stays, wait_for, wait_until_equal
from tests.support.manifests import chain, deployment, node, service, site
from tests.support.scenes import LATENCY, event_reasons, wait_until_ready

HOSTNAME = "kubernetes.io/hostname"
TRUTH = "sandbox.edgeplace.dev/"


def test_the_scheduler_lands_replicas_apart_even_where_it_would_rather_not(cluster, operator):
    """The scheduler scores the large node far above the small ones, and an empty standby above those."""
    own = {"topologyKey": HOSTNAME, "labelSelector": {"matchLabels": {"app": "shy"}}}
    preferred = {"preferredDuringSchedulingIgnoredDuringExecution": [{"weight": 100, "podAffinityTerm": own}]}
    replicas = {"two": 2, "three": 3, "six": 6}
    cluster.apply(
        site("harbour", links={"ridge": "20ms"}),
        site("ridge"),
        *(node(name, cpu="64", memory="64Gi") for name in ("harbour-1", "ridge-1")),
        *(node(name, cpu="4") for name in ("harbour-2", "harbour-3")),
        *(deployment(name, replicas=count, cpu="200m") for name, count in replicas.items()),
        deployment("shy", replicas=3, cpu="200m", affinity={"podAntiAffinity": preferred}),
        chain("app", [*replicas, "shy"], placement=LATENCY),
    )
    operator(prometheus=None)
    wait_until_ready(cluster, *replicas, "shy")
    for name in replicas:
        assert len(set(nodes_of(cluster, name))) >= 2, name
        assert "ridge-1" not in nodes_of(cluster, name), name
    assert nodes_of(cluster, "shy") == ["harbour-1", "harbour-2", "harbour-3"]


def test_a_move_to_a_node_that_is_slower_than_it_says_is_undone(cluster, operator):
    """By its EdgeSite and by every node metric it is four times as fast. It is five times as slow."""
    modest, slow = node("harbour-1", cpu="8"), node("ridge-1", cpu="8")
    modest["metadata"]["annotations"] = {f"{TRUTH}frequency": "1GHz"}
    slow["metadata"]["annotations"] = {f"{TRUTH}frequency": "4GHz", f"{TRUTH}hidden-slowdown": "20"}
    policy = {"placement": LATENCY | {"cooldown": "1s"}, "routing": {"interval": "1s"}}
    cluster.apply(
        site("harbour", frequency="1GHz", links={"ridge": "1ms"}),
        site("ridge", frequency="4GHz"),
        modest,
        deployment("web", annotations={f"{TRUTH}cycles": "100M"}),
        service("web"),
        chain("app", [{"name": "web", "cycles": "100M"}], rate=20, pattern="Calls", **policy),
    )
    operator("--rate-window", "4s")
    wait_until_ready(cluster, "web")
    cluster.sync_mesh()
    load = cluster.load("web", {"harbour": 20})

    def status(path):
        return field(cluster, "appgraph", "app", f"status.{path}")

    # A series that is younger than the window reads low, and the trial would take the rest for new demand.
    wait_for(lambda: load.report().requests > 200 and status("observedLatency"))
    cluster.apply(slow)
    wait_until_equal(lambda: nodes_of(cluster, "web"), ["ridge-1"])
    wait_until_equal(lambda: nodes_of(cluster, "web"), ["harbour-1"])
    assert [move["reason"] for move in status("moves")] == ["Planned", "BetterPlacement", "Undone"]
    assert status("undone.nodes") == ["ridge-1"]
    wait_for(lambda: "SlowerAfterMove" in event_reasons(cluster, "app"))
    wait_for(lambda: "without ridge-1" in status("services")[0]["reason"])
    stays(lambda: len(status("moves")) == 3, 3)
    assert failed(load.stop()) == []
