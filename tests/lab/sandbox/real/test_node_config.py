import pytest

from edgeplace_lab.sandbox.real.node_config import Share
from tests.support import manifests as m


@pytest.mark.parametrize(
    ("cpu", "frequency", "cores", "quota"),
    [("1", "500MHz", 1, 0.25), ("2", "2GHz", 2, 2), ("32", "3GHz", 4, None), ("500m", "2GHz", 1, 1)],
)
def test_a_node_gets_what_it_asks_for_as_far_as_the_machine_has_it(cpu, frequency, cores, quota):
    node = m.node("harbour-1", cpu=cpu, memory="1Gi")
    node["metadata"]["annotations"] = {"sandbox.edgeplace.dev/frequency": frequency}
    assert Share.of(node, machine_cores=4, machine_bytes=2**32) == Share(cores, quota, 3 * 2**30)
