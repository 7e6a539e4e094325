"""The istiod stand-in: it watches the API server, like the real one, and keeps each Envoy current."""

import functools
from collections import defaultdict
from collections.abc import Iterable

from edgeplace_lab.sandbox.daemon.api import Api
from edgeplace_lab.sandbox.daemon.mesh import envoy, validation, xds
from edgeplace_lab.sandbox.daemon.mesh.base import Mesh
from edgeplace_lab.sandbox.daemon.mesh.callers import DOMAIN, Destination
from edgeplace_lab.sandbox.daemon.mesh.feed import Feed
from edgeplace_lab.sandbox.daemon.mesh.proxy import Proxy
from edgeplace_lab.sandbox.daemon.mesh.registry import Registry
from edgeplace_lab.sandbox.daemon.pod_servers import PodServers
from edgeplace_lab.sandbox.daemon.supervisor import Supervisor
from edgeplace_lab.sandbox.daemon.world import World
from edgeplace_lab.sandbox.manifest import Manifest


class StandIn(Mesh):
    def __init__(self, supervisor: Supervisor, api: Api, world: World, servers: PodServers) -> None:
        super().__init__(supervisor, api, world, servers)
        self._feeds: dict[str, Feed] = defaultdict(Feed)

    async def review(self, admission_review: Manifest) -> Manifest:
        request = admission_review["request"]
        response = {"uid": request["uid"], "allowed": True}
        if problems := validation.problems(request["object"]):
            message = f"configuration is invalid: {'; '.join(problems)}"
            response |= {"allowed": False, "status": {"message": message}}
        return {"apiVersion": admission_review["apiVersion"], "kind": "AdmissionReview", "response": response}

    async def discover(self, kind: str, request: Manifest) -> Manifest | None:
        feed = self._feeds.get(request["node"]["id"])
        return await feed.discover(kind, request) if feed else None

    async def reset(self) -> None:
        await super().reset()
        self._feeds.clear()

    def _proxy_name(self, destination: Destination) -> str:
        caller = destination.caller
        return f"envoy-{caller.site}".rstrip("-") + (f"+{caller.envoy}" if caller.envoy else "")

    async def _configure(self, registry: Registry) -> None:
        tables = {}
        for name, proxy in self._proxies.items():
            found = {each: registry.route(each) for each in sorted(proxy.destinations.values())}
            tables[name] = {destination: route for destination, route in found.items() if route}
        hosts = {
            upstream.split("|")[2]
            for routes in tables.values()
            for route in routes.values()
            for upstream in route.upstreams
        }
        for host in hosts:
            service, _, namespace = host.removesuffix(DOMAIN).partition(".")
            await self._serve(registry, registry.services[f"{namespace}/{service}"])
        for name, routes in tables.items():
            self._feeds[name].publish(xds.resources(routes, self._servers.port))

    async def _start(self, proxy: Proxy) -> None:
        if not proxy.running:
            self._feeds[proxy.name].start_again()
            await proxy.start(envoy.polling_bootstrap(proxy.name, proxy.address, proxy.port), self._record)

    async def _wait_until_current(self, proxies: Iterable[Proxy]) -> None:
        async def current(proxy: Proxy) -> bool:
            return self._feeds[proxy.name].taken and await proxy.listening()

        for proxy in proxies:
            await self._supervisor.wait_until(proxy.name, functools.partial(current, proxy))
