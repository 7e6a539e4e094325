"""What the benchmarks on the sandbox share: manifests, a private sandbox, operators, and waiting."""

import os
import signal
import socket
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import click
import requests
from prometheus_client.parser import text_string_to_metric_families

from edgeplace.snapshot.nodes import HOSTNAME, REGION, ZONE
from edgeplace_lab.sandbox import Sandbox
from edgeplace_lab.sandbox.background import Background
from edgeplace_lab.sandbox.manifest import Manifest

T = TypeVar("T")

REGION_NAME = "north"
_API_VERSIONS = {
    "AppGraph": "edgeplace.dev/v1alpha1",
    "EdgeSite": "edgeplace.dev/v1alpha1",
    "Deployment": "apps/v1",
    "DestinationRule": "networking.istio.io/v1",
    "Sidecar": "networking.istio.io/v1",
    "VirtualService": "networking.istio.io/v1",
}


def manifest(kind: str, name: str, namespace: str = "", **body: Any) -> Manifest:
    metadata = {"name": name, "namespace": namespace} if namespace else {"name": name}
    return {"apiVersion": _API_VERSIONS.get(kind, "v1"), "kind": kind, "metadata": metadata, **body}


def node(name: str, site: str, cores: int, memory: int) -> Manifest:
    found = manifest("Node", name, status={"capacity": {"cpu": str(cores), "memory": str(memory)}})
    found["metadata"]["labels"] = {HOSTNAME: name, REGION: REGION_NAME, ZONE: site}
    return found


def deployment(
    name: str, resources: Mapping[str, str], namespace: str = "", replicas: int = 1, **pod_spec: Any
) -> Manifest:
    labels = {"app": name}
    container = {"name": name, "image": "example.org/benchmark", "resources": {"requests": resources}}
    template = {"metadata": {"labels": labels}, "spec": {"containers": [container], **pod_spec}}
    spec = {"replicas": replicas, "selector": {"matchLabels": labels}, "template": template}
    return manifest("Deployment", name, namespace, spec=spec)


def service(name: str, namespace: str = "") -> Manifest:
    return manifest("Service", name, namespace, spec={"selector": {"app": name}, "ports": [{"port": 80}]})


@contextmanager
def private_sandbox(real_nodes: bool = False) -> Iterator[Sandbox]:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that it cleans up, as Ctrl-C does.
    with (
        tempfile.TemporaryDirectory(prefix="edgeplace-benchmark-") as folder,
        Sandbox.start(Path(folder), empty=True, real_nodes=real_nodes) as sandbox,
    ):
        yield sandbox


class Operator(Background):
    """`edgeplace run`, with its own metrics at hand."""

    def __init__(self, sandbox: Sandbox, *arguments: str, webhook: bool = False) -> None:
        with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
            port, webhook_port = one.getsockname()[1], other.getsockname()[1]
        self._url = f"http://127.0.0.1:{port}/metrics"
        command = ["run", f"--listen=127.0.0.1:{port}", *arguments]
        command += [f"--webhook=127.0.0.1:{webhook_port}"] if webhook else []
        super().__init__(command, sandbox.directory / f"operator-{port}.log", sandbox.environment)

    def samples(self, name: str) -> list[tuple[dict[str, str], float]]:
        # Naming the series spares the operator the work of listing every app's.
        text = requests.get(self._url, params={"name[]": name}, timeout=60).text
        families = text_string_to_metric_families(text)
        return [(sample.labels, sample.value) for family in families for sample in family.samples]

    def total(self, name: str, **labels: str) -> float:
        return sum(value for found, value in self.samples(name) if labels.items() <= found.items())

    def cpu_seconds(self) -> float:
        user, system = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")

    def peak_bytes(self) -> int:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return 1024 * int(status.partition("VmHWM:")[2].split()[0])


def until(
    what: str,
    read: Callable[[], T | None],
    operators: Iterable[Operator] = (),
    *,
    seconds: float = 300,
    interval: float = 0.5,
) -> T:
    """Poll `read` until it gives something. It gives up at once if one of the operators has ended."""
    deadline = time.monotonic() + seconds
    while not (found := read()):
        if time.monotonic() > deadline or not all(operator.running for operator in operators):
            logs = (operator.log()[-3000:] for operator in operators)
            raise click.ClickException("\n".join([f"gave up waiting for {what}", *logs]))
        time.sleep(interval)
    return found


def wait_for_nodes(sandbox: Sandbox) -> None:
    """A new node is tainted until it is ready, and pods that came sooner would crowd onto the first ones."""
    until(
        "the nodes",
        lambda: not any(each["spec"].get("taints") for each in sandbox.items("nodes")),
        interval=1,
    )


def forget_pings(sandbox: Sandbox) -> None:
    """They are averaged over minutes, so those of the links before would be taken for these."""
    url = f"{sandbox.prometheus}/api/v1/admin/tsdb/delete_series"
    requests.post(url, params={"match[]": '{__name__=~"goldpinger_.+"}'}, timeout=60).raise_for_status()


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n| {' | '.join(headers)} |\n{'|---' * len(headers)}|")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def machine_load() -> str:
    return f"load average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores"
