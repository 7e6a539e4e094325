"""Real nodes are slow to make, so tests share them. Each test has a namespace of its own."""

import itertools

import pytest

from edgeplace_lab.sandbox import Sandbox
from edgeplace_lab.sandbox.daemon.annotations import PREFIX
from tests.support import manifests as m
from tests.support.cluster import wait_for
from tests.support.nodes import add_nodes, wait_until_usable

_numbers = itertools.count(1)


def _running(folder, real_nodes):
    slow = m.node("ridge-1", cpu="1", memory="1Gi")
    slow["metadata"]["annotations"] = {f"{PREFIX}frequency": "500MHz"}
    with Sandbox.start(folder, empty=True, real_nodes=real_nodes) as sandbox:
        add_nodes(sandbox, m.node("harbour-1", cpu="1"), m.node("harbour-2", cpu="1"), slow)
        yield sandbox


@pytest.fixture(scope="session")
def real_sandbox(tmp_path_factory):
    yield from _running(tmp_path_factory.mktemp("real"), real_nodes=True)


@pytest.fixture(scope="session")
def stand_in_sandbox(tmp_path_factory):
    yield from _running(tmp_path_factory.mktemp("stand-ins"), real_nodes=False)


def _in_new_namespace(sandbox):
    view = Sandbox(sandbox.directory, f"test-{next(_numbers)}")
    view.kubectl("create", "namespace", view.namespace)
    wait_for(lambda: view.get("serviceaccount", "default"))
    yield view
    view.stop_loads()
    view.set_link("harbour", "ridge", 0)
    status = view.status()
    for site in status["faults"]:
        view.mend_site(site)
    for node in status["stoppedNodes"]:
        view.start_node(node)
    view.kubectl("delete", "namespace", view.namespace, "--wait=false")
    for node in itertools.chain(*status["sites"].values()):
        wait_until_usable(view, node)


@pytest.fixture
def real(real_sandbox):
    yield from _in_new_namespace(real_sandbox)


@pytest.fixture(params=["real", "stand_in"])
def either(request):
    """The test runs twice, so that the stand-ins are held to the real nodes."""
    yield from _in_new_namespace(request.getfixturevalue(f"{request.param}_sandbox"))
