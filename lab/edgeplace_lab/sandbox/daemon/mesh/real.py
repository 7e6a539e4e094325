"""The real istiod in the stand-in's place. Each gateway and sidecar is an Envoy that it configures."""

import asyncio
import functools
import re
from collections.abc import Iterable
from typing import Any

from edgeplace.errors import InputError
from edgeplace_lab.sandbox.daemon.addresses import ISTIOD_HTTP, ISTIOD_MONITORING, ISTIOD_XDS
from edgeplace_lab.sandbox.daemon.api import Api
from edgeplace_lab.sandbox.daemon.control_plane import API_SERVER
from edgeplace_lab.sandbox.daemon.etcd import Etcd
from edgeplace_lab.sandbox.daemon.mesh import real_envoy
from edgeplace_lab.sandbox.daemon.mesh.base import NETWORKING, Mesh
from edgeplace_lab.sandbox.daemon.mesh.callers import DOMAIN, ROOT_NAMESPACE, Destination
from edgeplace_lab.sandbox.daemon.mesh.endpoint_slices import EndpointSlices
from edgeplace_lab.sandbox.daemon.mesh.proxy import Proxy
from edgeplace_lab.sandbox.daemon.mesh.registry import Registry, port_of
from edgeplace_lab.sandbox.daemon.pod_servers import PodServers
from edgeplace_lab.sandbox.daemon.supervisor import Supervisor
from edgeplace_lab.sandbox.daemon.world import World
from edgeplace_lab.sandbox.folder import write_private
from edgeplace_lab.sandbox.manifest import Manifest, key_of

ISTIOD = "istiod"
# There are no certificates, no injection and no Istio filters here, and istiod is to write nothing.
_ENVIRONMENT = {
    "POD_NAMESPACE": ROOT_NAMESPACE,
    "PILOT_CERT_PROVIDER": "none",
    "PILOT_ENABLE_AMBIENT": "true",
    "VALIDATION_WEBHOOK_CONFIG_NAME": "",
    **dict.fromkeys(
        (
            "ENABLE_CA_SERVER",
            "ENABLE_LEADER_ELECTION",
            "INJECT_ENABLED",
            "XDS_AUTH",
            "PILOT_ENABLE_METADATA_EXCHANGE",
            "PILOT_ENABLE_GATEWAY_API_DEPLOYMENT_CONTROLLER",
            "PILOT_ENABLE_GATEWAY_API_GATEWAYCLASS_CONTROLLER",
            "PILOT_ENABLE_GATEWAY_API_STATUS",
        ),
        "false",
    ),
}
_HEALTHY = 1
_MARK = "sandbox-mark"
_MARK_CLUSTER = re.compile(rf"outbound\|(\d+)\|\|{_MARK}\.")


class RealIstiod(Mesh):
    def __init__(
        self, supervisor: Supervisor, api: Api, world: World, servers: PodServers, etcd: Etcd
    ) -> None:
        super().__init__(supervisor, api, world, servers)
        self.url = f"http://{ISTIOD_HTTP}:{servers.port}"
        self._slices = EndpointSlices(etcd, servers.port)
        self._last_mark = 0
        self._marking = asyncio.Lock()

    async def start(self) -> None:
        folder, port = self._supervisor.folder, self._servers.port
        kubeconfig = folder.write_kubeconfig(folder.data / "istiod.json", self._api.url, self._api.token)
        settings = write_private(folder.data / "mesh.json", {"enableAutoMtls": False})
        flags = [
            "discovery",
            f"--kubeconfig={kubeconfig}",
            f"--meshConfig={settings}",
            f"--grpcAddr={ISTIOD_XDS}:{port}",
            f"--httpAddr={ISTIOD_HTTP}:{port}",
            f"--monitoringAddr={ISTIOD_MONITORING}:{port}",
            "--secureGRPCAddr=",
            "--httpsAddr=",
            "--ctrlz_port=0",
        ]
        await self._api.call("POST", "/api/v1/namespaces", {"metadata": {"name": ROOT_NAMESPACE}})
        await self._supervisor.start(ISTIOD, flags, environment=_ENVIRONMENT)

        async def ready() -> bool:
            async with self._servers.http.get(f"{self.url}/ready") as response:
                return response.ok

        await self._supervisor.wait_until(ISTIOD, ready)

    def status(self) -> Manifest:
        """Where istiod listens, and the cluster that a proxy has once it follows the last sync."""
        mark = f"outbound|{self._last_mark}||{_MARK}.{ROOT_NAMESPACE}{DOMAIN}"
        return {"debug": f"{self.url}/debug", "xds": [ISTIOD_XDS, self._servers.port], "mark": mark}

    async def review(self, admission_review: Manifest) -> Manifest:
        async with self._servers.http.post(f"{self.url}/validate", json=admission_review) as response:
            return dict(await response.json(content_type=None))

    def freeze(self, site: str) -> None:
        raise InputError(
            "a site cannot be cut off under the real istiod, which would go on configuring its proxies:"
            " use the fault `silence`, or a sandbox without the real istiod"
        )

    async def reset(self) -> None:
        await super().reset()
        await self._push()

    def _proxy_name(self, destination: Destination) -> str:
        if destination.caller.via not in ("gateway", "sidecar"):
            raise InputError("with the real istiod, a load goes through a gateway or a sidecar")
        return f"envoy-{destination.caller.name}-{destination.service}.{destination.namespace}"

    async def _configure(self, registry: Registry) -> None:
        for service in registry.services.values():
            await self._serve(registry, service)
        await self._slices.write(registry)

    async def _start(self, proxy: Proxy) -> None:
        for destination in proxy.destinations.values():
            port = port_of(self._services.items.get(destination.key, {"spec": {}})) or 80
            if destination.caller.via == "gateway" and self._supervisor.running(API_SERVER):
                for plural, manifest in real_envoy.gateway_objects(destination, port).items():
                    await self._api.call(
                        "POST", f"{NETWORKING}/namespaces/{ROOT_NAMESPACE}/{plural}", manifest
                    )
            await proxy.start(real_envoy.bootstrap(proxy, destination, port), self._record)

    async def _wait_until_current(self, proxies: Iterable[Proxy]) -> None:
        """istiod tells nobody that it is up to date, so a change of our own is sent after all the others.

        It is sent twice, as a proxy gets its clusters before the endpoints and routes of the same push.
        """
        proxies = list(proxies)
        for _ in range(2):
            if self._supervisor.running(API_SERVER):
                await self._supervisor.wait_until(ISTIOD, self._has_read_all)
                await self._mark()
            for proxy in proxies:
                taken = functools.partial(self._has_taken, proxy, self._last_mark)
                await self._supervisor.wait_until(proxy.name, taken)

    async def _has_read_all(self) -> bool:
        ours = {_version(item) for mirror in self._configuration for item in mirror.items.values()}
        theirs = {
            _version(item)
            for item in await self._get(f"{self.url}/debug/configz")
            if item["kind"] in ("DestinationRule", "VirtualService", "Sidecar")
        }
        endpoints = {
            (f"{namespace}/{host.partition('.')[0]}", each["Addresses"][0], each["HealthStatus"] == _HEALTHY)
            for host, namespaces in (await self._get(f"{self.url}/debug/endpointShardz")).items()
            for namespace, shards in namespaces.items()
            for shard in shards["Shards"].values()
            for each in shard or []
        }
        return ours == theirs and endpoints == self._slices.listed()

    async def _mark(self) -> None:
        """Give a Service of our own a new port, which shows in the name of a cluster."""
        async with self._marking:
            mark, path = self._last_mark + 1, f"/api/v1/namespaces/{ROOT_NAMESPACE}/services"
            service = {"metadata": {"name": _MARK}, "spec": {"ports": [{"name": "tcp", "port": mark}]}}
            if not await self._api.call("PUT", f"{path}/{_MARK}", service):
                await self._api.call("POST", path, service)
            self._last_mark = mark

    async def _has_taken(self, proxy: Proxy, mark: int) -> bool:
        admin = real_envoy.admin_url(proxy)
        async with self._servers.http.get(f"{admin}/clusters", raise_for_status=True) as response:
            taken = max(map(int, _MARK_CLUSTER.findall(await response.text())), default=0)
        async with self._servers.http.get(f"{admin}/ready") as response:
            return response.ok and taken >= mark and await proxy.listening()

    async def _get(self, url: str) -> Any:
        async with self._servers.http.get(url, raise_for_status=True) as response:
            return await response.json(content_type=None)


def _version(manifest: Manifest) -> tuple[str, str]:
    return key_of(manifest), manifest["metadata"].get("resourceVersion", "")
