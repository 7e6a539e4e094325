"""The weights that are chosen."""

from dataclasses import replace

import pytest

from edgeplace.snapshot.base import Key
from edgeplace.snapshot.readings import Reading, Readings, Served
from tests.support.manifests import app, chain, deployment, flow, limited, node, service, site
from tests.support.mesh import HOST, distribute, routed
from tests.support.world import World, traffic


def test_light_load_stays_local_but_for_the_standby_weight():
    world = routed()
    world.settle()
    assert distribute(world)["north/harbour/*"] == {"north/harbour/*": 99, "north/ridge/*": 1}
    assert world.spec("DestinationRule", "edgeplace-web")["host"] == HOST


def test_a_hot_site_spills_and_noise_changes_nothing():
    world = routed()
    world.settle()
    world.readings = traffic("web", {"harbour-1": 60.0, "ridge-1": 5.0})
    world.settle()
    spilled = distribute(world)["north/harbour/*"]["north/ridge/*"]
    assert 35 < spilled < 50
    world.readings = traffic("web", {"harbour-1": 58.5, "ridge-1": 5.5})
    assert world.step() == []


def test_overload_is_shared_by_capacity_and_reported():
    world = routed(rates=(90, 8))
    world.settle()
    assert world.status().weights["web"]["harbour"] == {"harbour": 50, "ridge": 50}
    assert world.condition("Routed").reason == "Overloaded"


def test_weights_follow_where_pods_really_are():
    world = routed()
    world.settle()
    world.run("web", "ridge-1", "ridge-1")
    world.step()
    assert world.status().weights["web"]["harbour"] == {"ridge": 100}


def test_demand_from_a_site_with_no_declared_source_is_routed_too():
    world = routed(site("valley", links={"ridge": "1ms"}), node("valley-1", cpu="100m"))
    world.readings = traffic("web", {"valley-1": 3.0})
    world.settle()
    assert distribute(world)["north/valley/*"]["north/ridge/*"] == 99


def test_a_site_that_sends_nothing_yet_has_a_row_that_noise_in_latency_leaves_alone():
    links = {"ridge": "10ms", "harbour": "11ms"}
    world = routed(site("valley", links=links), node("valley-1", cpu="100m"))
    world.settle()
    assert distribute(world)["north/valley/*"] == {"north/ridge/*": 99, "north/harbour/*": 1}
    assert "valley" not in world.status().weights["web"]
    for seconds, nearest in ((0.024, "ridge"), (0.06, "harbour")):
        world.readings = Readings(enabled=True, round_trips={("valley-1", "ridge-1"): Reading(seconds)})
        world.settle()
        assert distribute(world)["north/valley/*"][f"north/{nearest}/*"] == 99


def test_a_site_is_listed_before_pods_move_there():
    world = routed(chain("app", [{"name": "web", "route": {}}]), deployment("web"))
    world.run("web", "ridge-1")
    assert [write.kind for write in world.step()] == ["DestinationRule", "Deployment"]
    assert list(distribute(world).values()) == [{"north/harbour/*": 1, "north/ridge/*": 99}] * 2


def spread(pods, rates, links, cycles="40M", deadline=None, **routing):
    """A service with so many `pods` at each site, each good for 50 requests a second by default."""
    nodes = [f"{name}-{n}" for name, count in pods.items() for n in range(count)]
    web = {"name": "web", "cycles": cycles, "sites": len(pods), "placement": "Fixed", "route": {}}
    world = World(
        *(site(name, links=links.get(name)) for name in pods),
        *map(node, nodes),
        limited(deployment("web", replicas=len(nodes), cpu="1"), "1"),
        service("web"),
        app(
            "app",
            pattern="Calls",
            sources=[{"name": name, "site": name, "rate": rate} for name, rate in rates.items()],
            services=[web],
            flows=[flow(name, "web") for name in rates],
            routing=routing,
        ),
    )
    if deadline:
        world.patch("AppGraph", "app", {"spec": {"deadline": deadline}})
    world.run("web", *nodes)
    world.settle()
    return world


LINE = {"a": {"b": "5ms"}, "b": {"c": "5ms"}}
ONE_EACH = {"a": 1, "b": 1, "c": 1}
UNSPREAD = {"deadline": "1ms"}
"""A deadline with no slack, which keeps the weights at the cost model's optimum."""


@pytest.mark.parametrize("standby", [0, 1, 5])
def test_a_site_between_a_hot_one_and_an_idle_one_keeps_its_own_requests(standby):
    world = spread(ONE_EACH, {"a": 80, "b": 20, "c": 5}, LINE, standbyWeight=standby, **UNSPREAD)
    weights = world.status().weights
    assert weights["web"]["b"]["b"] >= 99 - standby
    assert weights["web"]["a"]["c"] > 30


@pytest.mark.parametrize("latency", ["150us", "168us"])
def test_sites_as_near_as_their_own_networks_do_not_swap_requests(latency):
    case = ({"a": 1, "b": 1}, {"a": 20, "b": 20}, {"a": {"b": latency}})
    assert spread(*case, **UNSPREAD).status().weights["web"] == {
        "a": {"a": 99, "b": 1},
        "b": {"a": 1, "b": 99},
    }
    assert spread(*case).status().weights["web"]["a"] == pytest.approx({"a": 50, "b": 50}, abs=1)


def test_requests_are_relayed_where_that_pays():
    world = spread(ONE_EACH, {"a": 80, "b": 20, "c": 5}, LINE)
    # The direct path is measured to be far slower than its two halves.
    world.readings = Readings(enabled=True, round_trips={("a-0", "c-0"): Reading(0.1)})
    world.settle()
    weights = world.status().weights["web"]
    assert weights["a"]["b"] > 30 < weights["b"]["c"]


@pytest.mark.parametrize("counts", [(4, 4, 3), (1, 1, 9), (2, 1, 1)])
def test_small_uneven_sites_get_whole_weights_that_overload_none(counts):
    pods = dict(zip("abc", counts, strict=True))
    rates = dict.fromkeys(pods, 0.9 * 50 * sum(counts) / 3)
    rows = distribute(spread(pods, rates, LINE))
    assert set(rows) == {f"north/{name}/*" for name in pods}
    for row in rows.values():
        assert len(row) > 1
        assert sum(row.values()) == 100
        assert all(type(weight) is int and weight > 0 for weight in row.values())
    for name, count in pods.items():
        assert sum(rates[name] * row.get(f"north/{name}/*", 0) / 100 for row in rows.values()) < 50 * count


def test_replicas_added_at_another_site_take_load_off_a_hot_one():
    world = routed(rates=(45, 40))
    world.patch("AppGraph", "app", {"spec": UNSPREAD})
    world.settle()
    before = distribute(world)["north/harbour/*"]["north/ridge/*"]
    world.patch("Deployment", "web", {"spec": {"replicas": 4}})
    world.run("web", "harbour-1", "ridge-1", "ridge-1", "ridge-1")
    world.step()
    assert before < 10 < 40 < distribute(world)["north/harbour/*"]["north/ridge/*"]


def test_what_a_site_serves_is_not_taken_for_its_demand():
    world = routed()
    served = {Key("default", "web"): (Served("ridge-1", 49.0, 0.02),)}
    world.readings = replace(traffic("web", {"harbour-1": 5.0, "ridge-1": 4.0}), served=served)
    world.settle()
    assert [source.rate for source in world.status().sources] == [5, 4]


@pytest.mark.parametrize("failure", [None, "Prometheus did not answer"])
def test_weights_stand_while_demand_is_unknown(failure):
    world = routed()
    world.readings = traffic("web", {"harbour-1": 60.0, "ridge-1": 5.0})
    world.settle()
    world.readings = Readings(enabled=True, failure=failure)
    assert world.step() == world.step() == []
    assert world.condition("MetricsFresh").status == "False"


def test_cycles_and_sizes_are_learnt_when_they_are_not_declared():
    flows = [{"from": "users", "to": "web"}]
    world = routed(chain("app", [{"name": "web"}], pattern="Calls", flows=flows), deployment("web", cpu="1"))
    world.run("web", "harbour-1")
    world.now += 3600
    seen = traffic("web", {"harbour-1": 25.0}, seconds=0.041, request_bytes=5e3, response_bytes=7e4)
    world.readings = replace(
        seen,
        served={Key("default", "web"): (Served("harbour-1", 25.0, 0.04),)},
        pod_cpu=dict.fromkeys(world.snapshot().pods, 0.5),
    )
    world.step()
    status = world.status()
    assert (status.services[0].cycles, status.services[0].cycles_from) == (pytest.approx(40e6), "Measured")
    assert (status.sizes[0].size, status.sizes[0].response_size) == (5e3, 7e4)
    assert status.observed_latency == 0.041
