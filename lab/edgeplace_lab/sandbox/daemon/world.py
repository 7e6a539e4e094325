"""What the stand-ins share: nodes and pods, and the physical state that Kubernetes cannot see."""

import math
from collections import defaultdict
from collections.abc import Callable

from edgeplace_lab.sandbox.daemon.annotations import Hardware
from edgeplace_lab.sandbox.daemon.api import Api, Mirror
from edgeplace_lab.sandbox.daemon.bound_pods import BoundPods, node_name_of, uid_of
from edgeplace_lab.sandbox.daemon.physics import Links, NodeCpu
from edgeplace_lab.sandbox.faults import Fault
from edgeplace_lab.sandbox.manifest import Manifest, key_of, site_of


class World:
    def __init__(self, api: Api) -> None:
        self.nodes = Mirror(api, "/api/v1/nodes")
        self.pods = Mirror(api, "/api/v1/pods")
        self.bound_pods = BoundPods(self.pods, self.in_contact)
        self.stopped: set[str] = set()
        self.faults: dict[str, Fault] = {}
        """By site."""
        self.links = Links()
        self.batteries: dict[str, tuple[float | None, float | None]] = {}
        self.cpus: dict[str, NodeCpu] = defaultdict(NodeCpu)
        self._cut_off: dict[str, Manifest] = {}
        """The nodes of the sites that are cut off. One runs on there even if its Node is deleted."""
        self._contact_listeners: list[Callable[[str], None]] = []
        self.nodes.on_change(self._node_changed)
        self.bound_pods.on_change(self._forget_deleted_pod)

    def on_contact(self, listener: Callable[[str], None]) -> None:
        """Call `listener(name)` when a node is back in contact."""
        self._contact_listeners.append(listener)

    def in_contact(self, name: str) -> bool:
        """Whether a node has power, and a link to the control plane and Prometheus."""
        return name not in self.stopped and name not in self._cut_off

    def is_cut(self, site: str) -> bool:
        return self.faults.get(site) == "cut"

    def is_cut_off(self, name: str) -> bool:
        return name in self._cut_off

    def running_node(self, name: str) -> Manifest | None:
        return None if name in self.stopped else self.nodes.items.get(name) or self._cut_off.get(name)

    def reporting_node(self, name: str) -> Manifest | None:
        return self.nodes.items.get(name) if self.in_contact(name) else None

    def reporting_nodes(self) -> list[Manifest]:
        return [node for name, node in self.nodes.items.items() if self.in_contact(name)]

    def cpu_of(self, node: Manifest) -> NodeCpu:
        cpu = self.cpus[key_of(node)]
        cores = math.ceil(cores_in(node["status"].get("capacity", {}).get("cpu", "1"))) or 1
        cpu.processor.configure(cores, cores * Hardware.of(node).cpu_load)
        return cpu

    def first_nodes(self) -> dict[str, Manifest]:
        """The node that speaks for each site: the first by name, and a running one if there is any."""
        nodes = self._cut_off | self.nodes.items
        names = sorted(nodes, key=lambda name: (name in self.stopped, name), reverse=True)
        return {site_of(nodes[name]): nodes[name] for name in names}

    def stop_node(self, name: str) -> None:
        self.stopped.add(name)
        self.cpus.pop(name, None)
        self.bound_pods.forget(name)

    def start_node(self, name: str) -> None:
        self.stopped.discard(name)
        self._make_contact(name)

    def set_fault(self, site: str, fault: Fault | None) -> None:
        if fault:
            self.faults[site] = fault
        else:
            self.faults.pop(site, None)
        self.links.cut_off(filter(self.is_cut, self.faults))
        for node in (self._cut_off | self.nodes.items).values():
            self._follow_site(node)

    def reset(self) -> None:
        for site in list(self.faults):
            self.set_fault(site, None)
        self.links = Links()
        self.batteries.clear()

    def _follow_site(self, node: Manifest) -> None:
        """Cut a node off, or bring it back, as its site is."""
        name = key_of(node)
        if self.is_cut(site_of(node)):
            self._cut_off[name] = node
        elif self._cut_off.pop(name, None):
            if name in self.nodes.items:
                self._make_contact(name)
            else:
                self._forget_node(name)

    def _make_contact(self, name: str) -> None:
        if self.in_contact(name):
            self.bound_pods.catch_up(name)
            for listener in self._contact_listeners:
                listener(name)

    def _node_changed(self, old: Manifest | None, new: Manifest | None) -> None:
        if new:
            self._follow_site(new)
        elif old and not self.is_cut_off(key_of(old)):
            self._forget_node(key_of(old))

    def _forget_node(self, name: str) -> None:
        self.stopped.discard(name)
        self.cpus.pop(name, None)
        self.bound_pods.catch_up(name)

    def _forget_deleted_pod(self, old: Manifest | None, new: Manifest | None) -> None:
        if old and not new and (cpu := self.cpus.get(node_name_of(old))):
            cpu.cgroups.pop(uid_of(old), None)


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
