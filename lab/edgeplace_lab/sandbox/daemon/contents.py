"""What a fresh cluster holds: install it, and return to it."""

import asyncio
import functools
from collections.abc import Iterable
from pathlib import Path

import yaml

from edgeplace.api import crds
from edgeplace_lab.sandbox.daemon.api import Api
from edgeplace_lab.sandbox.daemon.control_plane import API_SERVER
from edgeplace_lab.sandbox.daemon.etcd import Etcd
from edgeplace_lab.sandbox.daemon.supervisor import Supervisor
from edgeplace_lab.sandbox.manifest import Manifest, key_of

_DEFINITIONS = "/apis/apiextensions.k8s.io/v1/customresourcedefinitions"
_STORED_DEFINITIONS = "/registry/apiextensions.k8s.io/customresourcedefinitions/"
_MAX_SWEEPS = 20


class Contents:
    def __init__(self, supervisor: Supervisor, api: Api, etcd: Etcd, istio_crds: Path | None) -> None:
        self._supervisor = supervisor
        self._api = api
        self._etcd = etcd
        self._istio_crds = istio_crds
        self._fresh: dict[str, str] = {}

    @functools.cached_property
    def _istio(self) -> list[Manifest]:
        if not self._istio_crds:
            return []
        loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
        return [
            definition for definition in yaml.load_all(self._istio_crds.read_text(), loader) if definition
        ]

    async def install_definitions(self) -> None:
        await self._install(crds.definitions() + self._istio)

    async def install_istio(self) -> None:
        await self._install(self._istio)

    async def remove_istio(self) -> None:
        for definition in self._istio:
            await self._api.call("DELETE", f"{_DEFINITIONS}/{key_of(definition)}")

        async def gone() -> bool:
            stored = await self._etcd.revisions()
            return not any([_is_in(stored, each) or await self._served(each) for each in self._istio])

        await self._supervisor.wait_until(API_SERVER, gone)

    async def remember(self) -> None:
        self._fresh = await self._etcd.revisions()

    async def restore(self) -> None:
        """Delete from etcd all that is new. Watchers see plain deletions, with no wait for any finalizer."""
        # A controller may replace an object before it learns that the owner has gone too.
        for _ in range(_MAX_SWEEPS):
            stored = await self._etcd.revisions()
            strays = [key for key, revision in stored.items() if not self._is_fresh(key, revision)]
            # Pods go last, when nothing is left to replace them.
            await self._etcd.delete(sorted(strays, key=lambda key: key.startswith("/registry/pods/")))
            if all(key.startswith("/registry/events/") for key in strays):
                break
            await asyncio.sleep(0.2)
        if any(key.startswith(_STORED_DEFINITIONS) for key in self._fresh.keys() - stored.keys()):
            await self.install_definitions()
            stored = await self._etcd.revisions()
            self._fresh |= {key: stored[key] for key in self._fresh.keys() & stored.keys()}

    def _is_fresh(self, key: str, revision: str) -> bool:
        return self._fresh.get(key) == revision if key.startswith(_STORED_DEFINITIONS) else key in self._fresh

    async def _install(self, definitions: Iterable[Manifest]) -> None:
        stored = await self._etcd.revisions()
        missing = [definition for definition in definitions if not _is_in(stored, definition)]
        for definition in missing:
            await self._api.call("POST", _DEFINITIONS, definition)
        for definition in missing:
            await self._supervisor.wait_until(API_SERVER, functools.partial(self._served, definition))

    async def _served(self, definition: Manifest) -> bool:
        spec = definition["spec"]
        group = await self._api.call("GET", f"/apis/{spec['group']}/{spec['versions'][0]['name']}")
        return group is not None and any(
            each["name"] == spec["names"]["plural"] for each in group["resources"]
        )


def _is_in(stored: dict[str, str], definition: Manifest) -> bool:
    return _STORED_DEFINITIONS + key_of(definition) in stored
