"""The fixtures of tests/cluster, on a sandbox whose Envoys are configured by the real istiod."""

from pathlib import Path

import pytest

from edgeplace_lab.sandbox import Sandbox
from tests.cluster.conftest import cluster, operator, service_account  # noqa: F401


def pytest_configure(config):
    config.addinivalue_line("markers", "refusals: the test expects istiod to refuse something")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.is_relative_to(Path(__file__).parent):
            item.add_marker(pytest.mark.istio)
            item.add_marker(pytest.mark.cluster)


@pytest.fixture(scope="module")
def sandbox(tmp_path_factory):
    with Sandbox.start(tmp_path_factory.mktemp("sandbox"), empty=True, real_istiod=True) as running:
        assert running.status()["processes"]["istiod"]
        yield running
