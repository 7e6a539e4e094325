"""What users do with kubectl and Helm to objects that edgeplace has written."""

import json
import subprocess
import sys

import pytest

from tests.support.cluster import field, nodes_of, pods, wait_for, wait_for_condition
from tests.support.manifests import chain, deployment, destination_rule, job, requiring
from tests.support.scenes import LATENCY, event_reasons, steered_app, three_nodes, wait_until_ready

REGION = "topology.kubernetes.io/region"


def helm_applies(cluster, manifest):
    arguments = ("apply", "--server-side", "--field-manager=helm", "-f", "-")
    return cluster.kubectl(*arguments, stdin=json.dumps(manifest), check=False).stderr


def managers(cluster, kind, name):
    return {entry["manager"] for entry in field(cluster, kind, name, "metadata.managedFields")}


@pytest.mark.parametrize("undo", ["delete", "release"])
def test_a_released_app_gives_its_fields_back_to_whoever_applied_them(cluster, operator, undo):
    plain, web_service, graph = steered_app()

    def web(*regions):
        manifest = json.loads(json.dumps(plain))
        manifest["spec"]["template"]["spec"] |= {"affinity": requiring(REGION, *regions)} if regions else {}
        return manifest

    def rule(**setting):
        balancer = {"simple": "LEAST_REQUEST"} | ({"localityLbSetting": setting} if setting else {})
        return destination_rule("mine", host="web", trafficPolicy={"loadBalancer": balancer})

    def everywhere(target):
        return [{"from": "north/*", "to": {target: 100}}]

    cluster.apply(three_nodes(), web_service)
    assert not helm_applies(cluster, web("north")) + helm_applies(
        cluster, rule(distribute=everywhere("north/*"))
    )
    running = operator()
    cluster.apply(graph)
    wait_until_ready(cluster, "web")
    objects = [("deployment", "web"), ("destinationrule", "mine")]
    assert all("edgeplace" in managers(cluster, *each) for each in objects)
    assert 'conflict with "edgeplace"' in helm_applies(cluster, web("north"))

    if undo == "release":
        running.kill()
        command = [sys.executable, "-m", "edgeplace", "release", "app", "-n", cluster.namespace]
        subprocess.run(command, env=cluster.environment, check=True, capture_output=True)
    cluster.kubectl("delete", "appgraph", "app", "--timeout=120s")
    assert not any("edgeplace" in managers(cluster, *each) for each in objects)
    assert "PinUndone" not in event_reasons(cluster, "web")

    # Only the first apply after the release can show either, since it takes the fields that it sets.
    if undo == "release":
        changed = web("north", "south"), rule(distribute=everywhere("north/ridge/*"))
        assert [helm_applies(cluster, each) for each in changed] == ["", ""]
    else:
        assert [helm_applies(cluster, each) for each in (web(), rule())] == ["", ""]
        assert not field(cluster, *objects[0], "spec.template.spec.affinity.nodeAffinity")
        assert not field(cluster, *objects[1], "spec.trafficPolicy.loadBalancer.localityLbSetting")


def test_an_undo_that_goes_to_the_previous_pin_says_how_to_reach_the_previous_release(cluster, operator):
    operator()
    cluster.apply(three_nodes(), deployment("web"), chain("app", ["web"], placement=LATENCY))
    wait_until_ready(cluster, "web")
    cluster.kubectl("cordon", "harbour-1")
    wait_for(lambda: nodes_of(cluster, "web") in (["ridge-1"], ["ridge-2"]))
    wait_until_ready(cluster, "web")
    assert "PinUndone" not in event_reasons(cluster, "web")
    cluster.kubectl("rollout", "undo", "deployment/web")
    wait_for(lambda: "PinUndone" in event_reasons(cluster, "web"))


def test_jobs_that_their_user_suspends_stay_suspended(cluster, operator):
    jobs = [job("unpinned"), job("eager", suspend=False)]
    jobs[0]["spec"]["template"]["spec"]["containers"][0]["ports"] = [{"containerPort": 80, "hostPort": 80}]
    for manifest in jobs:
        manifest["spec"]["template"]["metadata"]["annotations"] = {"sandbox.edgeplace.dev/run-time": "30m"}
    names = [manifest["metadata"]["name"] for manifest in jobs]
    operator()
    cluster.apply(three_nodes(), jobs)
    for name in names:
        wait_for(lambda name=name: pods(cluster, name))
        wait_for(
            lambda name=name: "edgeplace.dev/released" in field(cluster, "job", name, "metadata.annotations")
        )
        cluster.kubectl("patch", "job", name, "-p", '{"spec": {"suspend": true}}')
        # Newer Job controllers also clear startTime then, so that the Job looks as if it had never run.
        wait_for_condition(cluster, "job", name, "Suspended")

    # A later Job's release shows that the operator has looked at these two since.
    cluster.apply(job("later"))
    wait_for(lambda: not field(cluster, "job", "later", "spec.suspend"))
    assert [field(cluster, "job", name, "spec.suspend") for name in names] == [True, True]
