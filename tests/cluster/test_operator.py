"""The operator's main job, on the real control plane."""

import json
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

from edgeplace.api.appgraph import PLACEMENT_ALGORITHMS
from tests.support.cluster import (
    condition,
    failed,
    field,
    nodes_of,
    pods,
    stays,
    wait_for,
    wait_for_condition,
    wait_for_rollout,
    wait_until_equal,
)
from tests.support.manifests import budget, chain, deployment, destination_rule, flow, job, node, site
from tests.support.scenes import (
    LATENCY,
    event_reasons,
    steered_app,
    three_nodes,
    users_part,
    versions,
    wait_until_ready,
    weights,
)

HARBOUR = Path(__file__).parents[2] / "examples/harbour.yaml"


def edgeplace(cluster, *arguments):
    command = [sys.executable, "-m", "edgeplace", *arguments, "-n", cluster.namespace]
    return subprocess.run(command, env=cluster.environment, capture_output=True, text=True, check=True).stdout


def test_the_worked_example_lands_where_plan_says(cluster, operator):
    running = operator()
    cluster.kubectl("apply", "-f", HARBOUR)
    cluster.kubectl("wait", "--for=condition=Ready", "appgraph/watch", "--timeout=120s")
    assert (nodes_of(cluster, "decode"), nodes_of(cluster, "detect")) == (["harbour-1"], ["cloud-1"])
    assert "64.004ms" in cluster.kubectl("get", "edgeplace").stdout

    plan = json.loads(edgeplace(cluster, "plan", "-o", "json"))
    assert plan["apps"][0]["placement"] == {"decode": ["harbour-1"], "detect": ["cloud-1"]}
    assert plan["patches"] == []
    assert running.stop() == 0
    assert {json.loads(line)["level"] for line in running.log().splitlines()} == {"info"}


def test_services_leave_a_cordoned_node_and_a_lost_one(cluster, operator):
    operator()
    cluster.apply(three_nodes(), deployment("web"), chain("app", ["web"], placement=LATENCY))
    wait_until_ready(cluster, "web")
    assert nodes_of(cluster, "web") == ["harbour-1"]

    cluster.kubectl("cordon", "harbour-1")
    wait_until_equal(lambda: nodes_of(cluster, "web"), ["ridge-1"])
    cluster.stop_node("ridge-1")
    wait_until_equal(lambda: nodes_of(cluster, "web"), ["ridge-2"])
    # The pod on the lost node never finishes terminating, and is not waited for.
    wait_until_ready(cluster, "web")
    assert len(pods(cluster, "web")) == 2
    moves = field(cluster, "appgraph", "app", "status.moves")
    assert [move["reason"] for move in moves] == ["Planned", "NodeCordoned", "NodeLost"]
    wait_for(lambda: "Moved" in event_reasons(cluster, "app"))


def test_a_steady_cluster_gets_no_writes_even_from_a_restart(cluster, operator):
    first = operator()
    cluster.apply(three_nodes(), steered_app(), budget("cap", averagePower="100W"))
    wait_until_ready(cluster, "web")
    wait_for_condition(cluster, "energybudget", "cap", "WithinBudget")
    wait_for(lambda: field(cluster, "energybudget", "cap", "status.leastPower"))
    wait_for(lambda: "found" in field(cluster, "appgraph", "app", "status.services")[0]["reason"])
    wait_for(
        lambda: (
            field(cluster, "energybudget", "cap", "status.power")
            == field(cluster, "appgraph", "app", "status.power")
        )
    )
    before = versions(cluster)

    def untouched():
        assert versions(cluster) == before
        return True

    stays(untouched, 6)
    first.stop()
    second = operator()
    wait_for(lambda: "leading" in second.log())
    stays(untouched, 8)


@pytest.mark.parametrize("mechanism", ["Locality", "Subsets"])
def test_requests_follow_the_weights_and_none_fails(cluster, operator, mechanism):
    running = operator("--rate-window", "5s")
    cluster.apply(three_nodes(), steered_app(mechanism=mechanism))
    wait_until_ready(cluster, "web")
    assert [name.partition("-")[0] for name in nodes_of(cluster, "web")] == ["harbour", "ridge"]
    assert weights(cluster)["harbour"] >= 99

    cluster.sync_mesh()
    load = cluster.load("web", {"harbour": 60}, via="sidecar")
    wait_for(lambda: weights(cluster).get("ridge", 0) > 30)
    running.stop()  # So that the weights stand still while they are compared.
    cluster.sync_mesh()
    before = load.take().requests
    wait_for(lambda: load.report().requests > before + 400)
    assert failed(load.stop()) == []
    settled = load.take()
    assert 100 * settled.served["ridge"] / settled.requests == pytest.approx(
        weights(cluster)["ridge"], abs=10
    )
    assert field(cluster, "appgraph", "app", "status.observedLatency")


@pytest.mark.parametrize("mechanism", ["Locality", "Subsets"])
def test_no_request_fails_while_a_service_moves_to_another_site(cluster, operator, mechanism):
    operator()
    web, web_service, _ = steered_app()
    # With no standby to list the other site early, the move itself has to.
    policy = {"placement": LATENCY | {"enforcement": "Strict"}, "routing": {"mechanism": mechanism}}
    cluster.apply(
        three_nodes(),
        web,
        web_service,
        chain("app", [{"name": "web", "cycles": "2M", "route": {}, "replicaSpread": "Any"}], **policy),
    )
    wait_until_ready(cluster, "web")
    cluster.sync_mesh()
    load = cluster.load("web", {"harbour": 40}, via="sidecar")
    wait_for(lambda: load.report().requests > 20)
    cluster.kubectl("cordon", "harbour-1")
    wait_until_equal(lambda: weights(cluster), {"ridge": 100})
    wait_until_ready(cluster, "web")
    wait_for(lambda: load.report().served["ridge"] > 100)
    report = load.stop()
    assert report.served["harbour"] > 0
    assert failed(report) == []


def test_lyapunov_steers_too_and_stands_in_for_a_missing_model(cluster, operator):
    operator("--rate-window", "5s")
    cluster.apply(three_nodes(), steered_app(algorithm="lyapunov-il"))
    wait_until_ready(cluster, "web")
    assert condition(cluster, "appgraph", "app", "Routed")["reason"] == "ModelFallback"
    cluster.load("web", {"harbour": 60})
    wait_for(lambda: weights(cluster).get("ridge", 0) > 30)


def users_objects():
    arm_or_not = [
        {"matchExpressions": [{"key": "kubernetes.io/arch", "operator": op}]}
        for op in ("Exists", "DoesNotExist")
    ]
    affinity = {
        "nodeAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": {"nodeSelectorTerms": arm_or_not}}
    }
    web, web_service, graph = steered_app()
    web["spec"]["template"]["spec"]["affinity"] = affinity
    graph["spec"]["services"].append({"name": "db"})
    graph["spec"]["flows"].append(flow("web", "db"))
    rule = destination_rule(
        "mine", host="web", trafficPolicy={"connectionPool": {"tcp": {"maxConnections": 9}}}
    )
    return [web, deployment("db"), rule], [web_service, graph]


@pytest.mark.parametrize("undo", ["delete", "release", "recommend"])
def test_every_object_is_restored_exactly(cluster, operator, undo):
    owned, rest = users_objects()
    cluster.apply(three_nodes(), owned)

    def state():
        return [users_part(cluster.get(item["kind"], item["metadata"]["name"])) for item in owned]

    before = state()
    running = operator()
    cluster.apply(rest)
    wait_until_ready(cluster, "web", "db")
    assert all(now[0] != then[0] and now[3] is None for now, then in zip(state(), before, strict=True))

    if undo == "recommend":
        cluster.kubectl("patch", "appgraph", "app", "--type=merge", "-p", '{"spec": {"mode": "Recommend"}}')
        wait_until_equal(state, before)
        return
    if undo == "release":
        running.kill()
        assert "Deployment" in edgeplace(cluster, "release", "app")
    cluster.kubectl("delete", "appgraph", "app", "--timeout=120s")
    assert state() == before


def test_recommend_mode_writes_nothing_but_status(cluster, operator):
    web, web_service, graph = steered_app()
    graph["spec"]["mode"] = "Recommend"
    cluster.apply(three_nodes(), web, web_service, graph)
    operator()
    wait_until_ready(cluster, "web")
    assert weights(cluster)["harbour"] == 99
    assert field(cluster, "deployment", "web", "metadata.generation") == 1
    assert cluster.items("destinationrules") == []
    assert field(cluster, "appgraph", "app", "metadata.finalizers") is None


def test_bad_apps_say_why_change_nothing_and_leave_the_others_working(cluster, operator):
    operator()
    cycle = chain("cycle", ["a", "b"])
    cycle["spec"]["flows"].append(flow("b", "a"))
    faults = {
        "cycle": (cycle, "spec.flows: they form a cycle"),
        "missing": (chain("missing", ["c", "ghost"]), "spec.services[1].workload"),
        "unknown": (chain("unknown", ["d"], at="harbor"), "spec.sources[0].site: no EdgeSite or zone"),
        "island": (chain("island", ["e"], at="island"), "spec.sources[0].site: site 'island' is unreachable"),
    }
    workloads = [deployment(name) for name in (*"abcde", "web")]
    cluster.apply(
        three_nodes(),
        site("island"),
        workloads,
        [graph for graph, _ in faults.values()],
        chain("app", ["web"]),
    )
    wait_until_ready(cluster, "web")

    def says(name, words):
        assert words in wait_for_condition(cluster, "appgraph", name, "Ready", "False")["message"]
        return True

    for name, (_, words) in faults.items():
        # A graph may be seen before its Deployments, and at first blame their absence.
        wait_for(partial(says, name, words))
    assert {field(cluster, "deployment", name, "metadata.generation") for name in "abcde"} == {1}

    cluster.apply(deployment("ghost"))
    wait_until_ready(cluster, "c", "ghost", name="missing")


def test_every_algorithm_places_an_app(cluster, operator):
    operator()
    cluster.apply(three_nodes())
    for name in PLACEMENT_ALGORITHMS:
        services = [f"{name}-in", f"{name}-out"]
        workloads = [deployment(each, cpu="100m") for each in services]
        # With standbys, the scheduler would have a say in where the pods land.
        cluster.apply(
            workloads, chain(name, services, placement={"algorithm": name, "enforcement": "Strict"})
        )
    for name in PLACEMENT_ALGORITHMS:
        wait_until_ready(cluster, f"{name}-in", f"{name}-out", name=name)
        for service in field(cluster, "appgraph", name, "status.services"):
            pinned = json.loads(
                field(cluster, "deployment", service["name"], "metadata.annotations")[
                    "edgeplace.dev/placement"
                ]
            )
            wait_until_equal(partial(nodes_of, cluster, service["name"]), pinned["pin"]["nodes"])


def test_a_batch_of_jobs_runs_in_waves_around_one_that_never_fits(cluster, operator):
    operator()
    jobs = [job(f"job-{n}", cpu="1", algorithm="llffd" if n % 3 == 0 else "ffdde") for n in range(7)]
    cluster.apply(node("harbour-1", cpu="2"), node("harbour-2", cpu="2"), job("huge", cpu="64"), jobs)
    wait_until_equal(lambda: sum(item["status"].get("succeeded", 0) for item in cluster.items("jobs")), 7)
    assert field(cluster, "job", "huge", "spec.suspend") is True
    wait_until_equal(lambda: event_reasons(cluster, "huge").count("NoRoom"), 1)
    assert "FailedScheduling" not in {event["reason"] for event in cluster.items("events")}


def test_two_services_swap_full_nodes_by_way_of_a_third(cluster, operator):
    def on(name, node_name):
        preference = {
            "matchExpressions": [{"key": "kubernetes.io/hostname", "operator": "In", "values": [node_name]}]
        }
        affinity = {
            "preferredDuringSchedulingIgnoredDuringExecution": [{"weight": 1, "preference": preference}]
        }
        return deployment(name, memory="700Mi", affinity={"nodeAffinity": affinity})

    speeds = {"harbour-1": "4GHz", "harbour-2": "2GHz", "harbour-3": "100MHz"}
    hardware = [
        {"nodeSelector": {"kubernetes.io/hostname": name}, "frequency": f} for name, f in speeds.items()
    ]
    cluster.apply(site("harbour", hardware=hardware), [node(name, memory="1Gi") for name in speeds])
    cluster.apply(on("big", "harbour-2"), on("small", "harbour-1"))
    wait_for_rollout(cluster, "big", "small")
    assert nodes_of(cluster, "big") + nodes_of(cluster, "small") == ["harbour-2", "harbour-1"]

    operator()
    cluster.apply(chain("app", [{"name": "big", "cycles": "100M"}, "small"], placement=LATENCY))

    def swapped():
        big, small = nodes_of(cluster, "big"), nodes_of(cluster, "small")
        if not (big and small):
            pytest.fail("a service had no ready pod")
        return big + small == ["harbour-1", "harbour-2"]

    wait_for(swapped, interval=0.05)
    wait_until_ready(cluster, "big", "small")


def test_a_move_that_never_becomes_ready_is_rolled_back(cluster, operator):
    quota = {
        "apiVersion": "v1",
        "kind": "ResourceQuota",
        "metadata": {"name": "one"},
        "spec": {"hard": {"pods": "1"}},
    }
    web = deployment("web")
    web["spec"]["progressDeadlineSeconds"] = 2
    policy = LATENCY | {"cooldown": "0s", "moveTimeout": "3s"}
    operator()
    cluster.apply(three_nodes(), web, chain("app", [{"name": "web", "cycles": "200M"}], placement=policy))
    wait_until_ready(cluster, "web")
    before = field(cluster, "deployment", "web", "spec.template")
    # The quota leaves no room for a surge pod, which nothing that the planner reads can tell it.
    cluster.apply(quota, site("ridge", frequency="5GHz"))
    wait_for(lambda: "RolledBack" in event_reasons(cluster, "app"))
    wait_until_ready(cluster, "web")
    stays(lambda: field(cluster, "deployment", "web", "spec.template") == before, 3)
    assert nodes_of(cluster, "web") == ["harbour-1"]
