"""The cluster that the scale benchmark runs on: for each site, ten nodes and two apps of ten pods."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import networkx as nx
import numpy as np

from benchmarks.live import deployment, manifest, node, service
from edgeplace.snapshot.nodes import HOSTNAME
from edgeplace_lab.sandbox.daemon.annotations import PREFIX
from edgeplace_lab.sandbox.manifest import Manifest

NODES_A_SITE = 10
APPS_A_SITE = 2
SERVICES_AN_APP = 5
REPLICAS = 2
RATE = 2.0
"""Requests a second from each source."""
RESPONSE_BYTES = 1000
NAMESPACES = tuple(f"team-{number}" for number in range(10))
_ROUTED_EVERY = 10


@dataclass(frozen=True)
class Step:
    """One service of a chain."""

    name: str
    cycles: int
    size: int
    """The bytes of a request to it."""
    routed: bool


@dataclass(frozen=True)
class Chain:
    name: str
    namespace: str
    origins: tuple[str, ...]
    services: tuple[Step, ...]

    def workloads(self) -> Iterator[Manifest]:
        for each, callee in zip(self.services, (*self.services[1:], None), strict=True):
            found = deployment(each.name, {"cpu": "250m", "memory": "512Mi"}, self.namespace, REPLICAS)
            found["spec"]["template"]["metadata"]["annotations"] = {
                f"{PREFIX}cycles": str(each.cycles),
                f"{PREFIX}response-size": str(RESPONSE_BYTES),
                f"{PREFIX}calls": json.dumps(
                    [{"service": callee.name, "size": callee.size}] if callee else []
                ),
            }
            yield from (found, service(each.name, self.namespace))

    def graph(self, mechanism: str) -> Manifest:
        entry = self.services[0]
        edges = [(f"users-{site}", entry) for site in self.origins]
        edges += [(caller.name, callee) for caller, callee in pairwise(self.services)]
        spec = {
            "pattern": "Calls",
            "placement": {"mechanism": mechanism},
            "sources": [{"name": f"users-{site}", "site": site, "rate": RATE} for site in self.origins],
            "services": [
                {
                    "name": each.name,
                    "cycles": each.cycles,
                    **({"sites": 2, "route": {}} if each.routed else {}),
                }
                for each in self.services
            ],
            "flows": [{"from": tail, "to": head.name, "size": head.size} for tail, head in edges],
        }
        return manifest("AppGraph", self.name, self.namespace, spec=spec)


@dataclass(frozen=True)
class Fleet:
    network: "nx.Graph[str]"
    """The sites. Each link has its one-way `delay` in seconds."""
    site_of: dict[str, str]
    hertz: dict[str, int]
    most_watts: dict[str, float]
    """These three are by node."""
    apps: list[Chain]

    @property
    def pods(self) -> int:
        return len(self.apps) * SERVICES_AN_APP * REPLICAS

    def infrastructure(self) -> Iterator[Manifest]:
        yield from (manifest("Namespace", name) for name in NAMESPACES)
        for site, neighbours in self.network.adjacency():
            names = [name for name, home in self.site_of.items() if home == site]
            for name in names:
                found = node(name, site, cores=4, memory=8 * 2**30)
                found["metadata"]["annotations"] = {f"{PREFIX}frequency": f"{self.hertz[name]}Hz"}
                yield found
            hardware = [
                {
                    "nodeSelector": {HOSTNAME: name},
                    "frequency": f"{self.hertz[name]}Hz",
                    "idlePower": "3W",
                    "maxPower": f"{self.most_watts[name]}W",
                }
                for name in names
            ]
            links = [
                {"site": other, "latency": f"{link['delay'] * 1e3:.1f}ms"}
                for other, link in neighbours.items()
                if other < site
            ]
            yield manifest("EdgeSite", site, spec={"hardware": hardware, "links": links})


def fleet(sites: int, seed: int) -> Fleet:
    rng = np.random.default_rng(seed)
    network = nx.relabel_nodes(nx.barabasi_albert_graph(sites, 2, seed=seed), "site-{}".format)
    for _, _, link in network.edges(data=True):
        link["delay"] = round(rng.uniform(2e-3, 10e-3), 4)
    site_of = {f"{site}-{number}": site for site in network for number in range(NODES_A_SITE)}
    hertz = {name: int(rng.integers(100, 200)) * 10**7 for name in site_of}
    most_watts = {name: round(rng.uniform(7, 15), 1) for name in site_of}

    apps = []
    for number in range(sites * APPS_A_SITE):
        home, routed = f"site-{rng.integers(sites)}", not number % _ROUTED_EVERY
        services = tuple(
            Step(
                name=f"app-{number}-{place}",
                cycles=int(rng.integers(2, 30)) * 10**6,
                size=int(rng.integers(1, 100)) * 10**3,
                routed=routed and not place,
            )
            for place in range(SERVICES_AN_APP)
        )
        origins = (home, min(network[home])) if routed else (home,)
        apps.append(Chain(f"app-{number}", str(rng.choice(NAMESPACES)), origins, services))
    return Fleet(network, site_of, hertz, most_watts, apps)
