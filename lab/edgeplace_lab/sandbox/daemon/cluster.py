"""The sandbox's parts, put together. Each method of `Actions` is one thing that a client may ask for."""

import asyncio
from pathlib import Path

import aiohttp

from edgeplace_lab.sandbox.daemon.actions import CommonActions
from edgeplace_lab.sandbox.daemon.addresses import LOCALHOST, Ports
from edgeplace_lab.sandbox.daemon.api import Api
from edgeplace_lab.sandbox.daemon.contents import Contents
from edgeplace_lab.sandbox.daemon.control_plane import SCHEDULER, ControlPlane
from edgeplace_lab.sandbox.daemon.etcd import Etcd
from edgeplace_lab.sandbox.daemon.mesh.real import ISTIOD, RealIstiod
from edgeplace_lab.sandbox.daemon.mesh.stand_in import StandIn
from edgeplace_lab.sandbox.daemon.mesh.webhook import Webhook
from edgeplace_lab.sandbox.daemon.node_keeper import NodeKeeper
from edgeplace_lab.sandbox.daemon.pace import pace_for
from edgeplace_lab.sandbox.daemon.pod_keeper import PodKeeper
from edgeplace_lab.sandbox.daemon.pod_servers import PodServers
from edgeplace_lab.sandbox.daemon.prometheus import Prometheus
from edgeplace_lab.sandbox.daemon.request_metrics import RequestMetrics
from edgeplace_lab.sandbox.daemon.supervisor import Supervisor
from edgeplace_lab.sandbox.daemon.world import World
from edgeplace_lab.sandbox.faults import Fault
from edgeplace_lab.sandbox.load import Via
from edgeplace_lab.sandbox.manifest import Manifest, is_true


class Cluster:
    def __init__(
        self, supervisor: Supervisor, http: aiohttp.ClientSession, ports: Ports, token: str, istio_crds: Path
    ) -> None:
        self.supervisor = supervisor
        self.api = api = Api(
            http, f"https://{LOCALHOST}:{ports.api_server}", token, supervisor.folder.certificate
        )
        etcd = Etcd(supervisor, http, ports)
        self.control_plane = ControlPlane(supervisor, api, etcd, ports)
        self.contents = Contents(supervisor, api, etcd, istio_crds)
        self.prometheus = Prometheus(supervisor, http, ports)
        self.world = World(api)
        self.requests = RequestMetrics(self.world.is_cut_off)
        self.servers = PodServers(self.world, http, self.requests, ports.control)
        self.node_keeper = NodeKeeper(api, self.world)
        self.pod_keeper = PodKeeper(api, self.world, self.servers)
        self.mesh = (
            RealIstiod(supervisor, api, self.world, self.servers, etcd)
            if supervisor.can_start(ISTIOD)
            else StandIn(supervisor, api, self.world, self.servers)
        )
        self.webhook = Webhook(api, self.mesh, supervisor.folder.certificate)
        self.busy = asyncio.Lock()
        """Held while programs start or stop."""

    async def boot(self, nodes: list[Manifest]) -> None:
        async def boot_kubernetes() -> None:
            await self.control_plane.start_api_server()
            # Before the controllers, or the garbage collector would take half a minute to notice the kinds.
            await self.contents.install_definitions()
            if isinstance(self.mesh, RealIstiod):
                await self.mesh.start()
            await self.webhook.start()
            await self.control_plane.start_controllers()
            await self.control_plane.wait_for_controllers()
            await self.contents.remember()
            for node in nodes:
                await self.api.call("POST", "/api/v1/nodes", node)
            await self.supervisor.wait_until(SCHEDULER, schedulable)

        async def schedulable() -> bool:
            await self.world.nodes.refresh()
            return all(
                is_true(node, "Ready") and not node["spec"].get("taints")
                for node in self.world.reporting_nodes()
            )

        await asyncio.gather(boot_kubernetes(), self.prometheus.start())

    async def run(self) -> None:
        parts = (self.world.nodes, self.world.pods, self.node_keeper, self.pod_keeper, self.mesh)
        await asyncio.gather(self._keep_pace(), *(part.run() for part in parts))

    async def _keep_pace(self) -> None:
        while True:
            await asyncio.sleep(1)
            async with self.busy:
                pace = pace_for(len(self.world.nodes.items))
                self.prometheus.set_pace(pace)
                await self.control_plane.set_pace(pace)


class Actions(CommonActions):
    """The other end of `Sandbox`, which documents each method."""

    def __init__(self, cluster: Cluster) -> None:
        super().__init__(
            cluster.supervisor, cluster.world, cluster.control_plane, cluster.prometheus, cluster.busy
        )
        self._cluster = cluster

    async def status(self) -> Manifest:
        return await super().status() | {"realNodes": False, "istiod": self._cluster.mesh.status()}

    async def reset(self) -> None:
        cluster = self._cluster
        await self.start_api_server(compact=False)
        async with cluster.busy:
            await cluster.contents.restore()
            await self._catch_up()
            await cluster.mesh.reset()
            cluster.webhook.refusals.clear()
            cluster.world.reset()
            cluster.requests.reset()
            await cluster.prometheus.reset()

    async def install_istio(self) -> None:
        await self._cluster.contents.install_istio()

    async def remove_istio(self) -> None:
        await self._cluster.contents.remove_istio()

    async def entrances(self, site: str, namespace: str, service: str, via: Via, count: int) -> list[str]:
        await self._catch_up()
        return await self._cluster.mesh.entrances(site, namespace, service, via, count)

    async def sync_mesh(self) -> None:
        await self._catch_up()
        await self._cluster.mesh.sync()

    async def refusals(self) -> list[str]:
        return self._cluster.webhook.refusals

    async def set_link(self, site: str, other: str, delay: float, bandwidth: float | None) -> None:
        await super().set_link(site, other, delay, bandwidth)
        # The new link may lead round a cut.
        self._cluster.mesh.wake()

    async def stop_node(self, name: str) -> None:
        await super().stop_node(name)
        self._cluster.mesh.wake()

    async def start_node(self, name: str) -> None:
        await super().start_node(name)
        self._cluster.mesh.wake()

    async def set_fault(self, site: str, fault: Fault | None) -> None:
        world, mesh = self._world, self._cluster.mesh
        link_changes = world.is_cut(site) != (fault == "cut")
        if link_changes:
            await self._catch_up()
        await self._require_site(site)
        if fault == "cut":
            mesh.freeze(site)
        else:
            mesh.thaw(site)
        world.set_fault(site, fault)
        await self._cluster.servers.apply_faults()
        if link_changes:
            await mesh.sync()

    async def add_scrape_target(self, job: str, port: int, seconds: int) -> None:
        self._cluster.prometheus.add_target(job, port, seconds)

    async def _catch_up(self) -> None:
        if self._cluster.control_plane.serving:
            await self._cluster.mesh.refresh()
