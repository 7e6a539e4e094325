"""Whole decisions from what common monitoring set-ups record, in both stores and at two scrape intervals.

Each case is a cluster of its own in one shared store, so each also depends on the cluster selector.
"""

from collections import defaultdict

import pytest
import requests
from prometheus_client.parser import text_string_to_metric_families

from edgeplace.observe.metrics import MetricsReader
from edgeplace.observe.prometheus import Prometheus, PrometheusSettings
from edgeplace.observe.queries import default_queries
from edgeplace.snapshot.base import Key
from edgeplace_lab.sandbox import programs
from tests.support.cluster import TIMEOUT
from tests.support.energy import battery
from tests.support.manifests import chain, deployment, node, service, site
from tests.support.stores import AGE, NOW, STORES, Recording, serving, store_of
from tests.support.world import World

INTERVALS = (15, 60)
API = Key("default", "api")
PODS = {"api": "api-0", "gateway": "gateway-1", "prober": "prober-2", "traefik": "traefik-3"}
CASES = {}


def case(record):
    CASES[record.__name__] = record
    return record


def istio(data, reporter, caller, rate, milliseconds=12, **options):
    labels = {
        "reporter": reporter,
        "source_workload": caller,
        "source_workload_namespace": "unknown" if caller == "unknown" else "default",
        "destination_workload": "api",
        "destination_workload_namespace": "default",
        "destination_service_name": "api",
        "destination_service_namespace": "default",
        "namespace": "default",
        "pod": PODS[caller if reporter == "source" else "api"],
    } | options
    data.counter("istio_requests_total", rate, **labels)
    data.histogram("istio_request_duration_milliseconds", rate, milliseconds, **labels)
    data.histogram("istio_request_bytes", rate, 700, **labels)


def cadvisor(data, cores, containers=("main", "istio-proxy"), **options):
    name, pod = "container_cpu_usage_seconds_total", {"namespace": "default", "pod": PODS["api"]} | options
    data.counter(name, cores + 1e-4, cpu="total", id="/pod", **pod)
    data.counter(name, 1e-4, cpu="total", id="/pod/pause", image="pause", **pod)
    for container in containers:
        data.counter(name, cores / len(containers), cpu="total", container=container, **pod)


def traefik(data, rate, backend="default-api-80@kubernetes", label="service", **options):
    labels = {label: backend, "namespace": "default", "pod": PODS["traefik"], "protocol": "http"} | options
    data.counter("traefik_service_requests_total", rate, **labels)
    data.histogram("traefik_service_request_duration_seconds", rate, 0.03, **labels)
    data.counter("traefik_service_requests_bytes_total", rate * 700, **labels)
    data.counter("traefik_service_responses_bytes_total", rate * 9000, **labels)


def nginx(data, rate, **options):
    labels = {"controller_namespace": "default", "controller_pod": PODS["traefik"], "status": 200} | options
    data.counter("nginx_ingress_controller_requests", rate, **labels)
    for name, mean in (("response_duration_seconds", 0.03), ("request_size", 700), ("response_size", 9000)):
        data.histogram(f"nginx_ingress_controller_{name}", rate, mean, **labels)


def pings(data, seconds, timeouts=0.0, refusals=0.0):
    """A ping every 30 s each way. The last two are shares of them."""
    name = "goldpinger_peers_response_time_s"
    for here, there in (("harbour-1", "cloud-1"), ("cloud-1", "harbour-1")):
        labels = {"goldpinger_instance": here, "host_ip": there, "call_type": "ping"}
        mean = seconds * (1 - timeouts - refusals) + 0.3 * timeouts + 0.0005 * refusals
        data.histogram(name, 1 / 30, mean, **labels)
        data.counter(f"{name}_bucket", (1 - timeouts) / 30, le="0.25", **labels)
        if failures := timeouts + refusals:
            data.counter("goldpinger_errors_total", failures / 30, goldpinger_instance=here, type="ping")


@case
def plain(data):
    data.cpus(0.1, node="harbour-1")
    istio(data, "source", "gateway", 80)


@case
def database_wait(data):
    data.cpus(0.1, node="harbour-1")
    istio(data, "source", "gateway", 200, 51)
    istio(data, "destination", "gateway", 200, 50)


@case
def database_wait_with_cadvisor(data):
    database_wait(data)
    data.cpus(0.6, cpus=(2, 3), node="harbour-1")
    cadvisor(data, 0.4)


@case
def scraped_twice(data):
    for job, more in (("annotations", {"node": "harbour-1"}), ("monitor", {})):
        istio(data, "source", "gateway", 200, 51, job=job, **more)
        istio(data, "destination", "gateway", 200, 50, job=job, **more)
        cadvisor(data, 0.4, job=job)
    data.counter("container_cpu_usage_seconds_total", 1, container="POD", namespace="default", pod="api-0")
    data.counter("container_cpu_usage_seconds_total", 3, id="/")


@case
def cgroups_only(data):
    cadvisor(data, 0.4, containers=())


@case
def unmeshed(data):
    istio(data, "destination", "unknown", 80)


@case
def unmeshed_and_prober(data):
    unmeshed(data)
    for reporter in ("source", "destination"):
        istio(data, reporter, "prober", 0.1)


@case
def waypoint(data):
    istio(data, "waypoint", "gateway", 80)
    tcp(data, "source", "gateway", 5e4)


@case
def waypoint_before_a_sidecar(data):
    waypoint(data)
    istio(data, "destination", "gateway", 80)


@case
def gateway_through_a_waypoint(data):
    for reporter in ("source", "waypoint"):
        istio(data, reporter, "gateway", 80)


@case
def errors_and_websockets(data):
    data.cpus(0.5, node="harbour-1")
    for reporter in ("source", "destination"):
        istio(data, reporter, "gateway", 40, response_code=200, grpc_response_status=0)
        istio(data, reporter, "gateway", 9, 1, response_code=200, grpc_response_status=14)
        istio(data, reporter, "gateway", 30, 1, response_code=503)
        istio(data, reporter, "gateway", 1, 600_000, response_code=101)


def grpc(data, rate, milliseconds, messages):
    ends = {"destination_workload": "api", "destination_workload_namespace": "default"}
    ends |= {"destination_service_name": "api", "destination_service_namespace": "default"}
    for reporter in ("source", "destination"):
        istio(data, reporter, "gateway", rate, milliseconds, request_protocol="grpc")
        data.counter("istio_request_messages_total", rate, reporter=reporter, **ends)
        data.counter("istio_response_messages_total", messages, reporter=reporter, **ends)


@case
def grpc_unary(data):
    grpc(data, 80, 12, 80)


@case
def grpc_streams(data):
    grpc(data, 80, 3000, 4000)


@case
def long_polls(data):
    for reporter in ("source", "destination"):
        istio(data, reporter, "gateway", 80, 30_000)


@case
def prober_alone(data):
    istio(data, "source", "prober", 0.1)
    cadvisor(data, 0.4)


def tcp(data, reporter, caller, inbound):
    ends = {"source_workload": caller, "source_workload_namespace": "default"}
    ends |= {"destination_workload": "api", "destination_workload_namespace": "default"}
    proxy = {"reporter": reporter, "namespace": "default", "pod": PODS.get(caller, "api-0")}
    data.counter("istio_tcp_received_bytes_total", inbound, **ends, **proxy)
    data.counter("istio_tcp_sent_bytes_total", 3e3, **ends, **proxy)


@case
def streams(data):
    for reporter in ("source", "destination"):
        tcp(data, reporter, "gateway", 3e4)
    tcp(data, "destination", "unknown", 5e4)


@case
def traefik_by_annotation(data):
    traefik(data, 80, since=-1900)


@case
def traefik_by_two_jobs(data):
    traefik(data, 80, job="annotations", node="harbour-1", since=-1900)
    traefik(data, 80, label="exported_service", service="traefik-metrics", job="monitor", since=-1900)


@case
def traefik_before_a_sidecar(data):
    traefik(data, 80, since=-1900)
    istio(data, "destination", "unknown", 78, since=-1900)


@case
def nginx_by_annotation(data):
    nginx(data, 80, namespace="default", service="api", since=-1900)


@case
def nginx_by_service_monitor(data):
    target = {"namespace": "ingress-nginx", "service": "controller-metrics", "pod": PODS["traefik"]}
    nginx(data, 80, exported_namespace="default", exported_service="api", since=-1900, **target)


@case
def package_watts(data):
    data.cpus(0.5, node="harbour-1")
    data.gauge("kepler_node_cpu_watts", 11, zone="package", node_name="harbour-1")


@case
def package_watts_at_rest(data):
    data.cpus(0.0, node="harbour-1")
    data.counter("node_rapl_package_joules_total", 2, node="harbour-1")


PINGS = {
    "sound": ({"seconds": 0.12}, (0.03, "Measured")),
    "dead": ({"seconds": 0, "timeouts": 1}, (0.02, "Declared")),
    "lossy": ({"seconds": 0.12, "timeouts": 0.2}, (0.02, "Declared")),
    "half-refused": ({"seconds": 0.12, "refusals": 0.5}, (0.02, "Declared")),
    "too-quick": ({"seconds": 0.0005}, (0.02, "Declared")),
}
for link, (shape, _) in PINGS.items():
    CASES[link] = lambda data, shape=shape: pings(data, **shape)


@case
def one_dead_peer(data):
    pings(data, 0.12)
    name, labels = "goldpinger_peers_response_time_s", {"host_ip": "gone", "call_type": "ping"}
    for here in ("harbour-1", "cloud-1"):
        data.histogram(name, 1 / 30, 0.3, goldpinger_instance=here, **labels)
        data.counter(f"{name}_bucket", 0, le="0.25", goldpinger_instance=here, **labels)
        data.counter("goldpinger_errors_total", 1 / 30, goldpinger_instance=here, type="ping")


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """What the real node_exporter makes of a kernel's files, by series and by the seconds from NOW.

    The machine has a big and a little core, 30% busy, and an 11 W package that RAPL shows twice.
    """
    root = tmp_path_factory.mktemp("machine")

    def write(folder, **files):
        (root / folder).mkdir(parents=True, exist_ok=True)
        for name, value in files.items():
            (root / folder / name).write_text(f"{value}\n")

    def advance(seconds):
        ticks = f"{30 * seconds} 0 0 {65 * seconds} {5 * seconds} 0 0 0 0 0"
        write("proc", stat="\n".join(f"{cpu} {ticks}" for cpu in ("cpu ", "cpu0", "cpu1")))
        for zone in ("intel-rapl:0", "intel-rapl-mmio:0"):
            energy = {"energy_uj": 11_000_000 * seconds, "max_energy_range_uj": 10**15}
            write(f"sys/class/powercap/{zone}", name="package-0", **energy)

    for cpu, kilohertz in enumerate((2_000_000, 1_000_000)):
        limits = {"cpuinfo_max_freq": kilohertz, "scaling_max_freq": 600_000, "scaling_cur_freq": 600_000}
        words = ("scaling_available_governors", "scaling_driver", "scaling_governor", "scaling_setspeed")
        write(
            f"sys/devices/system/cpu/cpu{cpu}/cpufreq",
            related_cpus=cpu,
            **limits,
            **dict.fromkeys(words, "x"),
        )
    advance(AGE)
    flags = [f"--path.procfs={root}/proc", f"--path.sysfs={root}/sys", "--collector.disable-defaults"]
    command = [
        programs.node_exporter(),
        *flags,
        *(f"--collector.{name}" for name in ("cpu", "cpufreq", "rapl")),
    ]
    series = defaultdict(dict)
    with serving(root, lambda at: [*command, f"--web.listen-address={at}"], "/") as url:
        for moment in reversed(range(-1, -200, -15)):
            advance(AGE + moment)
            for family in text_string_to_metric_families(
                requests.get(f"{url}/metrics", timeout=TIMEOUT).text
            ):
                for sample in family.samples if family.name.startswith(("node_cpu", "node_rapl")) else ():
                    series[sample.name, tuple(sample.labels.items())][moment] = sample.value
    return series


@pytest.fixture(scope="module", params=STORES)
def store(request, exported, tmp_path_factory):
    data = Recording()
    for every in INTERVALS:
        for name, record in CASES.items():
            data.defaults = {"every": every, "cluster": f"{name}-{every}"}
            record(data)
        data.defaults = {"every": every, "cluster": f"node_exporter-{every}", "instance": "127.0.1.1:9100"}
        for (name, labels), values in exported.items():
            data.gauge(name, values.get, since=-200, **dict(labels))
    with store_of(data, request.param, tmp_path_factory.mktemp("store")) as url:
        yield Prometheus(PrometheusSettings(url, timeout=TIMEOUT))


@pytest.fixture(params=INTERVALS)
def decided(request, store):
    """The world after one pass on each named case's metrics in turn."""

    def run(*cases, size=None, solar=False):
        harbour = site("harbour", links={"cloud": "20ms"}, power=("10W", "34W"))
        harbour["spec"] |= {"battery": battery("harbour")} if solar else {}
        flows = [{"from": "users", "to": "api"} | ({"size": size} if size else {})]
        graph = chain("app", [{"name": "api"}], rate=100, pattern="Calls", flows=flows)
        world = World(harbour, site("cloud", tier="Cloud"), node("harbour-1"), node("cloud-1", cpu="16"))
        world.patch("Node", "harbour-1", {"status": {"addresses": [{"address": "127.0.1.1"}]}})
        world.add(graph, service("api"), *map(deployment, PODS))
        for name in PODS:
            world.run(name, "harbour-1")
        world.now = NOW
        selectors = [f'cluster="{name}-{request.param}"' for name in cases]
        reader = MetricsReader(store, queries := {}, selector=selectors[0])
        for selector in selectors:
            queries |= default_queries(selector=selector)
            world.readings = reader.read(world.snapshot())
            assert world.readings.failure is None
            world.step()
        return world

    return run


def rates(world):
    return [(pytest.approx(source.rate, rel=1e-4), source.rate_from) for source in world.status().sources]


def near(value):
    return pytest.approx(value, rel=1e-3)


def test_load_and_rates_are_read_as_they_are(decided):
    world = decided("plain")
    assert world.readings.busy == {"harbour-1": near(0.1)}
    assert rates(world) == [(80, "Measured")]
    assert world.status().observed_latency == near(0.012)


def test_the_real_node_exporter_is_understood(decided):
    readings = decided("node_exporter").readings
    assert readings.busy == {"harbour-1": near(0.3)}
    assert readings.frequency["harbour-1"].value == 1.5e9
    assert readings.power == readings.package_floor == {"harbour-1": near((11, 0.3))}


@pytest.mark.parametrize("name", ["database_wait", "database_wait_with_cadvisor", "scraped_twice"])
def test_a_wait_on_a_database_is_not_work_and_moves_nothing(decided, name):
    world = decided(name)
    (api,) = world.status().services
    assert (api.cycles, api.cycles_from, api.nodes) == (near(4e6), "Measured", ("harbour-1",))
    assert rates(world) == [(200, "Measured")]


@pytest.mark.parametrize("name", ["database_wait_with_cadvisor", "scraped_twice", "cgroups_only"])
def test_a_pods_cpu_counts_once(decided, name):
    assert decided(name).readings.pod_cpu == {Key("default", PODS["api"]): near(0.4)}


@pytest.mark.parametrize(("name", "rate"), [("unmeshed", 80), ("unmeshed_and_prober", 80.1)])
def test_callers_with_no_proxy_are_counted(decided, name, rate):
    world = decided(name)
    assert rates(world) == [(rate, "Measured")]
    assert (world.status().sizes[0].size, world.status().observed_latency) == (near(700), None)
    assert world.condition("MetricsFresh").reason == "Measured"


@pytest.mark.parametrize("name", ["waypoint", "waypoint_before_a_sidecar", "gateway_through_a_waypoint"])
def test_requests_through_a_waypoint_count_once_and_start_at_its_node(decided, name):
    world = decided(name)
    assert rates(world) == [(80, "Measured")]
    assert [call.node for call in world.readings.calls[API]] == ["harbour-1"]
    assert (world.status().sizes[0].size, world.status().observed_latency) == near((700, 0.012))


def test_every_request_is_demand_but_only_successes_are_timed(decided):
    world = decided("errors_and_websockets")
    assert rates(world) == [(80, "Measured")]
    assert (world.status().observed_latency, world.readings.served[API][0].seconds) == near((0.012, 0.012))


@pytest.mark.parametrize("name", ["grpc_unary", "grpc_streams", "long_polls"])
def test_streams_and_long_polls_are_not_taken_for_work(decided, name):
    world = decided(name)
    assert world.status().services[0].cycles_from == ("Measured" if name == "grpc_unary" else "Default")
    assert world.condition("WithinCapacity").status == "True"
    assert (
        (API in world.readings.streaming)
        == (world.status().observed_latency is None)
        == (name == "grpc_streams")
    )


def test_a_prober_alone_does_not_replace_the_declared_rate(decided):
    world = decided("prober_alone")
    assert rates(world) == [(100, "Declared")]
    assert world.condition("MetricsPlausible").status == "False"
    assert world.status().services[0].busy_cores == near(0.4)


def test_tcp_bytes_give_the_rate_or_the_size_whichever_is_not_declared(decided):
    assert rates(decided("streams", size="2k")) == [(40, "Measured")]
    world = decided("streams")
    (sizes,) = world.status().sizes
    assert (rates(world), sizes.size, sizes.response_size) == ([(100, "Declared")], near(800), near(60))


@pytest.mark.parametrize("name", [name for name in CASES if name.startswith(("traefik", "nginx"))])
def test_an_ingress_controller_gives_the_demand_and_its_history(decided, name):
    world = decided(name, solar=True)
    status = world.status()
    assert rates(world) == [(80, "Measured")]
    assert (status.observed_latency, status.sizes[0].size, status.sizes[0].response_size) == near(
        (0.03, 700, 9000)
    )
    assert (world.readings.request_rate(API), world.readings.demand[API].values[-1]) == near((80, 80))


def test_a_cpu_packages_watts_count_only_by_their_slope(decided):
    def power(*cases):
        (hardware,) = decided(*cases).snapshot().sites["harbour"].status.hardware
        return hardware.core_power, hardware.power_from

    assert power("package_watts") == (6, "Declared")
    assert power("package_watts_at_rest", "package_watts") == (4.5, "Measured")
    assert power("package_watts", "package_watts_at_rest") == (4.5, "Measured")


@pytest.mark.parametrize("name", [*PINGS, "one_dead_peer"])
def test_only_pings_that_succeed_give_a_latency_and_each_is_two_round_trips(decided, name):
    status = decided(name).snapshot().sites["harbour"].status
    latency, origin = PINGS.get(name, PINGS["sound"])[1]
    assert (status.links[0].latency, status.links[0].latency_from) == (near(latency), origin)
    assert bool(status.condition("MetricsPlausible")) == (name == "too-quick")
