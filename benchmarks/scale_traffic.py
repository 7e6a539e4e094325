"""Traffic to every app of the scale benchmark: real requests, or only the counters that they would leave."""

import random
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, HTTPServer

import networkx as nx

from benchmarks.scale_cluster import RATE, RESPONSE_BYTES, Chain, Fleet
from edgeplace_lab.sandbox import Sandbox
from edgeplace_lab.sandbox.daemon.request_metrics import Exchange, RequestMetrics, Workload
from edgeplace_lab.sandbox.load import MAX_SECONDS
from edgeplace_lab.sandbox.readback import Weights, is_serving, locality_weights

_SCRAPE_SECONDS = 10


@contextmanager
def real_requests(sandbox: Sandbox, cluster: Fleet, seed: int) -> Iterator[None]:
    """Through a gateway at each source, and from service to service through sidecars."""
    for one, other, link in cluster.network.edges(data=True):
        sandbox.set_link(one, other, link["delay"])
    with ExitStack() as loads:
        for number, app in enumerate(cluster.apps):
            rates, at_home = dict.fromkeys(app.origins, RATE), Sandbox(sandbox.directory, app.namespace)
            entry = app.services[0]
            loads.enter_context(
                at_home.load(entry.name, rates, seconds=MAX_SECONDS, size=entry.size, seed=seed + number)
            )
        yield


@contextmanager
def counted_requests(sandbox: Sandbox, cluster: Fleet, seed: int) -> Iterator[None]:
    """An exporter of Istio's counters, since two cores cannot carry the requests of the full cluster."""
    mesh = _SimulatedMesh(Sandbox(sandbox.directory), cluster, seed)

    class Scrape(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            body = mesh.exposition()
            self.send_response(200)
            self.send_header("Content-Type", "text/plain; version=0.0.4")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_: object) -> None:
            """A line for each scrape would bury the benchmark's own."""

    with HTTPServer(("127.0.0.1", 0), Scrape) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            sandbox.add_scrape_target("simulated-mesh", server.server_port, _SCRAPE_SECONDS)
            yield
        finally:
            server.shutdown()


class _SimulatedMesh:
    """Poisson requests go down each chain, over the pods that really serve. They meet no queue."""

    def __init__(self, sandbox: Sandbox, cluster: Fleet, seed: int) -> None:
        self._sandbox, self._cluster, self._random = sandbox, cluster, random.Random(seed)
        self._delays = dict(nx.all_pairs_dijkstra_path_length(cluster.network, weight="delay"))
        self._metrics, self._counted_to = RequestMetrics(), time.monotonic()
        self._pods: dict[str, list[Workload]] = {}
        self._weights: dict[str, Weights] = {}

    def exposition(self) -> bytes:
        elapsed = time.monotonic() - self._counted_to
        self._counted_to += elapsed
        self._find_pods()
        self._find_weights()
        for app in self._cluster.apps:
            for origin in app.origins:
                gateway = Workload("istio-system", "istio-ingressgateway", f"gateway-{origin}", f"{origin}-0")
                arrival = 0.0
                while (arrival := arrival + self._random.expovariate(RATE)) < elapsed:
                    self._call(gateway, app, 0)
        # The operator reads no histogram's buckets, and they are two thirds of the lines.
        lines = self._metrics.exposition().splitlines(keepends=True)
        return b"".join(line for line in lines if b"_bucket{" not in line)

    def _find_pods(self) -> None:
        before, self._pods = self._pods, defaultdict(list)
        for pod in filter(is_serving, self._sandbox.items("pods", namespace="")):
            metadata = pod["metadata"]
            name = metadata["labels"]["app"]
            self._pods[name].append(
                Workload(metadata["namespace"], name, metadata["name"], pod["spec"]["nodeName"])
            )
        for name, pods in before.items():
            for gone in set(pods).difference(self._pods[name]):
                self._metrics.forget_pod(gone)

    def _find_weights(self) -> None:
        """The operator checks that requests follow them, and an app whose requests do not is never Ready."""
        self._weights = {}
        for rule in self._sandbox.items("destinationrules", namespace=""):
            with suppress(KeyError):  # A rule that has no weights yet.
                self._weights[rule["spec"]["host"].partition(".")[0]] = locality_weights(rule)

    def _call(self, caller: Workload, app: Chain, depth: int) -> float:
        """Count one request to the service at this depth, and those that it makes. Returns its seconds."""
        if depth == len(app.services) or not (pods := self._pods[app.services[depth].name]):
            return 0.0
        service, site_of = app.services[depth], self._cluster.site_of
        delays = self._delays[site_of[caller.node]]
        by_site = self._weights.get(service.name, {}).get(site_of[caller.node], {})
        shares = [by_site.get(site_of[each.node], 0) for each in pods]
        [pod] = self._random.choices(pods, shares if any(shares) else None)
        served = self._random.expovariate(self._cluster.hertz[pod.node] / service.cycles)
        served += self._call(pod, app, depth + 1)
        seconds = served + 2 * delays[site_of[pod.node]]

        def exchange(taking: float) -> Exchange:
            name = f"{app.namespace}/{service.name}"
            return Exchange(caller, name, pod, 200, int(taking * 1000), service.size, RESPONSE_BYTES)

        self._metrics.record("destination", exchange(served))
        self._metrics.record("source", exchange(seconds))
        return float(seconds)
