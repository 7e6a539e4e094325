"""A stand-in for the kubelets' cAdvisor, as it reports under containerd and systemd.

The same CPU time appears at each level of the cgroup tree, so a query that sums every series counts it
several times, as it would on a real cluster.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, Metric
from prometheus_client.registry import Collector

from edgeplace_lab.sandbox.daemon.bound_pods import node_name_of
from edgeplace_lab.sandbox.daemon.world import World
from edgeplace_lab.sandbox.manifest import Manifest, key_of

_LABELS = ("node", "instance", "metrics_path", "cpu", "namespace", "pod", "id", "container", "image", "name")
_PODS_SLICE = "/kubepods.slice"
_PAUSE = {"name": "", "image": "registry.k8s.io/pause:3.10"}


class Cadvisor(Collector):
    def __init__(self, world: World) -> None:
        self._world = world

    def collect(self) -> Iterator[Metric]:
        usage = CounterMetricFamily("container_cpu_usage_seconds", "CPU time consumed.", labels=_LABELS)
        running = defaultdict(list)
        for pod in self._world.pods.items.values():
            if pod["status"]["phase"] == "Running":
                running[node_name_of(pod)].append(pod)
        for node in self._world.reporting_nodes():
            name, cpu = key_of(node), self._world.cpu_of(node)
            cpu.processor.catch_up()
            target = (name, name, "/metrics/cadvisor", "total")
            usage.add_metric([*target, "", "", "/", "", "", ""], cpu.processor.used)
            usage.add_metric([*target, "", "", _PODS_SLICE, "", "", ""], cpu.processor.used_by_jobs)
            for pod in running[name]:
                for labels, seconds in _cgroups(pod, cpu.cgroups[pod["metadata"]["uid"]].used):
                    usage.add_metric([*target, *labels], seconds)
        yield usage


def _cgroups(pod: Manifest, seconds: float) -> Iterator[tuple[tuple[str, ...], float]]:
    """The pod's own cgroup, then each container's. The first container does all the work."""
    metadata, spec = pod["metadata"], pod["spec"]
    quality = pod["status"].get("qosClass", "BestEffort").lower()
    parent = "kubepods" if quality == "guaranteed" else f"kubepods-{quality}"
    folder = _PODS_SLICE if quality == "guaranteed" else f"{_PODS_SLICE}/{parent}.slice"
    path = f"{folder}/{parent}-pod{metadata['uid'].replace('-', '_')}.slice"
    owner = metadata["namespace"], metadata["name"]
    yield (*owner, path, "", "", ""), seconds
    sidecars = [each for each in spec.get("initContainers", []) if each.get("restartPolicy") == "Always"]
    for number, container in enumerate([*spec["containers"], *sidecars, _PAUSE]):
        identity = hashlib.sha256(f"{metadata['uid']}/{container['name']}".encode()).hexdigest()
        scope = f"{path}/cri-containerd-{identity}.scope"
        yield (*owner, scope, container["name"], container["image"], identity), 0 if number else seconds
