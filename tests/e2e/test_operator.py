"""The installed operator on real kubelets. Where requests can fail, a twin with no AppGraph is the judge."""

import subprocess

import pytest

from edgeplace_lab.sandbox import programs
from edgeplace_lab.sandbox.background import EDGEPLACE
from edgeplace_lab.sandbox.real.images import image_of
from tests.e2e.release import HOME, LAST_RELEASE, Version
from tests.e2e.shop import APP, TWIN
from tests.support.cluster import field, nodes_of, pods, wait_for, wait_for_webhook, wait_until_equal

pytestmark = pytest.mark.nodes

# Kubernetes takes 50 s to notice a lost node, and the operator's pod tolerates that for 30 s more.
LOSS_SECONDS = 300


def test_the_chart_installs_a_webhook_that_answers_behind_its_cluster_ip(installed, shop, cluster, layout):
    shop.open(layout.near)
    shop.describe(layout.near)
    shop.wait_until_settled(layout.near)
    wait_for_webhook(cluster, interval=1)

    registration = cluster.get("mutatingwebhookconfiguration", "edgeplace")
    assert {each["clientConfig"]["service"]["name"] for each in registration["webhooks"]} == {
        "edgeplace-webhook"
    }
    assert field(cluster, "service", "edgeplace-webhook", "spec.type", HOME) == "ClusterIP"
    doctor = subprocess.run([*EDGEPLACE, "doctor"], env=cluster.environment, capture_output=True, text=True)
    assert doctor.returncode == 0, doctor.stdout + doctor.stderr


def test_a_move_fails_no_request_and_edits_no_deployment(installed, shop, cluster, layout):
    shop.open(layout.far)

    shop.describe(layout.near)

    shop.wait_until_settled(layout.near)
    shop.wait_for_answers(layout.near)
    shop.assert_no_worse_than_twin()
    assert nodes_of(cluster, TWIN) == [layout.far]
    assert field(cluster, "deployment", APP, "metadata.generation") == 1


def test_a_move_to_a_node_that_lacks_the_image_is_undone_and_fails_no_request(
    installed, shop, cluster, layout
):
    image = "localhost/e2e/scarce:1"
    cluster.load_image(image_of(programs.workload(), image), [layout.far])
    shop.open(layout.far, image)
    before = shop.lives()

    shop.describe(layout.near, moveTimeout="20s")

    def pull_failed():
        statuses = (each for pod in pods(cluster, APP) for each in pod["status"].get("containerStatuses", []))
        return any("Pull" in each["state"].get("waiting", {}).get("reason", "") for each in statuses)

    wait_for(pull_failed, interval=1)
    wait_until_equal(
        lambda: [pod["spec"].get("nodeName") for pod in pods(cluster, APP)], [layout.far], interval=1
    )
    shop.wait_for_answers(layout.far)
    assert shop.lives() == before
    assert pods(cluster, APP)[0]["metadata"]["ownerReferences"][0]["kind"] == "ReplicaSet"
    shop.assert_no_worse_than_twin()


def test_a_drain_succeeds_and_the_app_fares_no_worse_than_its_twin(installed, shop, cluster, layout, request):
    shop.open(layout.near)
    shop.describe(layout.near)
    shop.wait_until_settled(layout.near)
    request.addfinalizer(lambda: cluster.kubectl("uncordon", layout.near))

    cluster.kubectl("drain", layout.near, "--ignore-daemonsets", "--delete-emptydir-data", "--timeout=120s")

    shop.wait_until_settled(layout.far)
    for name in (APP, TWIN):
        shop.wait_for_answers(layout.far, name)
    # Readiness is probed every two seconds, so either new pod may be found ready that much later.
    shop.assert_no_worse_than_twin(by_seconds=2)


def test_the_app_leaves_a_lost_node_while_its_twin_still_waits(installed, cut_power, shop, cluster, layout):
    shop.open(layout.near)
    shop.describe(layout.near)
    shop.wait_until_settled(layout.near)

    cut_power(layout.near)

    shop.wait_for_answers(layout.far, timeout=LOSS_SECONDS)
    assert 0 < shop.tally(APP).failures < shop.tally(TWIN).failures
    assert nodes_of(cluster, TWIN) == []


def test_a_site_that_is_cut_off_twice_keeps_its_pod_and_serves_as_its_twin_does(
    installed, shop, cluster, layout
):
    shop.open(layout.near, senders_on=layout.near)
    shop.describe(layout.near, cooldown="1h")
    shop.wait_until_settled(layout.near)
    before = shop.lives()

    for _ in range(2):
        with cluster.cut_off(layout.near):
            wait_until_equal(lambda: nodes_of(cluster, APP), [layout.far], timeout=LOSS_SECONDS, interval=1)
        shop.wait_until_settled(layout.near)
        shop.wait_for_answers(layout.near, TWIN)

    assert shop.lives() == before
    # When a link returns, kube-proxy hears that the pod was unready, and rewrites its rules once a second.
    # That may catch either Service and spare the other, after each cut.
    shop.assert_no_worse_than_twin(by_seconds=3)


def test_the_operator_outlives_its_own_node_and_the_app_never_notices(
    installed, cut_power, shop, cluster, layout
):
    shop.open(layout.near)
    shop.describe(layout.near)
    shop.wait_until_settled(layout.near)
    assert installed.leader()["spec"]["nodeName"] == layout.operator

    cut_power(layout.operator)

    # The webhook is silent now, and pods must start all the same.
    for replicas in (2, 1):
        cluster.kubectl("scale", "deployment", APP, f"--replicas={replicas}")
        wait_until_equal(lambda: len(nodes_of(cluster, APP)), replicas, interval=1)
    wait_until_equal(
        lambda: installed.leader()["spec"]["nodeName"], layout.safe, timeout=LOSS_SECONDS, interval=2
    )
    for node in (layout.near, layout.far):
        shop.describe(node)
        shop.wait_until_settled(node)
    shop.assert_no_worse_than_twin()


def test_an_uninstall_restarts_nothing_and_leaves_no_trace(installed, shop, cluster, layout):
    shop.open(layout.far)
    shop.describe(layout.near)
    shop.wait_until_settled(layout.near)
    before = shop.lives()
    assert "edgeplace.dev/pod" in pods(cluster, APP)[0]["metadata"]["annotations"]

    cluster.kubectl("delete", "appgraphs", "--all", "--timeout=60s")
    installed.uninstall()

    assert shop.lives() == before
    assert not any("edgeplace.dev/pod" in pod["metadata"]["annotations"] for pod in pods(cluster, APP))
    assert cluster.get("mutatingwebhookconfiguration", "edgeplace") is None
    cluster.kubectl("scale", "deployment", APP, "--replicas=2")
    wait_until_equal(lambda: len(nodes_of(cluster, APP)), 2, interval=1)
    shop.assert_no_worse_than_twin()


def test_an_upgrade_from_the_last_release_restarts_nothing(release, checkout, shop, cluster, layout):
    release.erase()
    release.install(Version.of_commit(LAST_RELEASE), [layout.operator])
    shop.open(layout.far)
    shop.describe(layout.near)
    shop.wait_until_settled(layout.near)
    before = shop.lives()

    release.install(checkout, [layout.operator, layout.safe])

    # An edit that changes no plan, which only the new operator can have observed.
    shop.describe(layout.near, cooldown="2s")
    shop.wait_until_settled(layout.near)
    assert shop.lives() == before
    shop.describe(layout.far)
    shop.wait_until_settled(layout.far)
    shop.assert_no_worse_than_twin()
