"""URLs on the machine's loopback, each of which passes requests to a Service as a user at one site would."""

import asyncio
import contextlib
from collections.abc import Callable

import aiohttp
from aiohttp import web

from edgeplace.errors import InputError
from edgeplace_lab.sandbox.daemon.addresses import LOCALHOST
from edgeplace_lab.sandbox.daemon.api import Api
from edgeplace_lab.sandbox.daemon.world import World
from edgeplace_lab.sandbox.load import MAX_SIZE, SEED_HEADER, SERVING_SITE_HEADER, Via
from edgeplace_lab.sandbox.manifest import Manifest, site_of
from edgeplace_lab.sandbox.real.fleet import Fleet
from edgeplace_lab.sandbox.real.namespaces import NetworkNamespace
from edgeplace_lab.sandbox.workload import NODE_HEADER

_PASSED_ON = ("Content-Type", SEED_HEADER)
_NO_ROUTE = "404 page not found\n"
"""What Traefik answers until it has read an Ingress."""
_ROUTE_SECONDS = 15


class Entrances:
    def __init__(self, api: Api, world: World, fleet: Fleet, outside: NetworkNamespace) -> None:
        self._api = api
        self._world = world
        self._fleet = fleet
        self._outside = outside
        self._urls: dict[tuple[str, str, Via], str] = {}

    async def url(self, site: str, namespace: str, name: str, via: Via) -> str:
        """`gateway` goes through Traefik. `none` opens a connection to the cluster IP for each request."""
        if via not in ("gateway", "none"):
            raise InputError(f"real nodes have no mesh, and so no {via}: use gateway or none")
        if site not in (sites := self._world.first_nodes()):
            raise InputError(f"no node is at site {site!r}; the sites are: {', '.join(sorted(sites))}")
        if not (service := await self._api.call("GET", f"/api/v1/namespaces/{namespace}/services/{name}")):
            raise InputError(f"namespace {namespace} has no Service {name!r}")
        if service["spec"].get("clusterIP", "None") == "None":
            raise InputError(f"Service {name} has no cluster IP to send requests to")
        key = site, service["metadata"]["uid"], via
        if key not in self._urls:
            self._urls[key] = await self._open(site, service, via)
        return self._urls[key]

    async def _open(self, site: str, service: Manifest, via: Via) -> str:
        name, namespace = service["metadata"]["name"], service["metadata"]["namespace"]
        host, port = f"{name}.{namespace}.test", service["spec"]["ports"][0]["port"]
        connector = aiohttp.TCPConnector(
            limit=0, force_close=via == "none", socket_factory=self._fleet.users_at(site).socket_for
        )
        http = aiohttp.ClientSession(
            connector=connector, headers={"Host": host}, timeout=aiohttp.ClientTimeout()
        )

        def target() -> str:
            if not (router := self._fleet.router(site)):
                raise ConnectionError(f"no node at {site} has power")
            return (
                f"http://{router.address}"
                if via == "gateway"
                else f"http://{service['spec']['clusterIP']}:{port}"
            )

        if via == "gateway":
            path = f"/apis/networking.k8s.io/v1/namespaces/{namespace}/ingresses"
            await self._api.call("POST", path, _ingress(service, host, port))
            await _wait_for_route(http, target)

        async def forward(request: web.Request) -> web.Response:
            headers = {name: request.headers[name] for name in _PASSED_ON if name in request.headers}
            try:
                url, body = target() + request.path_qs, await request.read()
                async with http.request(request.method, url, data=body, headers=headers) as answer:
                    node = self._world.nodes.items.get(answer.headers.get(NODE_HEADER, ""))
                    served = {SERVING_SITE_HEADER: site_of(node) if node else "unknown"}
                    return web.Response(status=answer.status, body=await answer.read(), headers=served)
            except (aiohttp.ClientError, OSError) as error:
                return web.Response(status=502, text=str(error))

        app = web.Application(client_max_size=MAX_SIZE + 1)
        app.router.add_route("*", "/{path:.*}", forward)
        runner = web.AppRunner(app, access_log=None, handler_cancellation=True)
        await runner.setup()
        listener = self._outside.listen(LOCALHOST)
        await web.SockSite(runner, listener).start()
        return f"http://{LOCALHOST}:{listener.getsockname()[1]}/"


def _ingress(service: Manifest, host: str, port: int) -> Manifest:
    """It goes when its Service does."""
    metadata = service["metadata"]
    owner = {"apiVersion": "v1", "kind": "Service", "name": metadata["name"], "uid": metadata["uid"]}
    backend = {"service": {"name": metadata["name"], "port": {"number": port}}}
    rule = {"host": host, "http": {"paths": [{"path": "/", "pathType": "Prefix", "backend": backend}]}}
    return {
        "metadata": {"name": f"sandbox-{metadata['uid']}", "ownerReferences": [owner]},
        "spec": {"rules": [rule]},
    }


async def _wait_for_route(http: aiohttp.ClientSession, target: Callable[[], str]) -> None:
    """It gives up quietly: a load on a site that is down is meant to fail."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(_ROUTE_SECONDS):
            while True:
                with contextlib.suppress(aiohttp.ClientError, OSError):
                    async with http.get(target()) as answer:
                        if await answer.read() != _NO_ROUTE.encode():
                            return
                await asyncio.sleep(0.2)
