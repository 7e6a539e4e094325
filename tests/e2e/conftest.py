"""The suite runs on the cluster that it is given, or else on a sandbox with real nodes that it starts.

EDGEPLACE_E2E_KUBECONFIG    The cluster. KUBECONFIG is never used, so no cluster is met by accident.
EDGEPLACE_E2E_PROVIDER      A program like those in providers/, which stops nodes and gives them images.
"""

import os
import secrets
from contextlib import contextmanager
from pathlib import Path

import pytest

from edgeplace_lab.sandbox import Sandbox
from edgeplace_lab.sandbox.real.requirements import workload_image
from tests.e2e.cluster import MARK, Cluster, Layout, UnfitClusterError
from tests.e2e.release import Release, Version
from tests.e2e.shop import Shop
from tests.support import manifests as m
from tests.support.cluster import wait_for
from tests.support.nodes import add_nodes

_KUBECONFIG, _PROVIDER = "EDGEPLACE_E2E_KUBECONFIG", "EDGEPLACE_E2E_PROVIDER"


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.failed and (release := item.funcargs.get("release")):
        cluster = item.funcargs["cluster"]
        for kinds in (("pods,events", "--output=wide"), ("appgraphs", "--output=yaml")):
            report.sections.append((kinds[0], cluster.kubectl("get", *kinds, check=False).stdout))
        report.sections.append(("the operator's log", release.log()))
    return report


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    try:
        with (
            _given() if os.environ.get(_KUBECONFIG) else _sandbox(tmp_path_factory.mktemp("sandbox")) as found
        ):
            Layout.of(found.items("nodes"))
            yield found
    except UnfitClusterError as error:
        pytest.fail(str(error), pytrace=False)


@contextmanager
def _given():
    if not os.environ.get(_PROVIDER):
        raise UnfitClusterError(f"set {_PROVIDER} too, for instance to tests/e2e/providers/docker")
    yield Cluster(os.environ[_KUBECONFIG], os.environ[_PROVIDER])


@contextmanager
def _sandbox(folder):
    with Sandbox.start(folder, empty=True, real_nodes=True) as sandbox, pytest.MonkeyPatch.context() as patch:
        patch.setenv("EDGEPLACE_SANDBOX_DIR", str(folder))
        add_nodes(sandbox, *(m.node(f"{site}-1") for site in ("harbour", "ridge", "valley")))
        sandbox.kubectl("label", "namespace", "kube-system", f"{MARK}=true")
        yield Cluster(sandbox.kubeconfig, Path(__file__).with_name("providers") / "sandbox")


@pytest.fixture(scope="session")
def layout(cluster):
    found = Layout.of(cluster.items("nodes"))
    cluster.load_image(workload_image(), [found.near, found.far, found.safe])
    return found


@pytest.fixture(scope="session")
def checkout(cluster, tmp_path_factory):
    version = Version.of_checkout(tmp_path_factory.mktemp("image"))
    yield version
    version.archive.unlink()


@pytest.fixture(scope="session")
def release(cluster):
    found = Release(cluster)
    found.erase()
    yield found
    found.erase()


@pytest.fixture
def installed(release, checkout, layout):
    """The checkout's release. It is kept from test to test, as a new pod first compiles its solvers."""
    if release.version != checkout:
        release.install(checkout, [layout.operator, layout.safe])
    return release


@pytest.fixture
def shop(cluster, layout, release):
    """It has a namespace of its own, which `cluster` is set to."""
    cluster.namespace = f"e2e-{secrets.token_hex(3)}"
    cluster.kubectl("create", "namespace", cluster.namespace)
    wait_for(lambda: cluster.get("serviceaccount", "default"))
    yield Shop(cluster, layout)
    if release.version:
        cluster.kubectl("delete", "appgraphs", "--all", "--timeout=60s")
    cluster.kubectl("delete", "namespace", cluster.namespace, "--wait=false")


@pytest.fixture
def cut_power(cluster):
    """Stops a node until the test is over."""
    stopped = []

    def stop(node):
        stopped.append(node)
        cluster.stop_node(node)

    yield stop
    for node in stopped:
        cluster.start_node(node)
