"""Spreading over close sites, as the operator writes and reports it."""

import numpy as np
import pytest

from tests.support.mesh import routed
from tests.support.world import traffic


def settled(deadline=None, **routing):
    """Two sites 5 ms apart, each at 60% of a core whose requests take 20 ms."""
    world = routed(rates=(30, 30), **routing)
    if deadline:
        world.patch("AppGraph", "app", {"spec": {"deadline": deadline}})
    world.settle()
    return world


def sent_away(world):
    return world.status().weights["web"]["harbour"]["ridge"]


def test_busy_sites_that_are_close_share_their_requests():
    assert 20 < sent_away(settled()) <= 50


def test_the_papers_router_is_not_spread():
    assert sent_away(settled(algorithm="lyapunov-hs")) == 1


def test_the_predicted_latency_includes_the_detours_that_are_written():
    spread, at_home = settled(), settled(algorithm="lyapunov-hs")
    detours = (sent_away(spread) - sent_away(at_home)) / 100 * 0.010
    assert spread.status().predicted_latency - at_home.status().predicted_latency == pytest.approx(
        detours, rel=0.1
    )


def test_spreading_fades_as_a_deadline_nears_and_never_breaks_it():
    least = settled(algorithm="lyapunov-hs").status().predicted_latency
    worlds = [settled(f"{1000 * least + slack:.3f}ms") for slack in (0.1, 2, 4, 20)]
    away = [sent_away(world) for world in worlds]
    assert away == sorted(away)
    assert away[0] == 1 < away[2] < away[3] == sent_away(settled())
    assert {world.condition("DeadlineMet").status for world in worlds} == {"True"}


def test_noise_in_the_rates_leaves_spread_weights_alone():
    world, rng = settled(), np.random.default_rng(0)
    weights = world.status().weights
    for _ in range(20):
        rates = 30 * rng.normal(1, 0.04, 2)
        world.readings = traffic("web", dict(zip(("harbour-1", "ridge-1"), rates.tolist(), strict=True)))
        world.settle()
        assert world.status().weights == weights
