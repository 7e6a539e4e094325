"""What a mesh does whichever istiod configures it: give callers their Envoys, and count their requests."""

import abc
import asyncio
import itertools
import logging
from collections import defaultdict
from collections.abc import Iterable

from edgeplace.errors import InputError
from edgeplace_lab.sandbox.daemon.addresses import PROXIES
from edgeplace_lab.sandbox.daemon.annotations import Behaviour, Call
from edgeplace_lab.sandbox.daemon.api import Api, Mirror
from edgeplace_lab.sandbox.daemon.bound_pods import node_name_of
from edgeplace_lab.sandbox.daemon.mesh.callers import Caller, Destination
from edgeplace_lab.sandbox.daemon.mesh.proxy import Proxy
from edgeplace_lab.sandbox.daemon.mesh.registry import Registry
from edgeplace_lab.sandbox.daemon.pod_servers import PodServers
from edgeplace_lab.sandbox.daemon.request_metrics import Exchange, Workload
from edgeplace_lab.sandbox.daemon.supervisor import Supervisor
from edgeplace_lab.sandbox.daemon.world import World
from edgeplace_lab.sandbox.load import Via
from edgeplace_lab.sandbox.manifest import Manifest, key_of

NETWORKING = "/apis/networking.istio.io/v1"
_log = logging.getLogger(__name__)
_DEBOUNCE_SECONDS = 0.1


class Mesh(abc.ABC):
    def __init__(self, supervisor: Supervisor, api: Api, world: World, servers: PodServers) -> None:
        self._supervisor = supervisor
        self._api = api
        self._world = world
        self._servers = servers
        self._services = Mirror(api, "/api/v1/services")
        self._configuration = [
            Mirror(api, f"{NETWORKING}/{plural}")
            for plural in ("destinationrules", "virtualservices", "sidecars")
        ]
        self._proxies: dict[str, Proxy] = {}
        self._frozen: dict[str, Registry] = {}
        """By site: what its proxies knew when it was cut off."""
        self._numbers = itertools.count()
        self._workloads: dict[str, Workload] = {}
        self._first_nodes: dict[str, Manifest] = {}
        self._opening: dict[Destination, asyncio.Task[None]] = {}
        self._stale = asyncio.Event()
        self._pushing = asyncio.Lock()
        for mirror in (world.nodes, world.pods, self._services, *self._configuration):
            mirror.on_change(lambda old, new: self.wake())
        world.bound_pods.on_change(self._forget_deleted_pod)

    @abc.abstractmethod
    async def review(self, admission_review: Manifest) -> Manifest:
        """Answer the API server as Istio's validating webhook does."""

    @abc.abstractmethod
    def _proxy_name(self, destination: Destination) -> str:
        """Destinations with the same name share an Envoy."""

    @abc.abstractmethod
    async def _configure(self, registry: Registry) -> None:
        """Pass the state of the cluster on towards the proxies."""

    @abc.abstractmethod
    async def _start(self, proxy: Proxy) -> None: ...

    @abc.abstractmethod
    async def _wait_until_current(self, proxies: Iterable[Proxy]) -> None: ...

    def status(self) -> Manifest | None:
        return None

    async def discover(self, kind: str, request: Manifest) -> Manifest | None:
        """Answer an Envoy that polls the daemon."""
        return None

    async def run(self) -> None:
        mirrors = (self._services, *self._configuration)
        await asyncio.gather(self._keep_pushing(), *(mirror.run() for mirror in mirrors))

    def wake(self) -> None:
        self._stale.set()

    def freeze(self, site: str) -> None:
        """A site's proxies hear of no change from now on. One that starts later knows what the others do."""
        self._frozen.setdefault(site, self._registry())

    def thaw(self, site: str) -> None:
        self._frozen.pop(site, None)

    async def refresh(self) -> None:
        mirrors = (self._world.nodes, self._world.pods, self._services, *self._configuration)
        await asyncio.gather(*(mirror.refresh() for mirror in mirrors))

    async def sync(self) -> None:
        """Also prepare for the calls that pods declare, so that no first call waits for its proxy."""
        await self._prepare(self._declared_calls())
        await self._push()
        await self._wait_until_current(list(self._proxies.values()))

    async def entrances(self, site: str, namespace: str, service: str, via: Via, count: int) -> list[str]:
        """The URL of a Service on each of a site's first Envoys."""
        services = self._frozen[site].services if site in self._frozen else self._services.items
        if f"{namespace}/{service}" not in services:
            raise InputError(f"namespace {namespace} has no Service {service!r}")
        nodes = self._world.first_nodes()
        if site not in nodes:
            raise InputError(
                f"no node is at site {site!r}; the sites are: {', '.join(sorted(nodes)) or 'none'}"
            )
        callers = [Caller.of_load(via, namespace, nodes[site], number) for number in range(count)]
        urls = await self._prepare([Destination(caller, namespace, service) for caller in callers])
        await self.sync()
        return urls

    async def reset(self) -> None:
        async with self._pushing:
            for opening in self._opening.values():
                opening.cancel()
            self._opening.clear()
            while self._proxies:
                await self._proxies.popitem()[1].stop()
        self._workloads.clear()
        self._frozen.clear()

    async def _url_of_call(self, pod: Manifest, node: Manifest, call: Call) -> str:
        [url] = await self._prepare([_destination_of(pod, node, call)])
        return url

    def _declared_calls(self) -> list[Destination]:
        return [
            _destination_of(pod, node, call)
            for pod in self._world.bound_pods.items.values()
            if (node := self._world.running_node(node_name_of(pod)))
            for call in Behaviour.of(pod).calls
        ]

    async def _prepare(self, destinations: list[Destination]) -> list[str]:
        """Their URLs, once their Envoys are running and know them."""
        proxies = {each: self._proxy_for(each) for each in destinations}
        unknown: dict[Proxy, list[Destination]] = defaultdict(list)
        for destination, proxy in proxies.items():
            opening = self._opening.get(destination)
            if opening is None or (opening.done() and not proxy.running):
                unknown[proxy].append(destination)
                proxy.destinations[destination.path] = destination
        if unknown:
            task = asyncio.create_task(self._open(list(unknown)))
            self._opening |= {each: task for new in unknown.values() for each in new}
        for opening in {self._opening[each] for each in destinations}:
            # Shielded, as the caller may be a request whose client gives up while others still wait.
            await asyncio.shield(opening)
        return [proxies[each].url(each) for each in destinations]

    def _proxy_for(self, destination: Destination) -> Proxy:
        name = self._proxy_name(destination)
        if name not in self._proxies:
            site, address = destination.caller.site, str(PROXIES + next(self._numbers))
            self._proxies[name] = Proxy(self._supervisor, name, site, address, self._servers.port)
        return self._proxies[name]

    async def _open(self, proxies: list[Proxy]) -> None:
        await self._push()
        async with self._pushing:
            for proxy in proxies:
                await self._start(proxy)
        await self._wait_until_current(proxies)

    async def _keep_pushing(self) -> None:
        while True:
            await self._stale.wait()
            self._stale.clear()
            try:
                if self._proxies:
                    await self._push()
            except Exception:
                # One rule that cannot be translated must not take the user's cluster with it.
                _log.exception("the proxies keep their last configuration")
            await asyncio.sleep(_DEBOUNCE_SECONDS)

    async def _push(self) -> None:
        async with self._pushing:
            self._first_nodes = self._world.first_nodes()
            await self._configure(self._registry())

    def _registry(self) -> Registry:
        rules, virtual_services, sidecars = (
            sorted(mirror.items.values(), key=_age) for mirror in self._configuration
        )
        return Registry(
            nodes=dict(self._world.nodes.items),
            pods=dict(self._world.pods.items),
            services=dict(self._services.items),
            rules=rules,
            virtual_services=virtual_services,
            sidecars=sidecars,
        )

    async def _serve(self, registry: Registry, service: Manifest, cut_site: str | None = None) -> None:
        """Have a Service's pods listen, before any proxy is told of them.

        A registry speaks only for the pods on its own side of a cut: at `cut_site`, or at no cut site.
        """
        for endpoint in registry.endpoints(service):
            self._workloads[endpoint.address] = Workload.of(endpoint.pod)
            site = registry.site_of(endpoint)
            if cut_site == (site if site in self._frozen else None):
                limit = registry.inbound_limit(endpoint.pod, service)
                await self._servers.open(endpoint.pod, self._url_of_call, limit)

    def _forget_deleted_pod(self, old: Manifest | None, new: Manifest | None) -> None:
        if old and not new and Behaviour.of(old).calls:
            workload = Workload.of(old)
            for destination in [each for each in self._opening if each.caller.workload == workload]:
                del self._opening[destination]
                self._proxy_for(destination).destinations.pop(destination.path, None)

    def _record(self, destination: Destination, entry: dict[str, str]) -> None:
        """Count a line of Envoy's access log."""
        caller = destination.caller
        if caller.via == "none":
            return
        # A load outlives the node that it first reported from.
        if (
            caller.is_load
            and (node := self._first_nodes.get(caller.site))
            and key_of(node) != caller.workload.node
        ):
            caller = Caller.of_load(caller.via, caller.namespace, node, caller.envoy)
        exchange = Exchange(
            source=caller.workload,
            service=destination.key,
            destination=self._workloads.get(entry["upstream"].partition(":")[0], Workload()),
            status=int(entry["status"]),
            milliseconds=int(entry["milliseconds"]),
            request_bytes=int(entry["received"]),
            response_bytes=int(entry["sent"]),
            flags=entry["flags"],
        )
        self._servers.metrics.record("waypoint" if caller.via == "waypoint" else "source", exchange)


def _destination_of(pod: Manifest, node: Manifest, call: Call) -> Destination:
    service, _, namespace = call.service.partition(".")
    return Destination(Caller.of_pod(pod, node), namespace or pod["metadata"]["namespace"], service)


def _age(manifest: Manifest) -> tuple[str, str, str]:
    return manifest["metadata"]["creationTimestamp"], manifest["metadata"]["name"], key_of(manifest)
