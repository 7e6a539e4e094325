"""The kubelet stand-in's work on Nodes: adopt each one, and keep it alive while it is in contact."""

import asyncio
import itertools
import time

from edgeplace.snapshot.nodes import HOSTNAME
from edgeplace_lab.sandbox.daemon.addresses import NODES
from edgeplace_lab.sandbox.daemon.admission.rules import PRESSURES
from edgeplace_lab.sandbox.daemon.annotations import Hardware
from edgeplace_lab.sandbox.daemon.api import Api, WorkQueue
from edgeplace_lab.sandbox.daemon.pace import pace_for
from edgeplace_lab.sandbox.daemon.world import World
from edgeplace_lab.sandbox.manifest import Manifest, key_of, labels_of, timestamp

_LEASES = "/apis/coordination.k8s.io/v1/namespaces/kube-node-lease/leases"
_DEFAULT_CAPACITY = {"cpu": "4", "memory": "8Gi", "pods": "110"}


class NodeKeeper:
    def __init__(self, api: Api, world: World) -> None:
        self._api = api
        self._world = world
        self._addresses: dict[str, str] = {}
        self._numbers = itertools.count()
        self._renewed: dict[str, float] = {}
        self._statuses = WorkQueue(self._report)
        self._leases = WorkQueue(self._renew)
        world.nodes.on_change(self._changed)
        world.on_contact(self._wake)

    async def run(self) -> None:
        await asyncio.gather(self._statuses.run(), self._leases.run(), self._keep_time())

    def _wake(self, name: str) -> None:
        self._leases.add(name)
        self._statuses.add(name)

    def _changed(self, old: Manifest | None, new: Manifest | None) -> None:
        if new:
            self._statuses.add(key_of(new))
            if not old:
                self._addresses[key_of(new)] = str(NODES + next(self._numbers))
                self._leases.add(key_of(new))
        elif old:
            del self._addresses[key_of(old)]
            self._renewed.pop(key_of(old), None)

    async def _keep_time(self) -> None:
        while True:
            await asyncio.sleep(1)
            stale = time.monotonic() - pace_for(len(self._world.nodes.items)).lease_seconds
            for name, renewed in self._renewed.items():
                if renewed < stale:
                    self._leases.add(name)

    async def _renew(self, name: str) -> None:
        # Off the clock until it succeeds, so that only the queue retries.
        known = self._renewed.pop(name, None)
        if not (node := self._world.reporting_node(name)):
            return
        owner = {"apiVersion": "v1", "kind": "Node", "name": name, "uid": node["metadata"]["uid"]}
        spec = {"holderIdentity": name, "leaseDurationSeconds": 40, "renewTime": timestamp("microseconds")}
        lease = {"metadata": {"name": name, "ownerReferences": [owner]}, "spec": spec}
        update, create = ("PATCH", f"{_LEASES}/{name}"), ("POST", _LEASES)
        for method, path in (update, create) if known else (create, update):
            if await self._api.call(method, path, lease):
                break
        self._renewed[name] = time.monotonic()

    async def _report(self, name: str) -> None:
        node = self._world.reporting_node(name)
        if node and (patch := node_patch(node, self._addresses[name])):
            await self._api.call("PATCH", f"/api/v1/nodes/{name}/status", patch)


def node_patch(node: Manifest, address: str) -> Manifest | None:
    """What a kubelet would change in its Node, if anything."""
    name, status = key_of(node), node["status"]
    labels = {HOSTNAME: name[:63].rstrip("-."), "kubernetes.io/os": "linux"} | labels_of(node)
    capacity = _DEFAULT_CAPACITY | status.get("allocatable", {}) | status.get("capacity", {})
    room = {"capacity": capacity, "allocatable": capacity | status.get("allocatable", {})}
    addresses = [{"type": "InternalIP", "address": address}, {"type": "Hostname", "address": name}]
    _, problem = Hardware.read(node)
    wanted = {"Ready": ("False", "InvalidAnnotation", problem) if problem else ("True", "KubeletReady", "")}
    found = {
        each["type"]: (each["status"], each.get("reason"), each.get("message", ""))
        for each in status.get("conditions") or []
    }
    # A pressure that a user sets by hand is theirs to keep.
    wanted |= {
        kind: ("False", f"KubeletHasNo{kind}", "")
        for kind in PRESSURES
        if found.get(kind, ("Unknown",))[0] == "Unknown"
    }
    times = dict.fromkeys(("lastHeartbeatTime", "lastTransitionTime"), timestamp())
    conditions = [
        {"type": kind, "status": state, "reason": reason, "message": message, **times}
        for kind, (state, reason, message) in wanted.items()
        if found.get(kind) != (state, reason, message)
    ]
    settled = all(status.get(field) == value for field, value in (room | {"addresses": addresses}).items())
    if settled and not conditions and labels == labels_of(node):
        return None
    return {
        "metadata": {"resourceVersion": node["metadata"]["resourceVersion"], "labels": labels},
        "status": {**room, "addresses": [*addresses, {"$patch": "replace"}], "conditions": conditions},
    }
