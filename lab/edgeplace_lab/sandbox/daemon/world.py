"""What the stand-ins share: nodes and pods, and the physical state that Kubernetes cannot see."""

import math
from collections import defaultdict

from edgeplace_lab.sandbox.daemon.annotations import Hardware
from edgeplace_lab.sandbox.daemon.api import Api, Mirror
from edgeplace_lab.sandbox.daemon.physics import Links, NodeCpu
from edgeplace_lab.sandbox.faults import Fault
from edgeplace_lab.sandbox.manifest import Manifest, key_of, site_of


class World:
    def __init__(self, api: Api) -> None:
        self.nodes = Mirror(api, "/api/v1/nodes")
        self.pods = Mirror(api, "/api/v1/pods")
        self.stopped: set[str] = set()
        self.faults: dict[str, Fault] = {}
        """By site."""
        self.links = Links()
        self.batteries: dict[str, tuple[float | None, float | None]] = {}
        self.cpus: dict[str, NodeCpu] = defaultdict(NodeCpu)
        self.nodes.on_change(self._forget_deleted_node)
        self.pods.on_change(self._forget_deleted_pod)

    def running_node(self, name: str) -> Manifest | None:
        return None if name in self.stopped else self.nodes.items.get(name)

    def running_nodes(self) -> list[Manifest]:
        return [node for name, node in self.nodes.items.items() if name not in self.stopped]

    def cpu_of(self, node: Manifest) -> NodeCpu:
        cpu = self.cpus[key_of(node)]
        cores = math.ceil(cores_in(node["status"].get("capacity", {}).get("cpu", "1"))) or 1
        cpu.processor.configure(cores, cores * Hardware.of(node).cpu_load)
        return cpu

    def first_nodes(self) -> dict[str, Manifest]:
        """The node that speaks for each site: the first by name, and a running one if there is any."""
        names = sorted(self.nodes.items, key=lambda name: (name in self.stopped, name), reverse=True)
        return {site_of(self.nodes.items[name]): self.nodes.items[name] for name in names}

    def reset(self) -> None:
        self.links = Links()
        self.faults.clear()
        self.batteries.clear()

    def _forget_deleted_node(self, old: Manifest | None, new: Manifest | None) -> None:
        if old and not new:
            self.stopped.discard(key_of(old))
            self.cpus.pop(key_of(old), None)

    def _forget_deleted_pod(self, old: Manifest | None, new: Manifest | None) -> None:
        if old and not new and (cpu := self.cpus.get(node_name_of(old))):
            cpu.cgroups.pop(old["metadata"]["uid"], None)


def node_name_of(pod: Manifest) -> str:
    return str(pod["spec"].get("nodeName", ""))


def address_of(node: Manifest) -> str:
    addresses = node["status"].get("addresses") or []
    return next((entry["address"] for entry in addresses if entry["type"] == "InternalIP"), "")


def cores_in(quantity: str) -> float:
    """A CPU quantity, in the canonical form that the API server stores."""
    scale = {"n": 1e-9, "u": 1e-6, "m": 1e-3, "k": 1e3}.get(quantity[-1])
    try:
        return float(quantity[:-1]) * scale if scale else float(quantity)
    except ValueError:
        return 0
