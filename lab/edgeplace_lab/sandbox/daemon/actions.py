"""What a client may ask of any sandbox, whichever nodes it has. `Sandbox` documents each method."""

import abc
import asyncio
import os

from edgeplace.errors import InputError
from edgeplace_lab.sandbox.daemon.control_plane import ControlPlane
from edgeplace_lab.sandbox.daemon.prometheus import Prometheus
from edgeplace_lab.sandbox.daemon.supervisor import Supervisor
from edgeplace_lab.sandbox.daemon.world import World
from edgeplace_lab.sandbox.manifest import Manifest, site_of


class CommonActions(abc.ABC):
    def __init__(
        self,
        supervisor: Supervisor,
        world: World,
        control_plane: ControlPlane,
        prometheus: Prometheus,
        busy: asyncio.Lock,
    ) -> None:
        self._supervisor = supervisor
        self._world = world
        self._control_plane = control_plane
        self._prometheus = prometheus
        self._busy = busy

    @abc.abstractmethod
    async def refusals(self) -> list[str]: ...

    @abc.abstractmethod
    async def _catch_up(self) -> None:
        """See what the client has just written, unless the API server is down."""

    async def status(self) -> Manifest:
        await self._catch_up()
        sites: dict[str, list[str]] = {}
        for name, node in sorted(self._world.nodes.items.items()):
            sites.setdefault(site_of(node), []).append(name)
        return {
            "processes": {"sandbox": os.getpid(), **self._supervisor.pids()},
            "sites": sites,
            "stoppedNodes": sorted(self._world.stopped),
            "faults": self._world.faults,
            "pods": len(self._world.pods.items),
            "refusals": await self.refusals(),
        }

    async def set_link(self, site: str, other: str, delay: float, bandwidth: float | None) -> None:
        self._world.links.set(site, other, delay, bandwidth)

    async def set_lan(self, site: str, delay: float, bandwidth: float | None) -> None:
        self._world.links.set_lan(site, delay, bandwidth)

    async def set_battery(self, site: str, charge: float | None, harvest: float | None) -> None:
        if not all(isinstance(reading, int | float | None) for reading in (charge, harvest)):
            raise InputError(f"a battery's readings are numbers or None, not {charge!r} and {harvest!r}")
        self._world.batteries[site] = charge, harvest

    async def stop_node(self, name: str) -> None:
        await self._require_node(name)
        self._world.stop_node(name)

    async def start_node(self, name: str) -> None:
        await self._require_node(name)
        self._world.start_node(name)

    async def stop_api_server(self) -> None:
        async with self._busy:
            await self._control_plane.stop()

    async def start_api_server(self, compact: bool) -> None:
        async with self._busy:
            await self._control_plane.start_api_server(compact=compact)
            await self._control_plane.start_controllers()

    async def stop_prometheus(self) -> None:
        async with self._busy:
            await self._prometheus.stop()

    async def start_prometheus(self) -> None:
        async with self._busy:
            await self._prometheus.start()

    async def _require_site(self, site: str) -> None:
        if site not in self._world.first_nodes():
            await self._catch_up()
        if site not in self._world.first_nodes():
            raise InputError(f"no node is at site {site!r}")

    async def _require_node(self, name: str) -> None:
        if name not in self._world.nodes.items:
            await self._catch_up()
        if name not in self._world.nodes.items and not self._world.is_cut_off(name):
            raise InputError(f"the sandbox has no node {name!r}")
