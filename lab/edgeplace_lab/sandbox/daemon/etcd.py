"""The real etcd, and the few things that the sandbox does to it behind the API server's back."""

import asyncio
import base64
from collections.abc import Iterable
from typing import Any

import aiohttp

from edgeplace_lab.sandbox.daemon.addresses import LOCALHOST, Ports
from edgeplace_lab.sandbox.daemon.supervisor import Supervisor


class Etcd:
    def __init__(self, supervisor: Supervisor, http: aiohttp.ClientSession, ports: Ports) -> None:
        self._supervisor = supervisor
        self._http = http
        self._peer_url = f"http://{LOCALHOST}:{ports.etcd_peer}"
        self.url = f"http://{LOCALHOST}:{ports.etcd}"

    async def start(self) -> None:
        flags = [
            f"--data-dir={self._supervisor.folder.data / 'etcd'}",
            f"--listen-client-urls={self.url}",
            f"--advertise-client-urls={self.url}",
            f"--listen-peer-urls={self._peer_url}",
            f"--initial-advertise-peer-urls={self._peer_url}",
            f"--initial-cluster=default={self._peer_url}",
            "--unsafe-no-fsync",
            "--log-level=error",
        ]
        await self._supervisor.start("etcd", flags)
        await self._supervisor.wait_until("etcd", lambda: self._call("range", key=_encoded("/")))

    async def revisions(self) -> dict[str, str]:
        """The revision of each stored Kubernetes object, by its key."""
        found = await self._call(
            "range", key=_encoded("/registry/"), range_end=_encoded("/registry0"), keys_only=True
        )
        return {base64.b64decode(entry["key"]).decode(): entry["mod_revision"] for entry in found["kvs"]}

    async def put(self, key: str, value: str) -> None:
        await self._call("put", key=_encoded(key), value=_encoded(value))

    async def delete(self, keys: Iterable[str]) -> None:
        """One revision each. A watch that resumed within a shared revision would miss the rest of it."""
        remaining = iter(keys)

        async def delete_some() -> None:
            for key in remaining:
                await self._call("deleterange", key=_encoded(key))

        await asyncio.gather(*(delete_some() for _ in range(16)))

    async def compact(self) -> None:
        """Move past every revision that a client may have seen, and forget them all."""
        for _ in range(2):
            written = await self._call("put", key=_encoded("/sandbox/compacted"))
        await self._call("compaction", revision=written["header"]["revision"], physical=True)

    async def _call(self, method: str, **request: object) -> Any:
        async with self._http.post(
            f"{self.url}/v3/kv/{method}", json=request, raise_for_status=True
        ) as answer:
            return await answer.json()


def _encoded(key: str) -> str:
    return base64.b64encode(key.encode()).decode()
