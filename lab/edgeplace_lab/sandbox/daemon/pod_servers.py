"""Stand-in pods as HTTP servers. Each really queues and calls others, but waits instead of computing."""

import asyncio
import math
import random
import socket
from asyncio.trsock import TransportSocket
from collections.abc import Awaitable, Callable

import aiohttp
from aiohttp import web

from edgeplace.errors import InputError, UnavailableError
from edgeplace_lab.sandbox.daemon.annotations import Behaviour, Call, Hardware
from edgeplace_lab.sandbox.daemon.bound_pods import is_terminal, node_name_of, uid_of
from edgeplace_lab.sandbox.daemon.mesh.envoy import CALLER_HEADER, ORIGIN_HEADER, SERVICE_HEADER, VIA_HEADER
from edgeplace_lab.sandbox.daemon.request_metrics import Exchange, RequestMetrics, Workload
from edgeplace_lab.sandbox.daemon.world import World, cores_in
from edgeplace_lab.sandbox.faults import Fault
from edgeplace_lab.sandbox.load import SEED_HEADER, SERVING_SITE_HEADER
from edgeplace_lab.sandbox.manifest import Manifest, site_of

# Ends a cycle of calls, which would otherwise never stop.
_MAX_HOPS = 32
_HOPS_HEADER = "x-sandbox-hops"
_IP_MINTTL = 21
# The kubelet gives a pod 1,024 CPU shares for each core that it requests, and never fewer than two.
_LEAST_WEIGHT = 2 / 1024
_AS_LONG_AS_THE_CALLER_WAITS = aiohttp.ClientTimeout()

UrlOfCall = Callable[[Manifest, Manifest, Call], Awaitable[str]]
"""Where a pod, on a node, sends a call: a URL on its sidecar."""


class PodServers:
    """The pods that are listening. A pod listens only once some proxy may send it a request."""

    def __init__(self, world: World, http: aiohttp.ClientSession, metrics: RequestMetrics, port: int) -> None:
        self.world = world
        self.http = http
        self.metrics = metrics
        self.port = port
        self._servers: dict[str, PodServer] = {}
        world.bound_pods.on_change(self._close_ended)

    def get(self, uid: str) -> "PodServer | None":
        return self._servers.get(uid)

    async def open(self, pod: Manifest, url_of: UrlOfCall, limit: int | None) -> None:
        uid, node = uid_of(pod), self.world.running_node(node_name_of(pod))
        if uid not in self.world.bound_pods.items or not node:
            return
        if uid not in self._servers:
            self._servers[uid] = PodServer(self, pod, site_of(node), url_of)
        server = self._servers[uid]
        server.limit = limit
        await server.suffer(self.world.faults.get(server.site))

    async def apply_faults(self) -> None:
        for server in list(self._servers.values()):
            await server.suffer(self.world.faults.get(server.site))

    def _close_ended(self, old: Manifest | None, new: Manifest | None) -> None:
        if old and (not new or is_terminal(new)) and (server := self._servers.pop(uid_of(old), None)):
            server.close()
            self.metrics.forget_pod(server.workload)


class PodServer:
    def __init__(self, owner: PodServers, pod: Manifest, site: str, url_of: UrlOfCall) -> None:
        self.in_flight = 0
        self.limit: int | None = None
        """The requests that its sidecar lets in at once."""
        self.site = site
        self.workload = Workload.of(pod)
        self._owner = owner
        self._pod = pod
        self._url_of = url_of
        self._server = web.Server(self._handle, access_log=None, handler_cancellation=True)
        self._listener: asyncio.Server | None = None
        self._closed = False
        self._admitted = 0
        self._audible = asyncio.Event()
        self._changing = asyncio.Lock()

    async def suffer(self, fault: Fault | None) -> None:
        """Behave as a fault demands. With none, or behind a cut, listen and answer."""
        async with self._changing:
            if not self._listener and not self._closed and fault != "refusal":
                address, loop = self._pod["status"]["podIP"], asyncio.get_running_loop()
                self._listener = await loop.create_server(
                    self._server, address, self._owner.port, backlog=1024
                )
            self._drop_packets(fault == "silence")
            if self._closed or fault == "refusal":
                self._hang_up()

    def close(self) -> None:
        self._closed = True
        self._hang_up()

    def _hang_up(self) -> None:
        if self._listener:
            self._listener.close()
            self._listener = None
        for connection in self._server.connections:
            if connection.transport:
                connection.transport.abort()

    def _drop_packets(self, dropping: bool) -> None:
        if not dropping and self._audible.is_set():
            return
        transports = [each.transport for each in self._server.connections if each.transport]
        sockets = [each.get_extra_info("socket") for each in transports if not each.is_closing()]
        for each in (*(self._listener.sockets if self._listener else ()), *sockets):
            drop_packets(each, dropping)
        (self._audible.clear if dropping else self._audible.set)()

    async def _handle(self, request: web.BaseRequest) -> web.Response:
        self.in_flight += 1
        try:
            if not self._audible.is_set():
                # This connection was still being accepted when the silence began.
                self._drop_packets(True)
            response = await self._answer(request)
            await self._audible.wait()
            return response
        finally:
            self.in_flight -= 1

    async def _answer(self, request: web.BaseRequest) -> web.Response:
        world, clock = self._owner.world, asyncio.get_running_loop().time
        if not (node := world.running_node(self.workload.node)):
            return web.Response(status=503)
        pod = world.bound_pods.items.get(uid_of(self._pod), self._pod)
        behaviour, caller = Behaviour.of(pod), Workload.from_header(request.headers.get(CALLER_HEADER, ""))
        site, origin, via = (
            site_of(node),
            request.headers.get(ORIGIN_HEADER, ""),
            request.headers.get(VIA_HEADER),
        )
        # A request asks for the same work wherever it is served, so that two placements can be compared.
        chance = random.Random(request.headers.get(SEED_HEADER))
        received = len(await request.content.read())
        # A load comes from a machine of its own, though it reports under the name of a node.
        if remote := caller.node != self.workload.node or _HOPS_HEADER not in request.headers:
            await world.links.carry(origin, site, received)

        began = clock()
        # A pod behind a waypoint has no sidecar, to limit its requests or to count them.
        if full := via != "waypoint" and self.limit is not None and self._admitted >= self.limit:
            status = 503
        else:
            status = await self._serve(pod, node, int(request.headers.get(_HOPS_HEADER, 0)), chance)
        sent = round(behaviour.response_size) if status == 200 else 0
        exchange = Exchange(
            source=Workload() if via == "none" else caller,
            service=request.headers.get(SERVICE_HEADER, "unknown/unknown"),
            destination=self.workload,
            status=status,
            milliseconds=int((clock() - began) * 1000),
            request_bytes=received,
            response_bytes=sent,
            flags="UO" if full else "-",
        )
        if via != "waypoint":
            self._owner.metrics.record("destination", exchange)

        if remote:
            await world.links.carry(site, origin, sent)
        return web.Response(status=status, body=bytes(sent), headers={SERVING_SITE_HEADER: site})

    async def _serve(self, pod: Manifest, node: Manifest, hops: int, chance: random.Random) -> int:
        behaviour = Behaviour.of(pod)
        if behaviour.error_rate and chance.random() < behaviour.error_rate:
            return behaviour.error_status
        self._admitted += 1
        try:
            await self._work(pod, behaviour, node, chance)
            return await self._call_all(behaviour.calls, node, hops, chance)
        finally:
            self._admitted -= 1

    async def _work(self, pod: Manifest, behaviour: Behaviour, node: Manifest, chance: random.Random) -> None:
        """Compute on the node's cores, and then wait, which uses none."""
        hardware = Hardware.of(node)
        computing, waiting = (behaviour.cycles or 0) / hardware.speed, behaviour.wait_time
        if behaviour.service_time == "exponential":
            computing, waiting = computing * chance.expovariate(1), waiting * chance.expovariate(1)
        cpu = self._owner.world.cpu_of(node)
        cgroup = cpu.cgroups[uid_of(pod)]
        cgroup.weight, cgroup.limit = cpu_weight(pod), cpu_limit(pod)
        await cpu.processor.run(cgroup, computing)
        await asyncio.sleep(waiting + computing * (hardware.hidden_slowdown - 1))

    async def _call_all(
        self, calls: tuple[Call, ...], node: Manifest, hops: int, chance: random.Random
    ) -> int:
        for call in calls:
            whole, part = divmod(call.per_request, 1)
            for _ in range(int(whole) + (chance.random() < part)):
                if hops >= _MAX_HOPS or not await self._call(call, node, hops + 1, chance.getrandbits(64)):
                    return 502
        return 200

    async def _call(self, call: Call, node: Manifest, hops: int, seed: int) -> bool:
        headers = {_HOPS_HEADER: str(hops), SEED_HEADER: str(seed)}
        try:
            url = await self._url_of(self._pod, node, call)
            async with self._owner.http.post(
                url, data=bytes(round(call.size)), headers=headers, timeout=_AS_LONG_AS_THE_CALLER_WAITS
            ) as response:
                await response.read()
        except (aiohttp.ClientError, OSError, InputError, UnavailableError):
            return False
        return response.ok


def drop_packets(receiver: socket.socket | TransportSocket, dropping: bool) -> None:
    """The kernel discards a packet whose TTL is below the socket's least, and loopback's is 64.

    So no handshake, data or keepalive probe is acknowledged, as on a dead link, and it takes no root.
    """
    receiver.setsockopt(socket.IPPROTO_IP, _IP_MINTTL, 255 if dropping else 0)


def cpu_weight(pod: Manifest) -> float:
    """The cores that a pod requests."""
    spec = pod["spec"]
    return max(
        _cores(spec, "requests") or sum(_cores(each, "requests") for each in spec["containers"]),
        _LEAST_WEIGHT,
    )


def cpu_limit(pod: Manifest) -> float:
    """The first container does the work, under its own limit and the pod's."""
    return min(_cores(each, "limits") or math.inf for each in (pod["spec"], pod["spec"]["containers"][0]))


def _cores(spec: Manifest, kind: str) -> float:
    return cores_in(spec.get("resources", {}).get(kind, {}).get("cpu", "0"))
