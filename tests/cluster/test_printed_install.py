"""The output of `edgeplace manifests`, piped to kubectl on the real API server."""

from edgeplace_lab.sandbox.background import EDGEPLACE
from tests.support import manifests
from tests.support.cluster import field, wait_for, wait_for_rollout, wait_for_webhook
from tests.support.deploy import run

HOME = "edgeplace-system"
APPLY = ("apply", "--server-side", "-f", "-")


def printed(tag, *flags):
    return run(*EDGEPLACE, "manifests", f"--image=example.org/edgeplace:{tag}", *flags)


def test_it_installs_and_a_second_apply_changes_nothing(cluster):
    cluster.apply(manifests.node("harbour-1"))
    install = printed(1)
    for _ in range(2):
        assert cluster.kubectl(*APPLY, stdin=install).stderr == ""
        wait_for_rollout(cluster, "edgeplace", namespace=HOME)
    assert field(cluster, "deployment", "edgeplace", "metadata.generation", HOME) == 1


def test_an_upgrade_keeps_the_webhook_and_an_uninstall_keeps_the_apps(cluster, operator):
    cluster.kubectl(*APPLY, stdin=printed(1))
    cluster.apply(manifests.chain("shop", ["api"]))
    running = operator(webhook=True)
    wait_for_webhook(cluster)
    running.pause()  # Or it would mend whatever the upgrade broke.

    def filled_in():
        registration = cluster.get("mutatingwebhookconfiguration", "edgeplace")
        return registration["webhooks"], cluster.get("secret", "edgeplace-webhook", HOME)["data"]

    before = filled_in()
    assert cluster.kubectl(*APPLY, stdin=printed(2)).stderr == ""
    assert filled_in() == before
    pod = field(cluster, "deployment", "edgeplace", "spec.template.spec", HOME)
    assert pod["containers"][0]["image"] == "example.org/edgeplace:2"

    removal = ("delete", "--ignore-not-found", "--wait=false", "-f", "-")
    cluster.kubectl(*removal, stdin=printed(2, "--no-crds"))
    wait_for(lambda: cluster.get("deployment", "edgeplace", HOME) is None)
    assert cluster.get("mutatingwebhookconfiguration", "edgeplace") is None
    assert field(cluster, "crd", "appgraphs.edgeplace.dev", "metadata.deletionTimestamp") is None
    assert cluster.get("appgraph", "shop")
