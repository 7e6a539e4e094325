"""What Prometheus scrapes on real nodes. Debian builds it with no Kubernetes discovery, so this does that."""

from collections.abc import Iterable, Iterator

from edgeplace_lab.sandbox.daemon.bound_pods import node_name_of
from edgeplace_lab.sandbox.daemon.pace import REAL
from edgeplace_lab.sandbox.daemon.prometheus import Target
from edgeplace_lab.sandbox.daemon.world import address_of
from edgeplace_lab.sandbox.manifest import Manifest, key_of
from edgeplace_lab.sandbox.real.addresses import KUBELET_METRICS_PORT


def discover(nodes: Iterable[Manifest], pods: Iterable[Manifest]) -> Iterator[Target]:
    """Each kubelet's cAdvisor, and the pods that ask with `prometheus.io/scrape` and `prometheus.io/port`."""
    for node in nodes:
        if address := address_of(node):
            where = f"{address}:{KUBELET_METRICS_PORT}"
            yield Target("kubelet", where, "/metrics/cadvisor", REAL.scrape_seconds, {"node": key_of(node)})
    for pod in pods:
        metadata, status = pod["metadata"], pod["status"]
        asked = metadata.get("annotations") or {}
        address, port = status.get("podIP"), asked.get("prometheus.io/port", "")
        if (
            asked.get("prometheus.io/scrape") == "true"
            and status["phase"] == "Running"
            and address
            and port.isdecimal()
        ):
            labels = {"namespace": metadata["namespace"], "pod": metadata["name"], "node": node_name_of(pod)}
            path = asked.get("prometheus.io/path", "/metrics")
            yield Target("pods", f"{address}:{port}", path, REAL.scrape_seconds, labels)
