"""The istiod stand-in: it watches the API server, like the real one, and keeps each Envoy current."""

import functools
from collections import defaultdict
from collections.abc import Iterable

from edgeplace_lab.sandbox.daemon.api import Api
from edgeplace_lab.sandbox.daemon.mesh import envoy, validation, xds
from edgeplace_lab.sandbox.daemon.mesh.base import Mesh
from edgeplace_lab.sandbox.daemon.mesh.black_holes import BlackHoles
from edgeplace_lab.sandbox.daemon.mesh.callers import DOMAIN, Destination
from edgeplace_lab.sandbox.daemon.mesh.feed import Feed
from edgeplace_lab.sandbox.daemon.mesh.proxy import Proxy
from edgeplace_lab.sandbox.daemon.mesh.registry import Registry, Route
from edgeplace_lab.sandbox.daemon.pod_servers import PodServers
from edgeplace_lab.sandbox.daemon.supervisor import Supervisor
from edgeplace_lab.sandbox.daemon.world import World
from edgeplace_lab.sandbox.manifest import Manifest


class StandIn(Mesh):
    def __init__(self, supervisor: Supervisor, api: Api, world: World, servers: PodServers) -> None:
        super().__init__(supervisor, api, world, servers)
        self._feeds: dict[str, Feed] = defaultdict(Feed)
        self._black_holes = BlackHoles(servers.port)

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
        self._black_holes.keep_only(set())

    def _proxy_name(self, destination: Destination) -> str:
        caller = destination.caller
        return f"envoy-{caller.site}".rstrip("-") + (f"+{caller.envoy}" if caller.envoy else "")

    async def _configure(self, registry: Registry) -> None:
        sides: dict[str | None, list[Proxy]] = defaultdict(list)
        for proxy in self._proxies.values():
            sides[proxy.site if proxy.site in self._frozen else None].append(proxy)
        unreachable: set[str] = set()
        for cut_site, proxies in sides.items():
            known = registry if cut_site is None else self._frozen.get(cut_site, registry)
            tables = {proxy: _routes(proxy, known) for proxy in proxies}
            for service in _services(route for routes in tables.values() for route in routes.values()):
                await self._serve(known, known.services[service], cut_site)
            for proxy, routes in tables.items():
                detours = self._detours(proxy.site, routes.values(), known)
                unreachable.update(detours)
                self._feeds[proxy.name].publish(xds.resources(routes, self._servers.port, detours))
        self._black_holes.keep_only(unreachable)

    def _detours(self, site: str, routes: Iterable[Route], registry: Registry) -> dict[str, str]:
        """A black hole for the address of each pod that a cut parts from a site."""
        detours: dict[str, str] = {}
        for service in _services(routes) if self._frozen else ():
            for endpoint in registry.endpoints(registry.services[service]):
                if not self._world.links.reaches(site, registry.site_of(endpoint)):
                    hole = detours[endpoint.address] = self._black_holes.address_for(endpoint.address)
                    self._workloads[hole] = self._workloads[endpoint.address]
        return detours

    async def _start(self, proxy: Proxy) -> None:
        if not proxy.running:
            self._feeds[proxy.name].start_again()
            await proxy.start(envoy.polling_bootstrap(proxy.name, proxy.address, proxy.port), self._record)

    async def _wait_until_current(self, proxies: Iterable[Proxy]) -> None:
        async def current(proxy: Proxy) -> bool:
            return self._feeds[proxy.name].taken and await proxy.listening()

        for proxy in proxies:
            await self._supervisor.wait_until(proxy.name, functools.partial(current, proxy))


def _routes(proxy: Proxy, registry: Registry) -> dict[Destination, Route]:
    found = {each: registry.route(each) for each in sorted(proxy.destinations.values())}
    return {destination: route for destination, route in found.items() if route}


def _services(routes: Iterable[Route]) -> set[str]:
    """Those that the routes lead to, as `namespace/name`."""
    hosts = {upstream.split("|")[2] for route in routes for upstream in route.upstreams}
    names = (host.removesuffix(DOMAIN).partition(".") for host in hosts)
    return {f"{namespace}/{service}" for service, _, namespace in names}
