"""What deploy/ installs, against the real API server and Prometheus."""

import json
import math
import re
import shutil
import socket
import subprocess
import sys
from itertools import product

import pytest
import requests
import yaml
from kubernetes import client, config

from edgeplace.kube import Api, ApiError
from edgeplace.snapshot.frequency import Cap, CapReport
from edgeplace_lab.sandbox import programs
from edgeplace_lab.sandbox.background import EDGEPLACE
from tests.support import manifests
from tests.support.cluster import (
    field,
    free_port,
    route_service_to,
    wait_for,
    wait_for_condition,
    wait_for_rollout,
    wait_for_webhook,
)
from tests.support.deploy import CHART, DEPLOY, ROOT, by_name, operator_pod, run

HOME = "edgeplace-system"


@pytest.fixture
def port():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        return taken.getsockname()[1]


def test_the_base_is_admitted_under_restricted_pod_security(cluster):
    cluster.apply(manifests.node("harbour-1"))
    applied = cluster.kubectl("apply", "-k", DEPLOY / "base")

    assert applied.stderr == ""
    wait_for_rollout(cluster, "edgeplace", namespace=HOME)
    refused = cluster.kubectl("run", "lax", "--image=example.org/lax", "-n", HOME, check=False)
    assert 'violates PodSecurity "restricted' in refused.stderr


def test_helm_installs_two_replicas_at_two_sites_and_uninstalls(cluster):
    cluster.apply(manifests.node("harbour-1", cpu="32", memory="64Gi"), manifests.node("ridge-1"))
    wait_for(lambda: not any(node["spec"].get("taints") for node in cluster.items("nodes")))
    cluster.kubectl("apply", "-f", DEPLOY / "base/namespace.yaml")
    helm = (programs.helm(), f"--kubeconfig={cluster.kubeconfig}", f"--namespace={HOME}")
    run(
        *helm,
        "install",
        "edgeplace",
        CHART,
        "--set=crds=false,replicas=2,agent.enabled=true,dashboards.enabled=true",
    )

    wait_for_rollout(cluster, "edgeplace", namespace=HOME)
    assert {pod["spec"]["nodeName"] for pod in cluster.items("pods", namespace=HOME)} == {
        "harbour-1",
        "ridge-1",
    }
    wait_for(
        lambda: field(cluster, "daemonset", "edgeplace-agent", "status.numberReady", "edgeplace-agent") == 2
    )
    run(*helm, "uninstall", "edgeplace")
    assert cluster.get("clusterrole", "edgeplace") is None


def test_an_agent_may_write_only_its_annotation_on_its_own_node(cluster, service_account):
    cluster.apply(manifests.node("harbour-1"), manifests.node("ridge-1"))
    cluster.kubectl("apply", "-k", DEPLOY / "agent")
    on_harbour = (
        "get",
        "pods",
        "-n",
        "edgeplace-agent",
        "--field-selector=spec.nodeName=harbour-1",
        "-o",
        "name",
    )
    pod = wait_for(lambda: cluster.kubectl(*on_harbour).stdout.strip().removeprefix("pod/"))
    binding = ("--bound-object-kind=Pod", f"--bound-object-name={pod}")
    token = cluster.kubectl("create", "token", "edgeplace-agent", "-n", "edgeplace-agent", *binding).stdout
    tokens = {"agent": token, "operator": cluster.kubectl("create", "token", "edgeplace", "-n", HOME).stdout}

    def refusal(who, node, patch):
        configuration = client.Configuration()
        config.load_kube_config(str(cluster.kubeconfig), client_configuration=configuration)
        configuration.refresh_api_key_hook = None
        configuration.api_key = dict.fromkeys(configuration.api_key, f"Bearer {tokens[who].strip()}")
        try:
            Api(configuration).request("PATCH", f"/api/v1/nodes/{node}", patch, {"dryRun": "All"})
        except ApiError as error:
            return str(error)
        return ""

    wait_for(lambda: "only its own Node" in refusal("agent", "ridge-1", CapReport.patch(CapReport())))
    assert refusal("agent", "harbour-1", CapReport.patch(CapReport())) == ""
    assert refusal("operator", "ridge-1", Cap.patch(Cap(ratio=0.5, until=0))) == ""
    others = [
        {"spec": {"unschedulable": True}},
        *({"metadata": {part: {"a": "b"}}} for part in ("labels", "annotations")),
    ]
    for who, patch in product(tokens, others):
        assert "only its own annotations" in refusal(who, "harbour-1", patch)


def test_the_kind_example_is_routed_on_kinds_nodes(cluster, operator):
    entries = yaml.safe_load((ROOT / "kind-config.yaml").read_text())["nodes"]
    cluster.apply(manifests.node(f"kind-{i}", labels=entry["labels"]) for i, entry in enumerate(entries))
    operator()
    cluster.kubectl("apply", "-f", DEPLOY / "kind/hello.yaml")

    wait_for_condition(cluster, "appgraph", "hello", "Ready")
    assert field(cluster, "appgraph", "hello", "status.weights.hello.harbour.harbour") > 50
    assert cluster.get("destinationrule", "edgeplace-hello")


def test_every_dashboard_query_gets_data(cluster, operator, port):
    cluster.add_scrape_target("edgeplace", port)
    cluster.set_battery("harbour", 80, 120)
    battery = {
        "capacity": "1kWh",
        "charge": {"query": 'victron_state_of_charge{site="harbour"}'},
        "harvest": {"query": 'victron_dc_pv_power_watts{site="harbour"}'},
    }
    api = {"name": "api", "cycles": "10M", "sites": 2, "route": {}}
    cluster.apply(
        manifests.node("harbour-1"),
        manifests.node("ridge-1"),
        manifests.site("harbour", links={"ridge": "2ms"}, battery=battery),
        manifests.deployment("api", replicas=2),
        manifests.service("api"),
        manifests.chain("shop", [api], pattern="Calls", deadline="1s", routing={"interval": "1s"}),
        manifests.budget("shop", averagePower="40W", window="1h"),
    )
    operator(f"--listen=127.0.0.1:{port}")
    wait_for_condition(cluster, "appgraph", "shop", "Ready")
    cluster.load("api", {"harbour": 10})

    dashboards = [json.loads(path.read_text()) for path in (DEPLOY / "monitoring/dashboards").glob("*.json")]
    queries = {
        target["expr"] for each in dashboards for panel in each["panels"] for target in panel["targets"]
    }
    for variable in (variable for each in dashboards for variable in each["templating"]["list"][1:]):
        series, label = variable["query"].removeprefix("label_values(").removesuffix(")").rsplit(", ", 1)
        queries.add(f"count by ({label}) ({series}) unless count by ({label}) (vector(1))")
    assert len(dashboards) == 5

    def all_have_data():
        for promql in sorted(queries):
            asked = re.sub(r"\$\w+", ".*", promql.replace("$__rate_interval", "5m"))
            if any(math.isfinite(value) for _, value in cluster.query(asked)):
                queries.remove(promql)
        assert not queries
        return True

    wait_for(lambda: cluster.query("edgeplace_leader"), "the first scrape")
    # A rate needs a solve to happen between two scrapes.
    cluster.kubectl("patch", "appgraph", "shop", "--type=merge", "-p", '{"spec": {"deadline": "2s"}}')
    wait_for(all_have_data, interval=1)


def test_the_wheel_runs_as_the_image_would_with_no_extras(cluster, service_account, tmp_path, port):
    uv = shutil.which("uv") or pytest.fail("this test needs uv on PATH, where `make test` puts it")
    home = tmp_path / "installed"
    run(uv, "build", "--wheel", "--out-dir", tmp_path, ROOT)
    run(
        uv,
        "export",
        "--frozen",
        "--no-default-groups",
        "--no-emit-project",
        "-o",
        tmp_path / "locked.txt",
        cwd=ROOT,
    )
    run(uv, "venv", "--python", sys.executable, home)
    run(uv, "pip", "install", "--python", home, "-r", tmp_path / "locked.txt")
    run(uv, "pip", "install", "--python", home, "--no-deps", next(tmp_path.glob("*.whl")))
    environment = {
        "PATH": str(home / "bin"),
        "KUBECONFIG": str(service_account),
        "EDGEPLACE_LEASE_NAMESPACE": HOME,
        "NUMBA_CACHE_DIR": str(tmp_path / "numba"),
    }
    outside = {"cwd": tmp_path, "env": environment}

    assert by_name(run("edgeplace", "crds", **outside)).keys() == {
        ("CustomResourceDefinition", f"{path.stem}.edgeplace.dev") for path in (ROOT / "crds").iterdir()
    }
    printing = ("manifests", "--image=example.org/edgeplace:1")
    assert run("edgeplace", *printing, **outside) == run(*EDGEPLACE, *printing)
    example = ROOT / "examples/harbour.yaml"
    planned = json.loads(run(programs.kubectl(), "edgeplace", "plan", "-f", example, "-o", "json", **outside))
    assert planned["apps"][0]["placement"] == {"decode": ["harbour-1"], "detect": ["cloud-1"]}

    compile_, container = (operator_pod()[part][0] for part in ("initContainers", "containers"))
    assert f"CMD {json.dumps(container['args'][:2])}" in (DEPLOY / "Dockerfile").read_text()
    run(*compile_["command"], **outside)
    assert list((tmp_path / "numba").rglob("*.nbc"))
    assert not list((home / "lib").rglob("*.nbc"))

    arguments = [argument.replace(":8080", f"127.0.0.1:{port}") for argument in container["args"]]
    arguments = [argument.replace(":9443", f"127.0.0.1:{free_port()}") for argument in arguments]
    route_service_to(cluster, "127.0.0.1")
    with subprocess.Popen(["edgeplace", *arguments], **outside) as process:
        try:
            cluster.kubectl("apply", "-f", example)
            wait_for_condition(cluster, "appgraph", "watch", "Ready")
            wait_for_webhook(cluster)
            for probe in ("livenessProbe", "readinessProbe"):
                assert requests.get(
                    f"http://127.0.0.1:{port}{container[probe]['httpGet']['path']}", timeout=30
                ).ok
            process.terminate()
            assert process.wait(60) == 0
        finally:
            process.kill()


def test_kube_prometheus_may_find_the_operator_and_the_proxies_and_no_more(cluster):
    cluster.kubectl("apply", f"--filename={DEPLOY / 'base/namespace.yaml'}")
    cluster.kubectl("apply", f"--filename={DEPLOY / 'kube-prometheus/rbac.yaml'}")

    def may_list(resource, namespace):
        question = ("auth", "can-i", "list", resource, f"--namespace={namespace}")
        account = "--as=system:serviceaccount:monitoring:prometheus-k8s"
        return cluster.kubectl(*question, account, check=False).returncode == 0

    wait_for(lambda: may_list("pods", "shop") and may_list("endpointslices", "edgeplace-system"))
    assert may_list("services", "edgeplace-system")
    assert not may_list("services", "shop")
    assert not may_list("secrets", "edgeplace-system")
