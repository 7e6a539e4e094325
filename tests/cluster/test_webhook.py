"""The webhook's server, certificates and registration, against the real API server."""

import json
import socket
import ssl
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import requests
from click.testing import CliRunner
from kubernetes import client, config
from prometheus_client.parser import text_string_to_metric_families

from edgeplace.cli.plan import command as plan
from edgeplace.doctor.webhook import check_webhook
from edgeplace.kube import Api, ApiError
from edgeplace.observe.cache import read_cluster
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.webhook.address import Address
from edgeplace.webhook.certificates import LIFETIME, Authority
from edgeplace.webhook.probe import probe_with_pod
from edgeplace.webhook.registration import COLLECTION, Registration, entries, read_webhook
from edgeplace_lab.sandbox import programs
from tests.support import manifests
from tests.support.cluster import (
    field,
    free_port,
    nodes_of,
    route_service_to,
    wait_for,
    wait_for_condition,
    wait_for_rollout,
    wait_until_equal,
)
from tests.support.deploy import CHART, DEPLOY, run
from tests.support.webhook import connect, post

HOME = "edgeplace-system"
BEHIND_SERVICE = "--webhook-service=edgeplace-webhook"


def api_of(kubeconfig):
    configuration = client.Configuration()
    config.load_kube_config(str(kubeconfig), client_configuration=configuration)
    return Api(configuration)


@pytest.fixture
def api(cluster):
    return api_of(cluster.kubeconfig)


@pytest.fixture
def answers(cluster, api):
    return lambda namespace=cluster.namespace: probe_with_pod(api, namespace).mark == "ready"


def stored(cluster, name="edgeplace"):
    return cluster.get("mutatingwebhookconfigurations", name)


def registration(cluster, name="edgeplace"):
    return Registration.of(stored(cluster, name) or {})


def doctor(api):
    snapshot = Snapshot(read_cluster(api, ["AppGraph"]), now=time.time())
    return "\n".join(f"{each.level}: {each.message}: {each.remedy}" for each in check_webhook(api, snapshot))


def admissions(port, result):
    families = text_string_to_metric_families(
        requests.get(f"http://127.0.0.1:{port}/metrics", timeout=60).text
    )
    samples = (each for family in families for each in family.samples)
    return sum(
        s.value for s in samples if (s.name, s.labels) == ("edgeplace_admissions_total", {"result": result})
    )


def test_it_makes_its_own_objects_and_sees_only_namespaces_with_an_app(cluster, operator, api, answers):
    assert "ok: it is not installed" in doctor(api)
    assert read_webhook(api, 0) is None
    cluster.kubectl("label", "namespace", cluster.namespace, "pod-security.kubernetes.io/enforce=restricted")
    cluster.apply(manifests.chain("shop", ["api"], namespace) for namespace in (None, "kube-system", HOME))
    port, metrics = free_port(), free_port()
    running = operator(f"--webhook=127.0.0.1:{port}", f"--listen=127.0.0.1:{metrics}")

    wait_for(answers)
    assert not any(map(answers, ("default", "kube-system", HOME)))
    assert f"ok: https://127.0.0.1:{port}/mutate answered a dry run of a pod" in doctor(api)
    assert "warn: it never sees edgeplace-system" in doctor(api)
    assert read_webhook(api, 0).answers(cluster.namespace, 0)
    assert read_webhook(api_of(cluster.service_account_kubeconfig("default")), 0) is None

    for body, status in ((b"{", 400), (b" " * 10_000_000, 413)):
        with connect(port, registration(cluster).bundle) as connection:
            assert post(connection, body)[0] == status
    assert admissions(metrics, "malformed") == 2

    cluster.apply(manifests.chain("shop", ["api"], "default"))
    wait_for(lambda: answers("default"))
    cluster.kubectl("delete", "appgraph", "shop")
    wait_for(lambda: not answers())

    assert running.stop() == 0
    assert "warn: no operator has filled in MutatingWebhookConfiguration edgeplace" in doctor(api)


def test_plan_edits_templates_unless_a_webhook_is_registered(cluster, api, monkeypatch):
    cluster.apply(manifests.node("harbour-1"), manifests.deployment("api"))
    cluster.apply(manifests.chain("shop", ["api"], mode="Enforce"))
    wait_for_rollout(cluster, "api")
    monkeypatch.setattr(Api, "connect", lambda: api)

    def kinds_written():
        printed = CliRunner().invoke(plan, ["-o", "json"], catch_exceptions=False).stdout
        return {write["kind"] for write in json.loads(printed)["patches"]}

    assert "Deployment" in kinds_written()
    hooks = entries(Address("127.0.0.1", free_port()), b"", (), {"kube-system"})
    api.request("POST", COLLECTION, {"metadata": {"name": "edgeplace"}, "webhooks": hooks})
    assert "Deployment" not in kinds_written()


def test_the_account_may_touch_no_other_registration_or_secret_and_create_no_pod(cluster, service_account):
    api, secrets = api_of(service_account), f"/api/v1/namespaces/{HOME}/secrets"
    named = {"apiVersion": "admissionregistration.k8s.io/v1", "kind": "MutatingWebhookConfiguration"}
    attempts = [
        lambda: api.request("POST", COLLECTION, named | {"metadata": {"name": "other"}}),
        lambda: api.request(
            "PATCH", f"{COLLECTION}/other", named | {"metadata": {"name": "other"}}, apply=True
        ),
        lambda: api.request("POST", secrets, {"metadata": {"name": "other"}}),
        lambda: api.request("GET", secrets),
        lambda: probe_with_pod(api, cluster.namespace),
    ]
    for attempt in attempts:
        with pytest.raises(ApiError, match="forbidden"):
            attempt()


def test_pods_run_while_it_is_down_hanging_or_untrusted_and_are_put_right_afterwards(cluster, operator, api):
    # The scheduler likes the roomy node, and the plan the near one.
    cluster.apply(
        manifests.node("harbour-1", cpu="2"),
        manifests.node("ridge-1", cpu="64", memory="64Gi"),
        manifests.site("harbour", links={"ridge": "50ms"}),
        manifests.site("ridge"),
        manifests.deployment("api"),
        manifests.chain(
            "shop", ["api"], mode="Enforce", placement={"mechanism": "Pods", "objective": "Latency"}
        ),
    )
    port = free_port()
    flags = (f"--webhook=127.0.0.1:{port}", "--no-leader-elect")
    running = operator(*flags)

    def is_put_right():
        wait_until_equal(lambda: [p["spec"].get("nodeName") for p in cluster.items("pods")], ["harbour-1"])
        wait_for_condition(cluster, "appgraph", "shop", "Ready")

    def a_new_pod_runs_where_the_scheduler_chooses():
        (old,) = (pod["metadata"]["name"] for pod in cluster.items("pods"))
        cluster.kubectl("delete", "pod", old)
        wait_until_equal(lambda: nodes_of(cluster, "api"), ["ridge-1"])
        assert "affinity" not in cluster.items("pods")[0]["spec"]

    is_put_right()

    running.pause()
    a_new_pod_runs_where_the_scheduler_chooses()
    assert "fail: the API server got no answer" in doctor(api)
    running.resume()
    is_put_right()

    running.kill()
    a_new_pod_runs_where_the_scheduler_chooses()
    assert "fail: the API server cannot connect" in doctor(api)

    stranger = Authority.generate(time.time()).server_context("127.0.0.1")
    with socket.create_server(("127.0.0.1", port)) as listener, ThreadPoolExecutor() as pool:
        listener.settimeout(60)
        handshake = pool.submit(lambda: stranger.wrap_socket(listener.accept()[0], server_side=True))
        a_new_pod_runs_where_the_scheduler_chooses()
        assert isinstance(handshake.exception(), ssl.SSLError)
    operator(*flags)
    is_put_right()
    assert field(cluster, "deployment", "api", "metadata.generation") == 1


def test_two_replicas_serve_through_a_rotation_with_no_gap(cluster, operator, api, answers):
    port, hosts = free_port(), ("127.0.0.1", "127.0.0.2")
    cluster.kubectl("apply", "-f", DEPLOY / "base/webhook.yaml")
    cluster.kubectl("delete", "service", "edgeplace-webhook", "-n", HOME)
    cluster.apply(manifests.chain("shop", ["api"]))
    leader = operator(f"--webhook={hosts[0]}:{port}", BEHIND_SERVICE)
    wait_for(lambda: "leading" in leader.log())
    standby = operator(f"--webhook={hosts[1]}:{port}", BEHIND_SERVICE)
    wait_for(lambda: "there is no such Service" in doctor(api))
    wait_for(lambda: "does not trust its certificate" in leader.log())

    route_service_to(cluster, hosts[1])
    wait_for(answers, "the standby to answer")
    wait_for(lambda: "the webhook works again" in leader.log())

    def both_are_trusted_by(bundle):
        try:
            for host in hosts:
                connect(port, bundle, f"edgeplace-webhook.{HOME}.svc", host).close()
        except ssl.SSLCertVerificationError:
            return False
        return True

    def secret():
        return Authority.from_secret(cluster.get("secret", "edgeplace-webhook", HOME))

    first, ageing = secret(), Authority.generate(time.time() - 0.9 * LIFETIME)
    patch = json.dumps({"data": ageing.secret_data})
    cluster.kubectl("patch", "secret", "edgeplace-webhook", "-n", HOME, "--type=merge", "-p", patch)
    gaps = []

    def rotated():
        # The bundle may gain the new authority between the reading and the connection.
        if not any(both_are_trusted_by(registration(cluster).bundle) for _ in range(2)):
            gaps.append(registration(cluster))
        return secret() not in (first, ageing) and both_are_trusted_by(secret().pem)

    wait_for(rotated)
    assert not gaps
    wait_for(answers)
    assert first.pem in registration(cluster).bundle

    leader.stop()
    cluster.apply(manifests.chain("shop", ["api"], "default"))
    wait_for(lambda: answers("default"), "the new leader to register a namespace")
    assert standby.running


def test_helm_leaves_the_registration_alone_and_the_operator_mends_what_others_do(cluster, operator, answers):
    helm = (programs.helm(), f"--kubeconfig={cluster.kubeconfig}", f"--namespace={HOME}")
    release = ("upgrade", "--install", "edgeplace", CHART, "--take-ownership", "--set=crds=false,replicas=0")
    run(*helm, *release)
    cluster.apply(manifests.chain("shop", ["api"]))
    running = operator(webhook=True)
    wait_for(answers)

    def contents():
        return (stored(cluster) or {}).get("webhooks"), field(
            cluster, "secret", "edgeplace-webhook", "data", HOME
        )

    before = contents()
    run(*helm, *release, "--set=webhook.port=9444")
    assert contents() == before
    assert "someone else" not in running.log()

    narrowed = [{"op": "add", "path": "/webhooks/0/objectSelector", "value": {"matchLabels": {"a": "b"}}}]
    target = ("mutatingwebhookconfiguration", "edgeplace")
    for tampering in (("patch", *target, "--type=json", "-p", json.dumps(narrowed)), ("delete", *target)):
        cluster.kubectl(*tampering)
        wait_until_equal(contents, before)

    run(*helm, "uninstall", "edgeplace")
    assert stored(cluster) is None


def test_each_shard_keeps_a_registration_of_its_own(cluster, operator, answers):
    shards = {"east": cluster.namespace, "west": "default"}
    cluster.apply(manifests.chain("shop", ["api"], namespace) for namespace in shards.values())
    east = operator("--namespace", shards["east"], "--webhook-name=edgeplace", webhook=True)
    west = operator("--namespace", shards["west"], "--webhook-name=west", webhook=True)
    wait_for(lambda: "get, patch and create MutatingWebhookConfiguration west" in west.log())

    rights = ("--verb=get,create,patch", "--resource=mutatingwebhookconfigurations", "--resource-name=west")
    cluster.kubectl("create", "clusterrole", "west", *rights)
    cluster.kubectl(
        "create", "clusterrolebinding", "west", "--clusterrole=west", f"--serviceaccount={HOME}:edgeplace"
    )
    wait_for(lambda: all(map(answers, shards.values())))
    assert registration(cluster).namespaces == {shards["east"]}
    assert registration(cluster, "west").namespaces == {shards["west"]}
    assert "someone else" not in east.log() + west.log()
