"""Learning a request's work from the CPU that pods use, or failing that from response times."""

from dataclasses import replace

import pytest

from edgeplace.api.readouts import format_time
from edgeplace.snapshot.base import Key
from edgeplace.snapshot.readings import Readings, Served, Stream
from tests.support.manifests import chain, deployment, flow, node, site
from tests.support.world import World, traffic

API = Key("default", "api")


def running(*services, rate=100, pattern="Calls", nodes=("harbour-1",), **spec):
    """An app whose pods have long been running, on nodes of four 2 GHz cores."""
    entries = [{"placement": "Fixed"} | entry for entry in services or [{"name": "api"}]]
    graph = chain("app", entries, rate=rate, pattern=pattern, **spec)
    world = World(site("harbour"), node("harbour-1"), node("harbour-2"), graph)
    for entry in entries:
        world.add(deployment(entry["name"], replicas=len(nodes)))
        world.run(entry["name"], *nodes)
    world.now += 3600
    return world


def using(world, **cores):
    """Each service's cores, shared evenly among its pods."""
    pods = world.snapshot().pods_by_workload
    return {p.key: cores[ref.name] / len(pods[ref]) for ref in pods if ref.name in cores for p in pods[ref]}


def serve(world, rate, seconds, cores=None, **readings):
    """One step, with requests counted at both ends. Returns the cycles and where they came from."""
    world.readings = replace(
        traffic("api", {"harbour-1": rate}, seconds=seconds),
        served={API: (Served("harbour-1", rate, seconds),)},
        pod_cpu={} if cores is None else using(world, api=cores),
        **readings,
    )
    return learnt(world)


def learnt(world):
    world.step()
    service = world.status().services[0]
    return pytest.approx(service.cycles), service.cycles_from


def busy_cores(world):
    world.step()
    return {service.name: pytest.approx(service.busy_cores) for service in world.status().services}


@pytest.mark.parametrize("pattern", ["Calls", "Pipeline"])
@pytest.mark.parametrize(
    ("rate", "seconds"), [(100, 0.05), (200, 0.05), (10, 600)], ids=["sql", "more", "stream"]
)
def test_waiting_is_not_work(pattern, rate, seconds):
    assert serve(running(pattern=pattern), rate, seconds, cores=rate * 0.002) == (4e6, "Measured")


def test_a_pipeline_stage_may_answer_before_it_does_its_work():
    assert serve(running(pattern="Pipeline"), 10, 0.001, cores=1) == (200e6, "Measured")


@pytest.mark.parametrize("pattern", ["Calls", "Pipeline"])
@pytest.mark.parametrize(("idle", "seconds"), [(0.005, 0.002), (0.015, 0.05), (0.2, 0.002), (0.1, 0.05)])
def test_idle_use_over_a_trickle_is_not_taken_for_work(pattern, idle, seconds):
    world = running(pattern=pattern)
    assert serve(world, 0.1, seconds, cores=idle) == (10e6, "Default")
    serve(world, 100, seconds, cores=0.2)
    assert serve(world, 0.1, seconds, cores=idle)[0] == 4e6


def test_background_work_is_bounded_by_what_quick_requests_can_use():
    assert serve(running(), 5, 0.001, cores=0.5) == (4 * 0.002 * 2e9, "Measured")


def test_a_trickle_of_heavy_requests_is_learnt():
    assert serve(running(), 0.5, 0.45, cores=0.2) == (800e6, "Measured")


def test_a_new_pods_burst_is_not_its_work():
    world = running()
    serve(world, 100, 0.05, cores=0.2)
    world.run("api", "harbour-1")
    world.now += 90
    assert serve(world, 100, 0.05, cores=1.8) == (4e6, "Held")
    world.now += 90
    assert serve(world, 100, 0.05, cores=0.3) == (6e6, "Measured")


def test_the_older_pods_teach_while_another_starts():
    world = running()
    warm = using(world, api=0.1)
    world.run("api", "harbour-2", keep=True)
    served = {API: tuple(Served(name, 50, 0.05) for name in ("harbour-1", "harbour-2"))}
    world.readings = replace(
        traffic("api", {"harbour-1": 100}), served=served, pod_cpu=using(world, api=4) | warm
    )
    assert learnt(world) == (4e6, "Measured")


def test_cycles_are_counted_at_the_speed_that_the_node_is_capped_to():
    world = running()
    notes = {"edgeplace.dev/frequency-applied": '{"ratio": 0.5}'}
    world.patch("Node", "harbour-1", {"metadata": {"annotations": notes}})
    assert serve(world, 100, 0.05, cores=0.4) == (4e6, "Measured")


def test_a_queue_consumer_is_not_judged_by_its_health_checks():
    world = running({"name": "api"}, {"name": "worker"}, pattern="Pipeline")
    served = {Key("default", "worker"): (Served("harbour-1", 0.1, 0.001),)}
    world.readings = replace(
        traffic("api", {"harbour-1": 20}), served=served, pod_cpu=using(world, api=0.1, worker=2)
    )
    assert busy_cores(world) == {"api": 0.1, "worker": 2}


@pytest.mark.parametrize("pattern", ["Calls", "Pipeline"])
@pytest.mark.parametrize("rate", [None, 0.5, 100])
def test_with_no_mesh_the_plan_has_the_load_that_is_measured(pattern, rate):
    flows = [flow("users", "api"), flow("api", "db", perRequest=3), flow("api", "log"), flow("db", "log")]
    services = [{"name": name} for name in ("api", "db", "log")]
    world = running(*services, rate=rate, pattern=pattern, flows=flows, nodes=("harbour-1", "harbour-2"))
    cores = {"api": 1.5, "db": 0.6, "log": 0.01}
    world.readings = Readings(enabled=True, pod_cpu=using(world, **cores))
    assert busy_cores(world) == cores
    assert world.status().sources[0].rate_from == ("Declared" if rate else "Default")
    assert world.status().observed_latency is None

    world.run("api", "harbour-1", "harbour-2")
    world.readings = Readings(enabled=True, pod_cpu=using(world, **cores | {"api": 4}))
    assert busy_cores(world) == cores


@pytest.mark.parametrize(
    ("service", "size", "rate"), [({}, "1k", 400), ({"cycles": "2G"}, "1M", 2), ({}, "200k", 5)]
)
def test_with_no_rate_at_all_one_is_worked_out_from_the_cpu(service, size, rate):
    world = running({"name": "api"} | service, rate=None, size=size)
    world.readings = Readings(enabled=True, pod_cpu=using(world, api=2))
    assert busy_cores(world) == {"api": 2}
    assert world.status().sources[0].rate == pytest.approx(rate)


@pytest.mark.parametrize("rate", [None, 100])
def test_an_idle_app_with_no_mesh_teaches_nothing_and_is_not_written_to(rate):
    world = running(rate=rate)
    for cores in (0.002, 0.009):
        world.readings = Readings(enabled=True, pod_cpu=using(world, api=cores))
        assert learnt(world) == (10e6, "Default")
    assert not world.writes


def test_with_no_container_metrics_a_request_is_no_limit():
    # Four cores, two of them busy: Erlang's C is 4/23, so work takes 25/23 times as long.
    assert serve(running(), 100, 0.02 * 25 / 23) == (40e6, "Measured")


def test_with_no_container_metrics_throttling_is_not_work():
    world = running()
    containers = [{"name": "main", "resources": {"limits": {"cpu": "1"}}}]
    world.patch("Deployment", "api", {"spec": {"template": {"spec": {"containers": containers}}}})
    serve(world, 1, 1.0)
    # Half a second of work, once a second, takes about a second under a limit of one core.
    assert world.status().services[0].cycles == pytest.approx(1e9, rel=0.05)


def test_with_no_container_metrics_the_work_is_no_more_than_the_nodes():
    assert serve(running(), 100, 0.05, busy={"harbour-1": 0.05}) == (4e6, "Measured")


def test_with_no_cpu_metrics_a_caller_of_a_database_teaches_nothing():
    streams = {Key("default", "postgres"): (Stream(API, "harbour-1", 1e4),)}
    assert serve(running(), 100, 0.05, streams=streams) == (10e6, "Default")


def test_a_container_that_restarts_is_starting_too():
    world = running()
    statuses = [{"state": {"running": {"startedAt": format_time(world.now - 30)}}}]
    world.patch("Pod", "api-0", {"status": {"containerStatuses": statuses}})
    assert serve(world, 100, 0.05, cores=1.8) == (10e6, "Default")


def test_a_move_does_not_change_the_figures_that_it_was_planned_on():
    world = running({"name": "web", "placement": "Managed"}, {"name": "api"})

    def figures(rate, cores):
        world.readings = replace(
            traffic("web", {"harbour-1": rate}),
            served={API: (Served("harbour-1", 100, 0.05),)},
            pod_cpu=using(world, api=cores),
        )
        world.step()
        status = world.status()
        return status.sources[0].rate, pytest.approx(status.services[1].cycles)

    assert figures(100, cores=0.2) == (100, 4e6)
    world.run("web", *world.nodes()["web"])
    world.now += 30
    assert figures(190, cores=0.9) == (100, 4e6)
    world.now += 100
    assert figures(120, cores=0.3) == (120, 6e6)
