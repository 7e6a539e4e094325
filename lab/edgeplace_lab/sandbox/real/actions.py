"""What a client may ask of a sandbox with real nodes. `Sandbox` documents each method."""

import asyncio
import os
from pathlib import Path

from edgeplace.errors import InputError
from edgeplace_lab.sandbox.faults import Fault
from edgeplace_lab.sandbox.load import Via
from edgeplace_lab.sandbox.manifest import Manifest, site_of
from edgeplace_lab.sandbox.real.addresses import SERVER_NAME
from edgeplace_lab.sandbox.real.cluster import RealCluster
from edgeplace_lab.sandbox.real.wiring import Link


class RealActions:
    def __init__(self, cluster: RealCluster) -> None:
        self._cluster = cluster
        self._world = cluster.world
        self._network = cluster.network

    async def status(self) -> Manifest:
        cluster = self._cluster
        await cluster.catch_up()
        sites: dict[str, list[str]] = {}
        for name, node in sorted(self._world.nodes.items.items()):
            sites.setdefault(site_of(node), []).append(name)
        return {
            "realNodes": True,
            "processes": {"sandbox": os.getpid(), **cluster.supervisor.pids()},
            "sites": sites,
            "stoppedNodes": sorted(self._world.stopped),
            "istiod": None,
            "faults": self._world.faults,
            "pods": len(self._world.pods.items),
            "refusals": await self.refusals(),
        }

    async def refusals(self) -> list[str]:
        return [f"node {name}: {reason}" for name, reason in self._cluster.fleet.refusals.items()]

    async def entrances(self, site: str, namespace: str, service: str, via: Via, count: int) -> list[str]:
        if count != 1:
            raise InputError(
                "with real nodes, the proxies are the cluster's own: scale the Deployment traefik"
            )
        await self._cluster.catch_up()
        return [await self._cluster.entrances.url(site, namespace, service, via)]

    async def load_image(self, archive: str, nodes: list[str]) -> None:
        await self._cluster.catch_up()
        if nodes:
            for machine in list(map(self._cluster.fleet.powered, nodes)):
                await machine.import_image(Path(archive))
        else:
            await asyncio.to_thread(self._cluster.registry.add, Path(archive))

    async def set_link(self, site: str, other: str, delay: float, bandwidth: float | None) -> None:
        self._world.links.set(site, other, delay, bandwidth)
        ends = min(site, other), max(site, other)
        self._network.rewire(links={**self._network.wiring.links, ends: Link(delay, bandwidth)})

    async def set_lan(self, site: str, delay: float, bandwidth: float | None) -> None:
        self._world.links.set_lan(site, delay, bandwidth)
        self._network.rewire(lans={**self._network.wiring.lans, site: Link(delay, bandwidth)})

    async def set_battery(self, site: str, charge: float | None, harvest: float | None) -> None:
        self._world.set_battery(site, charge, harvest)

    async def stop_node(self, name: str) -> None:
        await self._require_node(name)
        self._world.stopped.add(name)
        await self._cluster.fleet.sync()
        if name == SERVER_NAME:
            await self.stop_api_server()
            await self.stop_prometheus()

    async def start_node(self, name: str) -> None:
        await self._require_node(name)
        if name == SERVER_NAME:
            await self.start_api_server(compact=False)
            await self.start_prometheus()
        self._world.stopped.discard(name)
        await self._cluster.fleet.sync()

    async def set_fault(self, site: str, fault: Fault | None) -> None:
        await self._cluster.catch_up()
        if site not in self._world.first_nodes():
            raise InputError(f"no node is at site {site!r}")
        if fault:
            self._world.faults[site] = fault
        else:
            self._world.faults.pop(site, None)
        await self._cluster.fleet.sync()

    async def stop_api_server(self) -> None:
        async with self._cluster.busy:
            await self._cluster.control_plane.stop()

    async def start_api_server(self, compact: bool) -> None:
        async with self._cluster.busy:
            await self._cluster.control_plane.start_api_server(compact=compact)
            await self._cluster.control_plane.start_controllers()

    async def stop_prometheus(self) -> None:
        async with self._cluster.busy:
            await self._cluster.prometheus.stop()

    async def start_prometheus(self) -> None:
        async with self._cluster.busy:
            await self._cluster.prometheus.start()

    async def _require_node(self, name: str) -> None:
        await self._cluster.catch_up()
        if name not in self._cluster.fleet.machines:
            raise InputError(f"the sandbox has no node {name!r}")
