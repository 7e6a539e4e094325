"""`doctor`, `init` and `explain` against a live cluster."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from edgeplace_lab.sandbox import programs
from tests.support import manifests
from tests.support.cluster import field, wait_for, wait_for_condition, wait_for_rollout
from tests.support.deploy import DEPLOY, run


@pytest.fixture
def edgeplace(cluster):
    def call(*arguments, kubeconfig=cluster.kubeconfig):
        command = [sys.executable, "-m", "edgeplace", *arguments]
        environment = cluster.environment | {"KUBECONFIG": str(kubeconfig)}
        result = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)
        assert "Traceback" not in result.stderr
        return result

    return call


def troubles(result):
    """By check: what is not ok, and its remedy."""
    found = {}
    for each in json.loads(result.stdout)["checks"]:
        if each["level"] != "ok":
            assert each["remedy"]
            found[each["check"]] = found.get(each["check"], "") + "{level}: {message}: {remedy}\n".format(
                **each
            )
    return found


def test_doctor_names_the_remedy_for_each_fault(cluster, edgeplace, service_account, tmp_path):
    cluster.apply(manifests.node("harbour-1", region=None), manifests.node("ridge-1"))
    cluster.kubectl("delete", "crd", "energybudgets.edgeplace.dev")
    cluster.kubectl("delete", "rolebinding", "edgeplace", "-n", "edgeplace-system")
    cluster.remove_istio()
    queries = tmp_path / "queries.yaml"
    queries.write_text("nodeBusy: no_such_series")

    result = edgeplace("doctor", "-o", "json", "--prometheus-url", cluster.prometheus, "--queries", queries)

    found = troubles(result)
    assert result.returncode == 1
    assert "missing: energybudgets.edgeplace.dev: edgeplace crds | kubectl apply" in found["CRDs"]
    assert "may not create leases.coordination.k8s.io" in found["Permissions"]
    assert "deploy/base/rbac.yaml" in found["Permissions"]
    assert "kubectl label node harbour-1 topology.kubernetes.io/region=" in found["Node labels"]
    assert "node_exporter" in found["Node metrics"]
    assert "istioctl install" in found["Istio"]

    cluster.kubectl("apply", "--server-side", "--force-conflicts", "-f", "-", stdin=edgeplace("crds").stdout)
    assert "CRDs" not in troubles(edgeplace("doctor", "-o", "json"))


def test_doctor_says_what_the_mesh_config_does_to_weights(cluster, edgeplace):
    mesh = {
        "defaultDestinationRuleExportTo": ["."],
        "localityLbSetting": {"enabled": True, "failoverPriority": ["tier"]},
        "defaultTrafficPolicy": {"connectionPool": {"tcp": {"maxConnections": 9}}},
    }
    metadata = {"name": "istio", "labels": {"istio.io/rev": "default"}}
    config = {
        "apiVersion": "v1",
        "kind": "ConfigMap",
        "metadata": metadata,
        "data": {"mesh": json.dumps(mesh)},
    }
    cluster.apply(manifests.node("harbour-1"), config, manifests.deployment("istiod"))
    cluster.apply(manifests.chain("app", [{"name": "web", "route": {}}]))
    wait_for_rollout(cluster, "istiod")

    found = troubles(edgeplace("doctor", "-o", "json"))["MeshConfig"]
    for words in ("defaultDestinationRuleExportTo", "localityLbSetting.failoverPriority", "connectionPool"):
        assert words in found


def test_doctor_gets_as_far_as_a_user_with_no_rights_may(cluster, edgeplace):
    result = edgeplace("doctor", "-o", "json", kubeconfig=cluster.service_account_kubeconfig("default"))

    assert result.returncode == 1
    assert "your own account may not" in troubles(result)["Permissions"]


def test_a_running_app_is_drafted_from_its_traffic_recommended_on_and_explained(cluster, edgeplace, operator):
    def program(name, **notes):
        annotations = {
            f"sandbox.edgeplace.dev/{key}": value for key, value in {"cycles": "4M", **notes}.items()
        }
        return [manifests.deployment(name, annotations=annotations), manifests.service(name)]

    cluster.apply(
        manifests.node("harbour-1"),
        manifests.node("ridge-1"),
        manifests.site("harbour"),
        manifests.site("ridge", links={"harbour": "5ms"}),
    )
    cluster.apply(program("web", calls="[{service: db, perRequest: 2}]"), program("db"))
    wait_for_rollout(cluster, "web", "db")
    operator("--rate-window=10s")
    cluster.load("web", {"ridge": 20})
    here, metrics = ("-n", cluster.namespace), ("--prometheus-url", cluster.prometheus, "--rate-window=10s")

    blind = edgeplace("init", *here)
    assert "no calls" in blind.stderr
    assert "--prometheus-url" in blind.stderr
    wait_for(lambda: cluster.query('count_over_time(istio_requests_total{source_workload="web"}[1m]) > 12'))
    drafted = edgeplace("init", *here, *metrics, "--name", "shop").stdout
    spec = yaml.safe_load(drafted)["spec"]
    assert spec["sources"] == [{"name": "users", "site": "ridge", "rate": pytest.approx(20, rel=0.5)}]
    assert spec["flows"] == [
        {"from": "users", "to": "web"},
        {"from": "web", "to": "db", "perRequest": pytest.approx(2, rel=0.3)},
    ]

    cluster.kubectl("apply", "-f", "-", stdin=drafted)
    assert wait_for_condition(cluster, "appgraph", "shop", "Placed")["reason"] == "Recommended"
    assert field(cluster, "appgraph", "shop", "status.predictedLatency")
    assert field(cluster, "deployment", "web", "metadata.generation") == 1
    explained = json.loads(edgeplace("explain", "shop", *here, *metrics, "-o", "json").stdout)
    assert [service["nodes"] for service in explained["services"]] == [["ridge-1"], ["ridge-1"]]
    assert explained["observedLatencySeconds"] > explained["services"][1]["observedSeconds"] > 0
    assert "observed" in edgeplace("explain", "shop", *here, *metrics).stdout

    healthy = edgeplace("doctor", "-o", "json", *metrics)
    assert (healthy.returncode, troubles(healthy)) == (0, {})

    path = os.pathsep.join([str(DEPLOY), str(Path(sys.executable).parent), os.environ["PATH"]])
    question = (programs.kubectl(), "__complete", "edgeplace", "explain", *here, "sh")
    assert run(*question, env=cluster.environment | {"PATH": path}).split() == ["shop", ":0"]
