import json
import os
import re
import shutil
import tomllib

import click
import pytest
import yaml

from edgeplace.api.crds import definitions
from edgeplace.cli.run import command as run_command
from edgeplace.doctor.permissions import (
    CLUSTER_WIDE,
    FOR_FREQUENCY_SCALING,
    IN_OWN_NAMESPACE,
    Permission,
    for_webhook,
)
from edgeplace.report.metrics import Telemetry
from edgeplace.snapshot.istio import ROUTING_ANNOTATION
from edgeplace.snapshot.pins import PIN_ANNOTATION
from edgeplace_lab.sandbox import programs
from tests.support.deploy import CHART, DEPLOY, ROOT, by_name, chart, kustomized, run

ON = {"enabled": True}


@pytest.mark.parametrize(
    ("file", "role", "needed"),
    [
        ("base/rbac.yaml", ("ClusterRole", "edgeplace"), CLUSTER_WIDE | for_webhook("edgeplace")[0]),
        ("base/rbac.yaml", ("Role", "edgeplace"), IN_OWN_NAMESPACE | for_webhook("edgeplace")[1]),
        ("agent/operator-rbac.yaml", ("ClusterRole", "edgeplace-frequency"), FOR_FREQUENCY_SCALING),
    ],
)
def test_a_role_grants_what_is_needed_and_no_more(file, role, needed):
    granted = {
        Permission(group, resource, verb, name)
        for rule in by_name((DEPLOY / file).read_text())[role]["rules"]
        for group in rule["apiGroups"]
        for resource in rule["resources"]
        for verb in rule["verbs"]
        for name in rule.get("resourceNames", [""])
    }
    assert granted == needed


def test_every_image_tag_is_the_package_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    files = [path for folder in (DEPLOY, ROOT / "docs") for path in folder.rglob("*") if path.is_file()]
    tags = {tag for path in files for tag in re.findall(rb"/edgeplace:([0-9.]+)", path.read_bytes())}
    assert tags == {version.encode()}
    assert yaml.safe_load((CHART / "Chart.yaml").read_text())["appVersion"] == version


def test_nothing_is_pulled_from_the_registry_that_istio_retires():
    texts = [(ROOT / name).read_text() for name in ("deploy/kind/demo.sh", "docs/install.md")]
    installs = [line for text in texts for line in re.findall(r'istioctl"? install .*', text)]
    assert ["--set hub=docker.io/istio" in line for line in installs] == [True, True]
    images = re.findall(r"image: ([^/]+)/", (DEPLOY / "kind/hello.yaml").read_text())
    assert set(images) == {"docker.io"}


def test_alerts_and_docs_name_exactly_the_metrics_that_are_exported():
    suffixes = {"counter": "_total"}
    exported = {f.name + suffixes.get(f.type, "") for f in Telemetry(lambda: None).registry.collect()}
    alerted, documented = (
        set(re.findall(r"\bedgeplace_[a-z_]+", path.read_text()))
        for path in (DEPLOY / "monitoring/alerts.yaml", ROOT / "docs/metrics.md")
    )
    assert alerted <= documented == {name for name in exported if name.startswith("edgeplace_")}


@pytest.mark.parametrize("tool", ["argocd", "flux"])
def test_the_ignore_rules_name_the_annotations_that_are_written(tool):
    spec = yaml.safe_load((DEPLOY / f"gitops/{tool}.yaml").read_text())["spec"]
    for annotation in (PIN_ANNOTATION, ROUTING_ANNOTATION):
        assert f'"/metadata/annotations/{annotation.replace("/", "~1")}"' in json.dumps(spec)


@pytest.mark.cluster
def test_the_chart_and_kustomize_install_the_same_objects(tmp_path):
    folders = ("base", "agent", "monitoring", "proxy-monitors", "kube-prometheus")
    base, agent, *components = (os.path.relpath(DEPLOY / name, tmp_path) for name in folders)
    (tmp_path / "kustomization.yaml").write_text(
        json.dumps({"resources": [base, agent], "components": components})
    )
    everything, plain = kustomized(tmp_path), kustomized(DEPLOY / "base")
    del everything["Namespace", "edgeplace-system"], plain["Namespace", "edgeplace-system"]

    assert chart(crds=False) == plain
    parts = ("agent", "serviceMonitor", "podMonitor", "prometheusRule", "prometheusRole", "dashboards")
    assert chart(crds=False, **dict.fromkeys(parts, ON)) == everything


@pytest.mark.cluster
def test_the_overlays_of_the_manual_and_of_kind_build(tmp_path):
    shutil.copytree(DEPLOY, tmp_path, symlinks=True, dirs_exist_ok=True)
    (tmp_path / "mine").mkdir()
    (overlay,) = re.findall(r"```yaml\n([^`]*)```", (ROOT / "docs/install.md").read_text())
    (tmp_path / "mine/kustomization.yaml").write_text(overlay)
    for folder in ("mine", "kind"):
        pod = kustomized(tmp_path / folder)["Deployment", "edgeplace"]["spec"]["template"]["spec"]
        assert pod["containers"][0]["args"][-1].startswith("--prometheus-url=")


@pytest.mark.cluster
def test_the_chart_has_the_current_crds_and_never_deletes_them():
    rendered = chart()
    for definition in definitions():
        found = rendered["CustomResourceDefinition", definition["metadata"]["name"]]
        assert found["spec"] == definition["spec"]
        assert found["metadata"]["annotations"] == {"helm.sh/resource-policy": "keep"}


@pytest.mark.cluster
def test_each_setting_becomes_a_flag_that_run_takes_and_a_file_that_is_mounted():
    prometheus = {
        "url": "https://prometheus.monitoring:9090",
        "token": {"secret": "reader"},
        "ca": {"configMap": "trust"},
        "basicAuth": {"username": "edge", "secret": "login"},
        "headers": {"X-Scope-OrgID": "edge"},
        "selector": 'cluster="edge"',
        "queries": {"nodePower": 'sum by (node) (watts{kind="plug"})'},
    }
    rendered = chart(
        "east", prometheus=prometheus, routerModel={"configMap": "router"}, namespaces=["a", "b"], replicas=2
    )
    deployment = rendered["Deployment", "east-edgeplace"]["spec"]
    pod = deployment["template"]["spec"]
    flags, leftovers, _ = run_command.make_parser(click.Context(run_command)).parse_args(
        pod["containers"][0]["args"][1:]
    )

    assert (deployment["replicas"], leftovers) == (2, [])
    assert (flags["prometheus_url"], flags["namespaces"]) == (prometheus["url"], ["a", "b"])
    assert (flags["prometheus_username"], flags["prometheus_header"]) == ("edge", ["X-Scope-OrgID: edge"])
    assert flags["prometheus_selector"] == prometheus["selector"]
    sources = [next(iter(source.values())) for source in pod["volumes"][1]["projected"]["sources"]]
    mount = pod["containers"][0]["volumeMounts"][1]["mountPath"]
    mounted = {f"{mount}/{source['items'][0]['path']}": source["name"] for source in sources}
    assert mounted[flags["prometheus_password_file"]] == "login"
    files = ("prometheus_token_file", "prometheus_ca_file", "router_model", "queries")
    assert [mounted[flags[name]] for name in files] == ["reader", "trust", "router", "east-edgeplace"]
    assert (
        yaml.safe_load(rendered["ConfigMap", "east-edgeplace"]["data"]["queries.yaml"])
        == prometheus["queries"]
    )


@pytest.mark.cluster
def test_two_releases_share_no_object():
    east, west = (
        chart(name, crds=False, agent=ON, dashboards=ON, podMonitor=ON, prometheusRole=ON)
        for name in ("east", "west")
    )
    assert east
    assert not east.keys() & west.keys()


@pytest.mark.cluster
def test_a_misspelt_value_is_refused():
    with pytest.raises(AssertionError, match="promethues"):
        chart(promethues={"url": "http://prometheus:9090"})


@pytest.mark.cluster
def test_a_packaged_chart_needs_no_links(tmp_path):
    run(programs.helm(), "package", CHART, "--destination", tmp_path)
    rendered = by_name(
        run(programs.helm(), "template", next(tmp_path.glob("*.tgz")), "--set=prometheusRule.enabled=true")
    )
    assert {"CustomResourceDefinition", "PrometheusRule"} <= {kind for kind, _ in rendered}


@pytest.mark.cluster
@pytest.mark.parametrize("wanted", ["crds", "prometheusRule.enabled", "dashboards.enabled"])
def test_a_chart_that_has_lost_its_links_says_so(tmp_path, wanted):
    copy = shutil.copytree(CHART, tmp_path / "chart", ignore=lambda *_: ["definitions", "monitoring"])
    with pytest.raises(AssertionError, match="lost its symbolic links"):
        run(programs.helm(), "template", copy, "--set=crds=false", f"--set={wanted}=true")


@pytest.mark.cluster
def test_every_alert_passes_its_promtool_tests(tmp_path):
    rules = yaml.safe_load((DEPLOY / "monitoring/alerts.yaml").read_text())["spec"]
    cases = (ROOT / "tests/deploy/alerts_test.yaml").read_text()
    # The cases are about when an alert fires, and should not have to repeat its words.
    bare = [
        {k: v for k, v in rule.items() if k != "annotations"} for g in rules["groups"] for rule in g["rules"]
    ]
    (tmp_path / "whole.yaml").write_text(yaml.safe_dump(rules))
    (tmp_path / "alerts.yaml").write_text(yaml.safe_dump({"groups": [{"name": "all", "rules": bare}]}))
    (tmp_path / "cases.yaml").write_text(cases)

    run(programs.promtool(), "check", "rules", tmp_path / "whole.yaml")
    run(programs.promtool(), "test", "rules", tmp_path / "cases.yaml")
    checks = [check for case in yaml.safe_load(cases)["tests"] for check in case["alert_rule_test"]]
    for fires in (True, False):
        assert {c["alertname"] for c in checks if bool(c.get("exp_alerts")) == fires} == {
            r["alert"] for r in bare
        }
