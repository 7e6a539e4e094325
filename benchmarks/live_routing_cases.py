"""The scenarios and policies of the routing benchmark, and the manifests of each pair of them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from benchmarks.live import REGION_NAME, deployment, manifest, node, service
from edgeplace.snapshot.nodes import ZONE
from edgeplace_lab.sandbox.manifest import Manifest

SITES = tuple(f"site-{number}" for number in (1, 2, 3, 4))
_SANDBOX = "sandbox.edgeplace.dev"


def _by_site(*rates: float) -> dict[str, float]:
    return dict(zip(SITES, rates, strict=True))


@dataclass(frozen=True, eq=False)
class Scenario:
    name: str
    demand: Mapping[str, float]
    cycles: tuple[str, ...] = ("400M",)
    """Of each service in a chain. 400M is 200 ms at 2 GHz, so that a core serves 5 requests a second."""
    cores: int = 1
    """A pod's CPU limit. More would need more requests than two real cores can carry for every policy."""
    gigahertz: tuple[float, ...] = (2, 2, 2, 2)
    burst: Mapping[str, float] = field(default_factory=dict)
    """Further requests a second, for a fifth of the time."""


# In the first, second and fourth, the busiest site is at 90% of its own capacity: slow, but stable.
UNEVEN = Scenario("uneven", _by_site(2.25, 4.5, 6.75, 9), cores=2)
SPEEDS = Scenario("speeds", _by_site(2.25, 2.25, 2.25, 2.25), gigahertz=(1, 1.5, 2.5, 3))
BURST = Scenario("burst", _by_site(2, 2, 2, 2), burst={"site-4": 6})
CHAIN = Scenario("chain", _by_site(1.125, 2.25, 3.375, 4.5), cycles=("200M", "400M"))
NEARLY_FULL = Scenario("full", _by_site(1.8, 3.6, 5.4, 7.2))
"""90% of the capacity of all four sites."""


@dataclass(frozen=True, eq=False)
class Policy:
    name: str
    traffic: Manifest | None = None
    """A DestinationRule's trafficPolicy. With none, edgeplace steers, and `name` is its algorithm."""
    retries: int = 0
    """How often a request that a full pod refuses is tried again. With none, pods refuse nothing."""


_LOCALITIES = [f"{REGION_NAME}/{site}/*" for site in SITES]
_AT_HOME = {"distribute": [{"from": at, "to": {at: 100}} for at in _LOCALITIES]}
_NEAREST_FIRST = {"simple": "LEAST_REQUEST", "localityLbSetting": {"enabled": True}}
_EJECTING = {
    "consecutive5xxErrors": 5,
    "interval": "1s",
    "baseEjectionTime": "30s",
    "maxEjectionPercent": 100,
}

AUTO = Policy("auto")
LEAST_REQUEST = Policy("least-request", {"loadBalancer": {"simple": "LEAST_REQUEST"}})
STAYING_HOME = (
    Policy("local-only", {"loadBalancer": {"localityLbSetting": _AT_HOME}}),
    Policy("failover", {"loadBalancer": _NEAREST_FIRST, "outlierDetection": _EJECTING}),
)
BASELINES = (*STAYING_HOME, Policy("round-robin", {"loadBalancer": {"simple": "ROUND_ROBIN"}}), LEAST_REQUEST)
# Istio ranks localities only under outlier detection, which must not take a refusal for a fault.
_SPILLING = {"loadBalancer": _NEAREST_FIRST, "outlierDetection": {"consecutive5xxErrors": 0}}
SPILL = Policy("spill", _SPILLING, retries=10)


@dataclass(frozen=True)
class Entry:
    """One policy in one scenario. It has services of its own, with a pod of each at every site."""

    scenario: Scenario
    policy: Policy

    @property
    def services(self) -> list[str]:
        """Callers first."""
        return [f"{self.scenario.name}-{self.policy.name}-{n}" for n in range(len(self.scenario.cycles))]

    def workloads(self) -> Iterator[Manifest]:
        callees = [*self.services[1:], None]
        for name, cycles, callee in zip(self.services, self.scenario.cycles, callees, strict=True):
            yield from (self._pods(name, cycles, callee), service(name))
            if self.policy.traffic:
                spec = {"host": name, "trafficPolicy": self.policy.traffic}
                yield manifest("DestinationRule", name, spec=spec)
            if self.policy.retries:
                yield from _spilling(name, self.scenario.cores + 1, self.policy.retries)

    def graph(self, interval: int) -> Manifest:
        """It declares no rates: the operator has to learn them from Prometheus."""
        names = self.services
        spec = {
            "pattern": "Calls",
            "sources": [{"name": site, "site": site} for site in SITES],
            "services": [
                {"name": name, "cycles": cycles, "placement": "Fixed", "route": {}}
                for name, cycles in zip(names, self.scenario.cycles, strict=True)
            ],
            "flows": [
                *({"from": site, "to": names[0]} for site in SITES),
                *({"from": caller, "to": callee} for caller, callee in pairwise(names)),
            ],
            "placement": {"mechanism": "Pods"},
            "routing": {"algorithm": self.policy.name, "interval": f"{interval}s"},
        }
        return manifest("AppGraph", names[0], spec=spec)

    def _pods(self, name: str, cycles: str, callee: str | None) -> Manifest:
        spread = {
            "maxSkew": 1,
            "topologyKey": ZONE,
            "whenUnsatisfiable": "DoNotSchedule",
            "labelSelector": {"matchLabels": {"app": name}},
        }
        resources = {"cpu": str(self.scenario.cores), "memory": "1Gi"}
        pods = deployment(
            name,
            resources,
            replicas=len(SITES),
            topologySpreadConstraints=[spread],
            nodeSelector={"service": name},
        )
        template = pods["spec"]["template"]
        # Without a limit, a pod would use all its node's cores, and nothing would queue.
        template["spec"]["containers"][0]["resources"]["limits"] = resources
        calls = {f"{_SANDBOX}/calls": callee} if callee else {}
        template["metadata"]["annotations"] = {f"{_SANDBOX}/cycles": cycles} | calls
        return pods


def _spilling(name: str, admitted: int, attempts: int) -> Iterator[Manifest]:
    limit = {"http": {"http2MaxRequests": admitted}}
    selector = {"labels": {"app": name}}
    yield manifest("Sidecar", name, spec={"workloadSelector": selector, "inboundConnectionPool": limit})
    retries = {"attempts": attempts, "retryOn": "503", "retryRemoteLocalities": True}
    route = {"route": [{"destination": {"host": name}}], "retries": retries}
    yield manifest("VirtualService", name, spec={"hosts": [name], "http": [route]})


def nodes_of(name: str, gigahertz: Sequence[float]) -> Iterator[Manifest]:
    """A service has a node to itself at each site, so that no policy's load shows in another's metrics."""
    for site, speed in zip(SITES, gigahertz, strict=True):
        found = node(f"{site}-{name}", site, cores=8, memory=8 * 2**30)
        found["metadata"]["labels"]["service"] = name
        found["metadata"]["annotations"] = {f"{_SANDBOX}/frequency": f"{speed}GHz"}
        yield found


def edge_sites(milliseconds: int) -> Iterator[Manifest]:
    for index, site in enumerate(SITES):
        links = [{"site": other, "latency": f"{milliseconds}ms"} for other in SITES[:index]]
        yield manifest("EdgeSite", site, spec={"links": links})
