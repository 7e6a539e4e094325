from dataclasses import replace

import numpy as np
import pytest

from edgeplace_solvers.momfea.deployment import Deployment
from edgeplace_solvers.momfea.offloading import Offloading
from edgeplace_solvers.momfea.region import Region, random_region

# Two users, each at its own station. Server 0 is the nearest to both, and only it covers both.
REGION = Region(
    distance=np.array([[100.0, 500], [200, 2000]]),
    server_frequency=np.array([2e9, 1e9]),
    server_capacity=np.array([2, 1]),
    server_price=np.array([0.5, 9]),
    station=np.array([0, 1]),
    device_frequency=np.array([1.2e9, 0.6e9]),
    bits=np.full((2, 2), 170e3),
)


def test_deployment_counts_only_the_servers_and_lines_that_it_uses():
    together, apart = Deployment(REGION).objectives(np.array([[0.0, 0.2], [1.0, 0.4]]))
    assert together == pytest.approx([4 + 0.03 + 4, 32 + 3.2, 1000 + 30, -2 / 4])
    assert apart == pytest.approx([6 + 0.07 + 4, 20 + 3.2, 2000 + 70, -3 / 4])


def test_no_server_holds_more_services_than_it_can():
    region = random_region(np.random.default_rng(0))
    population = np.random.default_rng(1).random((20, 60)) ** 6
    for servers in Deployment(region).servers(population):
        assert (np.bincount(servers, minlength=20) <= region.server_capacity).all()
    assert Deployment(REGION).servers(np.ones((1, 2))).tolist() == [[1, 0]]


def test_a_region_without_room_for_every_user_is_refused():
    with pytest.raises(ValueError, match="cannot hold"):
        replace(REGION, server_capacity=np.array([1, 0]))


def test_offloaded_subtasks_queue_at_their_server():
    local, shared = Offloading(REGION).objectives(np.array([[0.0, 0, 0, 0], [1, 0, 1, 0]]))
    assert local == pytest.approx([4, 3.6, 0, np.std([2, 4, 0, 0]) / 4])
    # Both uploads end at 1 s, and the server runs them until 3 s and 5 s.
    assert shared == pytest.approx([2 + 5, 1.8 + 40, 7 * 0.5 + 3.4, np.std([1, 2, 4, 0]) / 7])
