"""What a client may ask of a sandbox with real nodes. `Sandbox` documents each method."""

import asyncio
from pathlib import Path

from edgeplace.errors import InputError
from edgeplace_lab.sandbox.daemon.actions import CommonActions
from edgeplace_lab.sandbox.faults import Fault
from edgeplace_lab.sandbox.load import Via
from edgeplace_lab.sandbox.manifest import Manifest
from edgeplace_lab.sandbox.real.addresses import SERVER_NAME
from edgeplace_lab.sandbox.real.cluster import RealCluster
from edgeplace_lab.sandbox.real.wiring import Link


class RealActions(CommonActions):
    def __init__(self, cluster: RealCluster) -> None:
        super().__init__(
            cluster.supervisor, cluster.world, cluster.control_plane, cluster.prometheus, cluster.busy
        )
        self._cluster = cluster
        self._fleet = cluster.fleet
        self._network = cluster.network

    async def status(self) -> Manifest:
        return await super().status() | {"realNodes": True, "istiod": None}

    async def refusals(self) -> list[str]:
        return [f"node {name}: {reason}" for name, reason in self._fleet.refusals.items()]

    async def entrances(self, site: str, namespace: str, service: str, via: Via, count: int) -> list[str]:
        if count != 1:
            raise InputError("with real nodes, the proxies are the cluster's own: scale Deployment traefik")
        await self._catch_up()
        return [await self._cluster.entrances.url(site, namespace, service, via)]

    async def load_image(self, archive: str, nodes: list[str]) -> None:
        await self._catch_up()
        if nodes:
            for machine in list(map(self._fleet.powered, nodes)):
                await machine.import_image(Path(archive))
        else:
            await asyncio.to_thread(self._cluster.registry.add, Path(archive))

    async def set_link(self, site: str, other: str, delay: float, bandwidth: float | None) -> None:
        await super().set_link(site, other, delay, bandwidth)
        ends = min(site, other), max(site, other)
        self._network.rewire(links={**self._network.wiring.links, ends: Link(delay, bandwidth)})

    async def set_lan(self, site: str, delay: float, bandwidth: float | None) -> None:
        await super().set_lan(site, delay, bandwidth)
        self._network.rewire(lans={**self._network.wiring.lans, site: Link(delay, bandwidth)})

    async def stop_node(self, name: str) -> None:
        await super().stop_node(name)
        await self._fleet.sync()
        if name == SERVER_NAME:
            await self.stop_api_server()
            await self.stop_prometheus()

    async def start_node(self, name: str) -> None:
        if name == SERVER_NAME:
            await self.start_api_server(compact=False)
            await self.start_prometheus()
        await super().start_node(name)
        await self._fleet.sync()

    async def set_fault(self, site: str, fault: Fault | None) -> None:
        await self._require_site(site)
        self._world.set_fault(site, fault)
        await self._fleet.sync()

    async def _catch_up(self) -> None:
        await self._cluster.catch_up()
