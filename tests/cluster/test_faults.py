"""The operator while it is killed, cut off, lied to and fought with."""

import json
import random
import socket
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import pairwise

import pytest
import requests

from tests.support.cluster import (
    condition,
    field,
    nodes_of,
    stays,
    wait_for,
    wait_for_condition,
    wait_for_rollout,
    wait_until_equal,
)
from tests.support.manifests import budget, chain, deployment, destination_rule, flow, node
from tests.support.proxy import ApiProxy
from tests.support.scenes import LATENCY, steered_app, three_nodes, users_part, wait_until_ready, weights


@pytest.fixture
def proxy(service_account, tmp_path):
    with ApiProxy(service_account, tmp_path) as running:
        yield running


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


def one_service(cluster, **pod_spec):
    cluster.apply(three_nodes(), deployment("web", **pod_spec), chain("app", ["web"], placement=LATENCY))
    wait_until_ready(cluster, "web")


@pytest.mark.timeout(1800, func_only=True)
def test_fifty_kills_change_neither_the_outcome_nor_the_restoration(cluster, operator, proxy):
    web, web_service, graph = steered_app()
    graph["spec"]["placement"] = LATENCY | {"cooldown": "0s", "maxMoves": 1}
    graph["spec"]["sources"][0]["rate"] = 20
    graph["spec"]["services"] += [{"name": "db"}, {"name": "cache"}]
    graph["spec"]["flows"] += [flow("web", "db"), flow("db", "cache", "1M")]
    owned = [web, deployment("db"), deployment("cache"), destination_rule("mine", host="web")]
    # Without ridge-2, which is as good as ridge-1, only one outcome is right.
    cluster.apply(three_nodes()[:-1], owned, web_service, budget("cap", averagePower="0.01W", window="1000h"))

    def state():
        return [users_part(cluster.get(item["kind"], item["metadata"]["name"])) for item in owned]

    def outcome():
        return [nodes_of(cluster, name) for name in ("web", "db", "cache")]

    def queue():
        return field(cluster, "energybudget", "cap", "status.queueJoules") or 0

    def energy_on_record():
        """The queue plus what the budget has allowed. Draining keeps it level; only a loss can lower it."""
        status = field(cluster, "energybudget", "cap", "status")
        return round(status["queueJoules"] + 0.01 * status["accountedSeconds"], 6)

    def delete_app():
        cluster.kubectl("delete", "appgraph", "app", "--wait=false")

    def ready():
        return condition(cluster, "appgraph", "app", "Ready").get("status") == "True"

    def gone():
        return cluster.get("appgraph", "app") is None

    original, rng, energies = state(), random.Random(7), []

    def kill_until(done):
        """Each life ends just before or just after one of its first writes, picked at random."""
        while not done():
            points = iter(range(rng.randint(1, 7), -1000, -1))
            process = operator("--no-leader-elect", kubeconfig=proxy.kubeconfig, prometheus=None)
            proxy.around_write = lambda: next(points) == 0 and not process.kill()  # noqa: B023
            wait_for(lambda: not process.running or done(), interval=0.05)  # noqa: B023
            process.kill()
            energies.append(energy_on_record())

    undisturbed = operator()
    cluster.apply(graph)
    wait_until_ready(cluster, "web", "db", "cache")
    wait_for(queue)
    expected = outcome()
    delete_app()
    wait_for(gone)
    undisturbed.stop()

    while len(energies) < 50:
        wait_for_rollout(cluster, "web", "db", "cache")
        cluster.apply(graph)
        kill_until(ready)
        wait_until_equal(outcome, expected)
        delete_app()
        kill_until(gone)
        assert state() == original
    assert all(later >= earlier - 1e-5 for earlier, later in pairwise(energies)), energies
    assert energies[-1] > energies[0] > 0


def test_one_of_two_replicas_writes_and_the_other_takes_over_within_30_seconds(cluster, operator):
    leader = operator("-v")
    wait_for(lambda: "leading" in leader.log())
    standby = operator("-v")
    wait_for(lambda: "standing by" in standby.log())
    one_service(cluster)
    assert "written" in leader.log()
    assert "written" not in standby.log()

    leader.kill()
    cluster.kubectl("cordon", "harbour-1")
    wait_until_equal(lambda: nodes_of(cluster, "web"), ["ridge-1"], timeout=30)


def test_pods_land_on_a_standby_and_get_requests_with_no_operator(cluster, operator):
    running = operator()
    web, web_service, _ = steered_app()
    hasty = [
        {
            "key": "node.kubernetes.io/unreachable",
            "operator": "Exists",
            "effect": "NoExecute",
            "tolerationSeconds": 0,
        }
    ]
    web["spec"]["template"]["spec"]["tolerations"] = hasty
    cluster.apply(
        three_nodes(),
        node("valley-1"),
        web,
        web_service,
        chain("app", [{"name": "web", "route": {}, "replicaSpread": "Any"}], placement=LATENCY),
    )
    wait_until_ready(cluster, "web")
    standbys = field(cluster, "appgraph", "app", "status.services")[0]["standbys"]
    running.kill()
    cluster.stop_node("harbour-1")
    wait_for(lambda: len(found := nodes_of(cluster, "web")) == 2 and set(found) <= set(standbys))
    cluster.sync_mesh()
    report = cluster.load("web", {"harbour": 20}, seconds=1).wait()
    assert report.served["ridge"] == report.requests > 0


def test_it_outlasts_a_restart_of_the_api_server(cluster, operator):
    running = operator()
    one_service(cluster)
    cluster.restart_api_server(compact=True)
    cluster.kubectl("cordon", "harbour-1")
    wait_until_equal(lambda: nodes_of(cluster, "web"), ["ridge-1"])
    assert running.running


def test_a_node_deleted_while_the_watch_had_expired_is_noticed(cluster, operator, proxy):
    operator(kubeconfig=proxy.kubeconfig)
    one_service(cluster)
    # A list that the cut caught would be tried again, and find the deletion before the watch could expire.
    wait_for(lambda: proxy.only_watches("/api/v1/nodes"))
    proxy.cut()
    cluster.kubectl("delete", "node", "harbour-1")
    cluster.restart_api_server(compact=True)
    proxy.is_cut = False
    wait_for(lambda: "/api/v1/nodes" in proxy.expired_watches)
    wait_until_equal(lambda: field(cluster, "edgesite", "harbour", "status.nodes"), 0)
    wait_for(lambda: field(cluster, "appgraph", "app", "status.services")[0]["nodes"][0].startswith("ridge"))


def test_a_kind_that_lost_every_object_while_the_watch_had_expired_is_noticed(cluster, operator, proxy):
    operator(kubeconfig=proxy.kubeconfig)
    cluster.apply(three_nodes())
    wait_until_equal(lambda: field(cluster, "edgesite", "ridge", "status.nodes"), 2)
    wait_for(lambda: proxy.only_watches("/api/v1/nodes"))
    proxy.cut()
    cluster.kubectl("delete", "nodes", "--all")
    cluster.restart_api_server(compact=True)
    proxy.is_cut = False
    wait_until_equal(lambda: field(cluster, "edgesite", "ridge", "status.nodes"), 0)


@pytest.mark.parametrize("status", [409, 429])
def test_conflicts_and_throttling_only_slow_it_down(cluster, operator, proxy, status):
    proxy.refusing_with = status
    operator(kubeconfig=proxy.kubeconfig)
    one_service(cluster)
    assert nodes_of(cluster, "web") == ["harbour-1"]
    assert len(field(cluster, "appgraph", "app", "status.moves")) == 1
    assert proxy.refused > 2


def test_a_write_that_admission_refuses_is_reported_and_tried_again(cluster, operator):
    name = f"frozen-{cluster.namespace}"
    rule = {
        "apiGroups": ["apps"],
        "apiVersions": ["v1"],
        "operations": ["UPDATE"],
        "resources": ["deployments"],
    }
    check = {"expression": f"request.namespace != '{cluster.namespace}'", "message": "change freeze"}
    head = {"apiVersion": "admissionregistration.k8s.io/v1", "metadata": {"name": name}}
    policy = head | {
        "kind": "ValidatingAdmissionPolicy",
        "spec": {"matchConstraints": {"resourceRules": [rule]}, "validations": [check]},
    }
    binding = head | {
        "kind": "ValidatingAdmissionPolicyBinding",
        "spec": {"policyName": name, "validationActions": ["Deny"]},
    }
    cluster.apply(policy, binding, three_nodes(), deployment("web"), chain("app", ["web"], placement=LATENCY))
    wait_for(
        lambda: cluster.kubectl("label", "deploy", "web", "a=b", "--dry-run=server", check=False).returncode
    )
    operator()
    wait_for(lambda: "change freeze" in condition(cluster, "appgraph", "app", "Ready").get("message", ""))
    cluster.kubectl("delete", "validatingadmissionpolicybinding", name)
    wait_until_ready(cluster, "web")


@contextmanager
def unreliable_prometheus(real):
    """Passes queries on, until `fault` is set to a body to answer with, or to "hang"."""
    released = threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            if server.fault == "hang":
                released.wait(30)
                return
            body = (
                server.fault.encode() if server.fault else requests.get(real + self.path, timeout=30).content
            )
            self.send_response(200)
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.fault = None
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        released.set()
        server.shutdown()


def every_value(value):
    labels = {"node": "harbour-1", "destination_service_name": "web"}
    return json.dumps({"status": "success", "data": {"result": [{"metric": labels, "value": [0, value]}]}})


def test_weights_hold_while_prometheus_hangs_lies_or_is_down(cluster, operator):
    def fresh():
        return condition(cluster, "appgraph", "app", "MetricsFresh")

    def holds(reason):
        wait_until_equal(lambda: (fresh()["status"], fresh()["reason"]), ("False", reason))
        held = weights(cluster)
        assert held["ridge"] > 25
        stays(lambda: weights(cluster) == held, 2)

    with unreliable_prometheus(cluster.prometheus) as prometheus:
        url = f"http://127.0.0.1:{prometheus.server_port}"
        running = operator("--rate-window=5s", "--prometheus-timeout=2s", prometheus=url)
        cluster.apply(three_nodes(), steered_app())
        wait_until_ready(cluster, "web")
        cluster.load("web", {"harbour": 60})
        wait_for(lambda: weights(cluster).get("ridge", 0) > 35)
        unavailable = [
            "hang",
            "<html>Sign in</html>",
            '{"status": "success"}',
            '{"data": {"result": [[], 7]}}',
        ]
        for fault in [*unavailable, every_value("NaN"), every_value("-1e30")]:
            prometheus.fault = fault
            holds("PrometheusUnavailable" if fault in unavailable else "MetricsMissing")
            prometheus.fault = None
            wait_until_equal(lambda: fresh()["reason"], "Measured")
        running.stop()

    # Even a new process, with nothing in memory, holds.
    cluster.stop_prometheus()
    operator("--rate-window=5s")
    holds("PrometheusUnavailable")
    cluster.start_prometheus()
    wait_for_condition(cluster, "appgraph", "app", "MetricsFresh")


def test_routing_starts_by_itself_once_istio_is_installed(cluster, operator):
    cluster.remove_istio()
    operator()
    cluster.apply(three_nodes(), steered_app())
    wait_for_condition(cluster, "appgraph", "app", "Placed")
    assert condition(cluster, "appgraph", "app", "Routed")["reason"] == "IstioMissing"
    cluster.install_istio()
    wait_until_ready(cluster, "web")
    # It watches the new kind too: a deleted rule comes back.
    cluster.kubectl("delete", "destinationrule", "edgeplace-web", "--wait=false")
    wait_for(lambda: cluster.get("destinationrule", "edgeplace-web"))


def test_liveness_fails_while_the_control_loop_is_stalled(cluster, operator, proxy):
    address = free_address()

    def health():
        try:
            return requests.get(f"http://{address}/healthz", timeout=10).status_code
        except requests.ConnectionError:
            return None

    operator("--listen", address, "--stall-timeout=4s", kubeconfig=proxy.kubeconfig)
    one_service(cluster)
    wait_until_equal(health, 200)
    proxy.holding_writes = True
    cluster.kubectl("cordon", "harbour-1")
    wait_until_equal(health, 503)
    proxy.holding_writes = False
    wait_until_equal(health, 200)


def test_reapplies_new_images_and_scaling_are_kept_and_start_no_fight(cluster, operator):
    operator()
    one_service(cluster)

    def settles(generations):
        wait_until_ready(cluster, "web")
        stays(lambda: field(cluster, "deployment", "web", "metadata.generation") == generations, 2)

    cluster.apply(deployment("web"))
    settles(2)
    cluster.kubectl("set", "image", "deployment/web", "main=example.org/web:2")
    settles(3)
    cluster.kubectl("scale", "deployment/web", "--replicas=3")
    settles(4)
    assert nodes_of(cluster, "web") == ["harbour-1"] * 3

    # The user now keeps it off harbour, with a rule that replaces the list that the pin is in.
    elsewhere = {"key": "topology.kubernetes.io/zone", "operator": "NotIn", "values": ["harbour"]}
    required = {"nodeSelectorTerms": [{"matchExpressions": [elsewhere]}]}
    affinity = {"nodeAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": required}}
    cluster.apply(deployment("web", replicas=3, affinity=affinity))
    wait_until_equal(lambda: field(cluster, "deployment", "web", "metadata.generation"), 6)
    settles(6)
    assert all(name.startswith("ridge") for name in nodes_of(cluster, "web"))
    cluster.kubectl("delete", "appgraph", "app", "--timeout=120s")
    assert field(cluster, "deployment", "web", "spec.template.spec.affinity") == affinity
    assert field(cluster, "deployment", "web", "spec.replicas") == 3


def test_it_yields_to_a_gitops_tool_that_keeps_reverting(cluster, operator):
    operator()
    one_service(cluster)
    reverts = 0

    def revert_until_it_yields():
        nonlocal reverts
        if field(cluster, "deployment", "web", "spec.template.spec.affinity"):
            # It conflicts if the Deployment's controller writes meanwhile, and is then tried again.
            replaced = cluster.kubectl("replace", "-f", "-", stdin=json.dumps(deployment("web")), check=False)
            assert replaced.returncode == 0, replaced.stderr
            reverts += 1
        return condition(cluster, "appgraph", "app", "Ready")["reason"] == "Conflict"

    wait_for(revert_until_it_yields)
    wait_for_rollout(cluster, "web")
    stays(lambda: not field(cluster, "deployment", "web", "spec.template.spec.affinity"), 3)
    assert reverts == 3


def test_an_app_cannot_reach_into_another_namespace_and_shards_keep_to_theirs(cluster, operator):
    other = f"{cluster.namespace}-other"
    cluster.kubectl("create", "namespace", other)
    cluster.kubectl("apply", "-n", other, "-f", "-", stdin=json.dumps(deployment("theirs", other)))
    cluster.kubectl("apply", "-n", other, "-f", "-", stdin=json.dumps(chain("app", ["theirs"], other)))
    operator("--namespace", cluster.namespace)
    cluster.apply(chain("greedy", ["theirs"]))
    one_service(cluster)
    assert wait_for_condition(cluster, "appgraph", "greedy", "Ready", "False")["reason"] == "WorkloadNotFound"
    assert field(cluster, "deployment", "theirs", "metadata.generation", other) == 1
    assert field(cluster, "appgraph", "app", "status", other) is None

    operator("--namespace", other)
    wait_for_condition(cluster, "appgraph", "app", "Ready", namespace=other)
