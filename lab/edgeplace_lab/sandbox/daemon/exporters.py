"""Stand-ins for node_exporter, Kepler, Goldpinger and a Victron exporter. Unset values are left out."""

from collections import defaultdict
from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from edgeplace_lab.sandbox.daemon.annotations import Hardware
from edgeplace_lab.sandbox.daemon.world import World, address_of
from edgeplace_lab.sandbox.manifest import key_of

_PING_TIMEOUT = 0.3


class NodeExporter(Collector):
    def __init__(self, world: World) -> None:
        self._world = world

    def collect(self) -> Iterator[Metric]:
        core = ["node", "instance", "cpu"]
        seconds = CounterMetricFamily("node_cpu_seconds", "Time in each mode.", labels=[*core, "mode"])
        top = GaugeMetricFamily("node_cpu_frequency_max_hertz", "The hardware's limit.", labels=core)
        limit = GaugeMetricFamily("node_cpu_scaling_frequency_max_hertz", "The policy's limit.", labels=core)
        power = GaugeMetricFamily("kepler_node_cpu_watts", "Power.", labels=["node_name", "instance", "zone"])
        for node in self._world.reporting_nodes():
            name, hardware = key_of(node), Hardware.of(node)
            clock = self._world.cpu_of(node)
            clock.read()
            for cpu in map(str, range(int(clock.processor.cores))):
                seconds.add_metric([name, name, cpu, "idle"], clock.idle)
                seconds.add_metric([name, name, cpu, "user"], clock.busy)
                if hardware.frequency:
                    top.add_metric([name, name, cpu], hardware.frequency)
                    limit.add_metric([name, name, cpu], hardware.speed)
            if (watts := hardware.watts(clock.utilisation)) is not None:
                power.add_metric([name, name, "package"], watts)
        yield from (seconds, top, limit, power)


class SiteExporter(Collector):
    def __init__(self, world: World) -> None:
        self._world = world
        self._pings: dict[tuple[str, str], tuple[int, float]] = defaultdict(lambda: (0, 0))

    def collect(self) -> Iterator[Metric]:
        charge = GaugeMetricFamily("victron_state_of_charge", "Percent.", labels=["site"])
        harvest = GaugeMetricFamily("victron_dc_pv_power_watts", "Solar power.", labels=["site"])
        for site, readings in self._world.batteries.items():
            for family, reading in zip((charge, harvest), readings, strict=True):
                if reading is not None and not self._world.is_cut(site):
                    family.add_metric([site], reading)
        yield from (charge, harvest, self._ping())

    def _ping(self) -> Metric:
        """Each scrape counts as one ping over each link, in each direction. Across a cut it times out."""
        labels = ["goldpinger_instance", "call_type", "host_ip"]
        family = HistogramMetricFamily("goldpinger_peers_response_time_s", "Pings.", labels=labels)
        world = self._world
        pairs = world.links.pairs()
        speakers = world.first_nodes() if pairs else {}
        up = {site: node for site, node in speakers.items() if key_of(node) not in world.stopped}
        for origin, target in pairs:
            if origin in up and target in up:
                name, address = key_of(up[origin]), address_of(up[target])
                count, total = self._pings[name, address]
                # Goldpinger connects anew for each ping, which so takes two round trips.
                seconds = min(4 * world.links.delay(origin, target), _PING_TIMEOUT)
                count, total = count + 1, total + seconds
                self._pings[name, address] = count, total
                if not world.is_cut(origin):
                    family.add_metric([name, "ping", address], [("+Inf", count)], total)
        return family
