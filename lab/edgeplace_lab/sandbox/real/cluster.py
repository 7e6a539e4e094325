"""A sandbox with real nodes, put together."""

import asyncio
import json
import os
import sys
from pathlib import Path
from typing import Any

import aiohttp
from aiohttp import web

from edgeplace.errors import UnavailableError
from edgeplace_lab.sandbox.daemon.addresses import Ports
from edgeplace_lab.sandbox.daemon.api import Api, WorkQueue
from edgeplace_lab.sandbox.daemon.contents import Contents
from edgeplace_lab.sandbox.daemon.control_plane import ControlPlane, Role
from edgeplace_lab.sandbox.daemon.etcd import Etcd
from edgeplace_lab.sandbox.daemon.pace import REAL
from edgeplace_lab.sandbox.daemon.prometheus import Prometheus
from edgeplace_lab.sandbox.daemon.supervisor import Supervisor
from edgeplace_lab.sandbox.daemon.world import World
from edgeplace_lab.sandbox.example import server_node
from edgeplace_lab.sandbox.manifest import Manifest, is_true, key_of
from edgeplace_lab.sandbox.real import addons, switch, targets
from edgeplace_lab.sandbox.real.addresses import NODE_NUMBERS, REGISTRY_PORT, SERVER, SERVER_NAME, SERVICES
from edgeplace_lab.sandbox.real.cgroups import Cgroup
from edgeplace_lab.sandbox.real.entrances import Entrances
from edgeplace_lab.sandbox.real.fleet import Fleet
from edgeplace_lab.sandbox.real.machine import Rack
from edgeplace_lab.sandbox.real.namespaces import NetworkNamespace
from edgeplace_lab.sandbox.real.network import SWITCH, Network
from edgeplace_lab.sandbox.real.registry import Registry
from edgeplace_lab.sandbox.real.relay import relay
from edgeplace_lab.sandbox.real.requirements import search_path

_EVERYWHERE = "0.0.0.0"
"""Every address of the server node's own network."""
_ROLE = Role(
    api_server_flags=(
        f"--bind-address={_EVERYWHERE}",
        f"--advertise-address={SERVER}",
        f"--service-cluster-ip-range={SERVICES}",
        "--kubelet-preferred-address-types=InternalIP",
    ),
    controllers="*",
    pace=REAL,
)


class RealCluster:
    def __init__(
        self,
        supervisor: Supervisor,
        http: aiohttp.ClientSession,
        ports: Ports,
        token: str,
        orders: dict[str, Any],
    ) -> None:
        """This moves the calling thread into the server node's network."""
        folder = supervisor.folder
        self._outside = NetworkNamespace()
        NetworkNamespace.create().enter()
        os.environ["PATH"] = search_path()
        supervisor.add_commands({name: [orders["programs"][name]] for name in ("ctr", "nsenter")})
        supervisor.add_commands({SWITCH: [sys.executable, "-m", switch.__name__]})
        self._ports = ports
        self._images = list(map(Path, orders["images"]))
        self.supervisor = supervisor
        # The API server's own certificate has this name, and not the address, when it listens everywhere.
        self.api = api = Api(http, f"https://localhost:{ports.api_server}", token, folder.certificate)
        etcd = Etcd(supervisor, http, ports)
        self.control_plane = ControlPlane(supervisor, api, etcd, ports, _ROLE)
        self._contents = Contents(supervisor, api, etcd, istio_crds=None)
        kubeconfig = folder.write_kubeconfig(
            folder.data / "nodes.json", f"https://{SERVER}:{ports.api_server}", token
        )
        self._kubeconfig = kubeconfig
        self.prometheus = Prometheus(supervisor, http, ports, host=_EVERYWHERE, exporters=["sites"])
        self.world = World(api)
        self.network = Network(supervisor)
        self.registry = Registry(folder.data / "registry")
        cgroup = Cgroup.own().sandbox(folder.cgroups)
        rack = Rack(supervisor, cgroup, orders["programs"], kubeconfig, self.registry.hosts)
        self.fleet = Fleet(rack, self.world, self.network)
        self.entrances = Entrances(api, self.world, self.fleet, self._outside)
        self.busy = asyncio.Lock()
        """Held while the control plane or Prometheus starts or stops."""
        self._relays: list[asyncio.Server] = []
        self._published: list[str] = []
        self._changes = WorkQueue(self._follow_nodes, workers=1)
        self.world.nodes.on_change(lambda old, new: self._changes.add("nodes"))
        for mirror in (self.world.nodes, self.world.pods):
            mirror.on_change(lambda old, new: self._discover_targets())

    async def connect(self) -> None:
        """Give the server node its interface, and the machine its ways in."""
        await self.network.start()
        self.network.plug(NODE_NUMBERS.start, NetworkNamespace())
        # Not etcd: it asks for no password, and whoever can write to it can run a pod as root.
        self._relays = [
            await relay(self._outside, port) for port in (self._ports.api_server, self._ports.prometheus)
        ]

    async def boot(self, nodes: list[Manifest]) -> None:
        """The server comes up alone, so that DNS and Traefik land on it, as they do under k3s."""
        await asyncio.gather(self._boot_control_plane(), self._boot_registry())
        await self._join([server_node(SERVER_NAME)])
        await asyncio.gather(self._wait_for_addons(), self.prometheus.start())
        await self._join([node for node in nodes if key_of(node) != SERVER_NAME])

    async def run(self) -> None:
        await asyncio.gather(self.world.nodes.run(), self.world.pods.run(), self._changes.run())

    async def catch_up(self) -> None:
        """Act on what a client has just written, unless the API server is down."""
        if self.control_plane.serving:
            await self.world.nodes.refresh()
        await self.fleet.sync()

    async def _boot_control_plane(self) -> None:
        await self.control_plane.start_api_server()
        await self._contents.install_definitions()
        listing = {"apiVersion": "v1", "kind": "List", "items": addons.objects(self._ports.prometheus)}
        flags = (
            f"--kubeconfig={self._kubeconfig}",
            "--cache-dir=kubectl",
            "--validate=false",
            "--filename=-",
        )
        await self.supervisor.run("kubectl", ["create", *flags], stdin=json.dumps(listing))
        await self.control_plane.start_controllers()
        await self.control_plane.wait_for_controllers()

    async def _boot_registry(self) -> None:
        for archive in self._images:
            await asyncio.to_thread(self.registry.add, archive)
        runner = web.AppRunner(self.registry.application(), access_log=None)
        await runner.setup()
        await web.TCPSite(runner, str(SERVER), REGISTRY_PORT).start()

    async def _join(self, nodes: list[Manifest]) -> None:
        for node in nodes:
            await self.api.call("POST", "/api/v1/nodes", node)
        await self.catch_up()
        for name, refusal in self.fleet.refusals.items():
            raise UnavailableError(f"{name} cannot start: {refusal}")
        for name in map(key_of, nodes):

            async def schedulable(name: str = name) -> bool:
                node = self.world.nodes.items[name]
                return is_true(node, "Ready") and not node["spec"].get("taints")

            await self.fleet.machines[name].wait_until(schedulable)

    async def _wait_for_addons(self) -> None:
        async def serving() -> bool:
            return addons.all_ready(self.world.pods.items.values())

        await self.fleet.machines[SERVER_NAME].wait_until(serving)

    def _discover_targets(self) -> None:
        nodes, pods = self.world.nodes.items.values(), self.world.pods.items.values()
        self.prometheus.set_discovered(list(targets.discover(nodes, pods)))

    async def _follow_nodes(self, _: str) -> None:
        await self.fleet.sync()
        # As k3s' ServiceLB does, which makes each kube-proxy take Traefik's ports on its node's address.
        addresses = sorted(machine.address for machine in self.fleet.machines.values())
        if addresses != self._published:
            status = {"loadBalancer": {"ingress": [{"ip": address} for address in addresses]}}
            await self.api.call(
                "PATCH", "/api/v1/namespaces/kube-system/services/traefik/status", {"status": status}
            )
            self._published = addresses
