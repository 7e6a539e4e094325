"""Keeps a machine for each Node in the API server, and keeps the switch told of where each one is."""

import asyncio
import os
from pathlib import Path

from edgeplace.errors import InputError
from edgeplace_lab.sandbox.daemon.annotations import Hardware
from edgeplace_lab.sandbox.daemon.world import World
from edgeplace_lab.sandbox.manifest import Manifest, site_of
from edgeplace_lab.sandbox.real.addresses import NODE_NUMBERS, SERVER_NAME, USER_NUMBERS
from edgeplace_lab.sandbox.real.machine import Machine, Rack
from edgeplace_lab.sandbox.real.namespaces import NetworkNamespace
from edgeplace_lab.sandbox.real.network import Network
from edgeplace_lab.sandbox.real.node_config import Share

_INOTIFY_LIMIT = Path("/proc/sys/fs/inotify/max_user_instances")
_INOTIFY_PER_NODE = 16


class Fleet:
    def __init__(self, rack: Rack, world: World, network: Network) -> None:
        self.machines: dict[str, Machine] = {}
        self.refusals: dict[str, str] = {}
        """Why a Node has no machine, by its name."""
        self._rack = rack
        self._world = world
        self._network = network
        self._users: dict[str, tuple[int, NetworkNamespace]] = {}
        self._syncing = asyncio.Lock()

    async def sync(self) -> None:
        """Bring machines, power and wiring into line with the Nodes, and with what has been done to them."""
        async with self._syncing:
            nodes, stopped = self._world.nodes.items, self._world.stopped
            for name in self.machines.keys() - nodes.keys() - {SERVER_NAME}:
                machine = self.machines.pop(name)
                self._network.unplug(machine.number)
                await machine.discard()
            self.refusals.clear()
            # The server is first, as its number is.
            for name in sorted(nodes.keys() - self.machines.keys(), key=lambda name: name != SERVER_NAME):
                if refusal := self._refusal(nodes[name]):
                    self.refusals[name] = refusal
                else:
                    self._add(name, nodes[name])
            # Before the power goes, so that a dying node says no goodbyes.
            self._rewire()
            for name, machine in self.machines.items():
                await (machine.power_off() if name in stopped else machine.power_on())
                machine.suffer(self._world.faults.get(self._site_of(name)))

    def powered(self, name: str) -> Machine:
        if name not in self.machines or name in self._world.stopped:
            running = ", ".join(sorted(self.machines.keys() - self._world.stopped))
            raise InputError(f"the sandbox has no running node {name!r}; it has {running}")
        return self.machines[name]

    def router(self, site: str) -> Machine | None:
        """The node that a site's users send their requests to: the first by name that has power."""
        names = (name for name in sorted(self.machines) if name not in self._world.stopped)
        return next((self.machines[name] for name in names if self._site_of(name) == site), None)

    def users_at(self, site: str) -> NetworkNamespace:
        """The network of a machine at a site that is no node, and so outlives any of them."""
        if site not in self._users:
            number, namespace = USER_NUMBERS[len(self._users)], NetworkNamespace.create()
            self._network.plug(number, namespace)
            self._users[site] = number, namespace
            self._rewire()
        return self._users[site][1]

    def _refusal(self, node: Manifest) -> str:
        if len(self.machines) == len(NODE_NUMBERS):
            return f"there can be {len(NODE_NUMBERS)} real nodes. For more, use the stand-ins"
        if int(_INOTIFY_LIMIT.read_text()) < (needed := _INOTIFY_PER_NODE * (len(self.machines) + 1)):
            return f"too few inotify instances: run `sysctl fs.inotify.max_user_instances={4 * needed}`"
        return Hardware.read(node)[1]

    def _add(self, name: str, node: Manifest) -> None:
        number = min(set(NODE_NUMBERS) - {machine.number for machine in self.machines.values()})
        if name == SERVER_NAME:
            namespace = NetworkNamespace()
        else:
            namespace = NetworkNamespace.create()
            self._network.plug(number, namespace)
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        share = Share.of(node, len(os.sched_getaffinity(0)), memory)
        self.machines[name] = Machine(self._rack, name, number, namespace, share)

    def _rewire(self) -> None:
        world = self._world
        nodes = {
            each.number: self._site_of(name)
            for name, each in self.machines.items()
            if name not in world.stopped
        }
        routers = {number: self.router(site) for site, (number, _) in self._users.items()}
        self._network.rewire(
            sites=nodes | {number: site for site, (number, _) in self._users.items()},
            routers={number: router.number for number, router in routers.items() if router},
            cut=frozenset(site for site, fault in world.faults.items() if fault == "cut"),
        )

    def _site_of(self, name: str) -> str:
        node = self._world.nodes.items.get(name)
        return site_of(node) if node else ""
