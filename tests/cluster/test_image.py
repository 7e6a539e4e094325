"""The Dockerfile, built by buildah and run against the sandbox. `make test-image` runs this, as root."""

import os
import subprocess

import pytest

from scripts.images import build_with_buildah, buildah_store
from tests.support.cluster import field, free_port, wait_for_condition, wait_for_webhook
from tests.support.deploy import ROOT, run

pytestmark = pytest.mark.image


@pytest.fixture
def container(monkeypatch):
    with buildah_store() as settings:
        for name, value in settings.items():
            monkeypatch.setenv(name, value)
        build_with_buildah(ROOT, "localhost/edgeplace", settings)
        yield run("buildah", "from", "--pull-never", "localhost/edgeplace").strip()


@pytest.mark.timeout(1800)
def test_the_image_places_an_app_as_its_own_user(container, cluster, service_account, tmp_path):
    inside = (
        "buildah",
        "run",
        "--env=KUBECONFIG=/kubeconfig",
        "--env=EDGEPLACE_LEASE_NAMESPACE=edgeplace-system",
    )
    kubeconfig = tmp_path / "kubeconfig"
    kubeconfig.write_text(
        cluster.kubectl("config", "view", "--flatten", f"--kubeconfig={service_account}").stdout
    )
    run("buildah", "copy", "--chown=65532", container, kubeconfig, "/kubeconfig")
    assert run(*inside, container, "id", "-u").strip() == "65532"
    assert "tickets" in run(*inside, container, "edgeplace", "examples")
    assert "kind: Deployment" in run(*inside, container, "edgeplace", "manifests", "--image=edgeplace:1")

    cluster.kubectl("apply", "-f", "-", stdin=run(*inside, container, "edgeplace", "examples", "shop"))
    command = [*inside, container, "edgeplace", "run", f"--webhook=127.0.0.1:{free_port()}"]
    with subprocess.Popen(command, start_new_session=True) as operator:
        try:
            wait_for_condition(cluster, "appgraph", "shop", "Ready", timeout=300)
            wait_for_webhook(cluster)
        finally:
            os.killpg(operator.pid, 9)
    assert field(cluster, "appgraph", "shop", "status.predictedLatency")
