"""One sandbox serves the whole run. Each test gets it empty, with a namespace of its own."""

import itertools
from pathlib import Path

import pytest

from edgeplace_lab.sandbox import Sandbox, programs
from tests.support.cluster import Operator, free_port, wait_for

_HERE = Path(__file__).parent
_DEPLOY = _HERE.parents[1] / "deploy"
_RBAC = ("base/namespace.yaml", "base/rbac.yaml", "agent/operator-rbac.yaml")
_HOME = "edgeplace-system"
_OPERATORS = pytest.StashKey[list[Operator]]()
_numbers = itertools.count(1)


def pytest_configure(config):
    config.addinivalue_line("markers", "refusals: the test expects istiod to refuse something")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.is_relative_to(_HERE):
            item.add_marker(pytest.mark.cluster)
            # The first test may have to wait for the control plane to compile, which is not its fault.
            if not item.get_closest_marker("timeout"):
                item.add_marker(pytest.mark.timeout(func_only=True))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.failed:
        for operator in item.stash.get(_OPERATORS, []):
            report.sections.append((f"the end of {operator.log_path}", operator.log()[-20_000:]))
    return report


@pytest.fixture(scope="session")
def sandbox(tmp_path_factory, pytestconfig):
    with pytestconfig.pluginmanager.getplugin("capturemanager").global_and_fixture_disabled():
        programs.build()
    with Sandbox.start(tmp_path_factory.mktemp("sandbox"), empty=True) as running:
        yield running


@pytest.fixture
def cluster(sandbox, request):
    """The sandbox, with no nodes, seen from a new namespace. Anything that istiod refuses fails the test."""
    namespace = f"test-{next(_numbers)}"
    view = Sandbox(sandbox.directory, namespace)
    try:
        view.kubectl("create", "namespace", namespace)
        wait_for(lambda: view.get("serviceaccount", "default"), interval=0.05)
        yield view
        refusals = view.refusals()
    finally:
        view.reset()
    assert not refusals or request.node.get_closest_marker("refusals"), f"istiod refused: {refusals}"


@pytest.fixture
def service_account(cluster):
    """The kubeconfig of the shipped ServiceAccount. A reset removes it, and its Lease, after each test."""
    cluster.kubectl("apply", *(f"--filename={_DEPLOY / name}" for name in _RBAC))
    kubeconfig = cluster.service_account_kubeconfig("edgeplace", _HOME)
    # The authoriser learns of bindings from a watch, and this one came last.
    question = ("auth", "can-i", "patch", "nodes", "--all-namespaces", f"--kubeconfig={kubeconfig}")
    wait_for(lambda: cluster.kubectl(*question, check=False).returncode == 0, "the RBAC to take effect")
    return kubeconfig


@pytest.fixture
def operator(cluster, service_account, request, tmp_path):
    """Starts operators: `operator("--flag", kubeconfig=path, prometheus=url or None, env={...})`.

    They run under the shipped ServiceAccount, with their Lease in edgeplace-system. `webhook=True` serves
    the webhook on a free port. `wait_for_webhook` tells when it sees a namespace that has an AppGraph.
    """
    started = request.node.stash[_OPERATORS] = []

    def start(*arguments, kubeconfig=service_account, prometheus=cluster.prometheus, env=None, webhook=False):
        metrics = ["--prometheus-url", prometheus] if prometheus else []
        serving = ["--webhook", f"127.0.0.1:{free_port()}"] if webhook else []
        identity = {"KUBECONFIG": str(kubeconfig), "EDGEPLACE_LEASE_NAMESPACE": _HOME}
        environment = cluster.environment | identity | (env or {})
        started.append(
            Operator([*metrics, *serving, *arguments], environment, tmp_path / f"operator-{len(started)}.log")
        )
        return started[-1]

    yield start
    for process in started:
        process.kill()
