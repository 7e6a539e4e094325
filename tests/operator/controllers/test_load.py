"""Apps are planned beside the load of everything else."""

from dataclasses import replace

import pytest

from edgeplace.plan.solutions import SolutionCache
from edgeplace.plan.solving import solve_now
from edgeplace.snapshot.readings import Readings
from tests.support.manifests import chain, deployment, limited, node, site
from tests.support.world import World

LATENCY = {"objective": "Latency"}


def one_service(name, cycles="20M", **spec):
    return [deployment(name), chain(name, [{"name": name, "cycles": cycles}], placement=LATENCY, **spec)]


def fast_and_slow(*more):
    """harbour-1 is a quarter faster than harbour-2, and each has two cores."""
    hardware = [{"nodeSelector": {"fast": "yes"}, "frequency": "2.5GHz"}, {"frequency": "2GHz"}]
    nodes = node("harbour-1", cpu="2", labels={"fast": "yes"}), node("harbour-2", cpu="2")
    return World(site("harbour", hardware=hardware), *nodes, *more)


def pod_cpu(world, **cores):
    return {key: cores[pod.labels["app"]] for key, pod in world.snapshot().pods.items()}


def test_an_app_leaves_the_node_that_another_has_planned_to_keep_busy():
    world = fast_and_slow(*one_service("one", rate=100), *one_service("two", rate=100))
    assert world.settle() == [("one", "harbour-1"), ("two", "harbour-2")]
    assert world.status("one").load.cores == {"harbour-1": pytest.approx(0.8)}


def test_a_status_from_before_links_were_counted_still_counts():
    world = fast_and_slow(*one_service("one", rate=100))
    world.settle()
    world.patch("AppGraph", "one", {"status": {"load": None}})
    world.add(*one_service("two", rate=100))
    world.step(only=["two"])
    assert world.nodes("two") == {"two": ["harbour-2"]}


def test_apps_share_every_link_on_their_paths():
    """Each sends 120 Mbps. The far site's requests reach the cloud by way of harbour."""
    world = World(
        site("far", links={"harbour": "1ms"}),
        site("harbour", frequency="1GHz", links={"cloud": "1ms"}),
        site("cloud", frequency="4GHz"),
        node("harbour-1", cpu="64"),
        node("cloud-1", cpu="64"),
        *one_service("one", "200M", at="far", rate=100, size="150k"),
        *one_service("two", "200M", rate=100, size="150k"),
    )
    assert world.settle() == [("one", "cloud-1"), ("two", "harbour-1")]
    links = {(link.origin, link.to): link.bits_per_second for link in world.status("one").load.links}
    assert links == pytest.approx({("far", "harbour"): 120e6, ("harbour", "cloud"): 120e6})


def test_an_answer_is_not_used_once_another_app_has_taken_its_node():
    world = fast_and_slow(*one_service("one", rate=100), *one_service("two", rate=100))
    memo, asked = SolutionCache(), []
    world.step(asked.append)
    for request in asked:
        memo.remember(request, solve_now(request))
    world.step(memo.around(solve_now))
    assert (world.nodes("one"), world.nodes("two")) == ({"one": ["harbour-1"]}, {"two": ["harbour-2"]})


def test_a_noisy_neighbour_is_left_under_the_usual_rules():
    world = fast_and_slow(*one_service("web", rate=10))
    world.settle()
    world.readings = Readings(enabled=True, busy={"harbour-1": 0.9}, pod_cpu=pod_cpu(world, web=0.08))
    assert world.settle() == []
    world.now += 301
    assert world.settle() == [("web", "harbour-2")]
    assert world.status("web").moves[-1].reason == "BetterPlacement"


@pytest.mark.parametrize("known", [True, False])
def test_an_app_does_not_flee_from_its_own_load(known):
    """Its cycles are declared far too low."""
    world = fast_and_slow(*one_service("web", rate=10))
    world.settle()
    world.now += 301
    used = pod_cpu(world, web=1.6) if known else {}
    world.readings = Readings(enabled=True, busy={"harbour-1": 0.8}, pod_cpu=used)
    assert world.settle() == []
    assert world.status("web").services[0].other_work == (pytest.approx(1.52 * 2.5e9) if known else None)


def test_with_no_mesh_the_pods_cpu_use_parts_two_busy_services():
    graph = chain("app", [{"name": "a"}, {"name": "b"}], placement=LATENCY)
    del graph["spec"]["sources"][0]["rate"]
    world = fast_and_slow(deployment("a"), deployment("b"), graph)
    assert world.settle() == [("a", "harbour-1"), ("b", "harbour-1")]
    world.now += 301
    world.readings = Readings(enabled=True, pod_cpu=pod_cpu(world, a=0.9, b=0.9))
    assert len(world.settle()) == 1
    assert sorted(nodes[0] for nodes in world.nodes().values()) == ["harbour-1", "harbour-2"]


def test_an_overload_is_announced_before_it_is_enforced_and_its_end_is_too():
    world = fast_and_slow(*one_service("web", rate=400))
    world.step()
    announcement, pin = (write for write in world.writes if write.events and write.kind != "EdgeSite")
    warning = next(event for event in announcement.events if event.reason == "Overloaded")
    assert (warning.warning, warning.message) == (True, "node harbour-1 needs 3.2 cores and has 2")
    assert pin.kind == "Deployment"
    assert world.status("web").predicted_latency is None

    world.patch("AppGraph", "web", {"spec": {"sources": [{"name": "users", "site": "harbour", "rate": 50}]}})
    world.settle()
    assert world.condition("WithinCapacity", "web").status == "True"
    assert world.status("web").headroom.factor == pytest.approx(5, abs=0.011)


def test_a_limit_that_admission_adds_counts_and_a_sidecars_does_not():
    world = fast_and_slow(*one_service("web", rate=10))
    world.settle()
    (pod,) = (manifest for (kind, _), manifest in world.objects.items() if kind == "Pod")
    sidecar = {"name": "proxy", "resources": {"limits": {"cpu": "100m"}}}
    pod["spec"]["containers"] = [*pod["spec"]["containers"], sidecar]
    world.step()
    assert world.status("web").headroom.kind == "Node"

    pod["spec"]["containers"][0] = limited(deployment("web"), "160m")["spec"]["template"]["spec"][
        "containers"
    ][0]
    world.step()
    assert (world.status("web").headroom.kind, world.status("web").headroom.factor) == ("CPULimit", 2)


def test_noise_in_the_load_asks_the_solver_nothing_and_writes_nothing():
    world = fast_and_slow(*one_service("web", rate=10))
    world.settle()
    world.now += 301
    memo, asked = SolutionCache(), []
    solver = memo.around(lambda request: asked.append(request) or solve_now(request))
    world.readings = Readings(
        enabled=True, busy={"harbour-1": 0.2, "harbour-2": 0.3}, pod_cpu=pod_cpu(world, web=0.08)
    )
    world.step(solver)
    world.readings = replace(world.readings, busy={"harbour-1": 0.22, "harbour-2": 0.26})
    world.step(solver)
    assert (len(asked), world.writes) == (1, [])
    world.readings = replace(world.readings, busy={"harbour-1": 0.2, "harbour-2": 0.05})
    world.step(solver)
    assert len(asked) == 2
