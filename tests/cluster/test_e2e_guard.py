"""The end-to-end suite stops nodes and deletes AppGraphs, so it must refuse any other cluster."""

import subprocess
import sys

import pytest

from tests.e2e.cluster import Layout, UnfitClusterError
from tests.support import manifests as m
from tests.support.deploy import ROOT


def test_the_suite_refuses_a_cluster_that_is_not_marked_and_touches_nothing(cluster):
    cluster.apply(m.site("harbour"))
    given = {"EDGEPLACE_E2E_KUBECONFIG": str(cluster.kubeconfig), "EDGEPLACE_E2E_PROVIDER": "false"}
    command = [sys.executable, "-m", "pytest", "-q", "-pno:cacheprovider", "-mnodes", "tests/e2e"]

    result = subprocess.run(
        command, cwd=ROOT, env=cluster.environment | given, capture_output=True, text=True
    )

    assert result.returncode == 1
    assert "is not marked as a test cluster" in result.stdout
    assert "passed" not in result.stdout.splitlines()[-1]
    assert cluster.get("edgesite", "harbour")


def test_the_suite_never_stops_the_control_planes_node_and_needs_three_other_sites():
    server = m.node("z-server", "cloud", labels={"node-role.kubernetes.io/control-plane": ""})
    nodes = [server, *map(m.node, ("cloud-2", "harbour-1", "harbour-2", "ridge-1", "valley-1"))]

    layout = Layout.of(nodes)

    assert (layout.near, layout.far, layout.operator, layout.safe) == (
        "harbour-1",
        "ridge-1",
        "valley-1",
        "z-server",
    )
    with pytest.raises(UnfitClusterError, match="three zones"):
        Layout.of(nodes[:-1])
