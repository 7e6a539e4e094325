"""One real Envoy: start it, read its access log, and end it."""

import asyncio
from collections.abc import Callable

from edgeplace_lab.sandbox.daemon.mesh.callers import Destination
from edgeplace_lab.sandbox.daemon.mesh.envoy import ACCESS_LOG_FIELDS
from edgeplace_lab.sandbox.daemon.supervisor import Supervisor
from edgeplace_lab.sandbox.folder import write_private
from edgeplace_lab.sandbox.manifest import Manifest

OnRequest = Callable[[Destination, dict[str, str]], None]


class Proxy:
    def __init__(self, supervisor: Supervisor, name: str, site: str, address: str, port: int) -> None:
        self.name = name
        self.site = site
        self.address = address
        self.port = port
        self.destinations: dict[str, Destination] = {}
        """By path."""
        self._supervisor = supervisor
        self._reader: asyncio.Task[None] | None = None

    @property
    def running(self) -> bool:
        return self._supervisor.running(self.name)

    def url(self, destination: Destination) -> str:
        return f"http://{self.address}:{self.port}{destination.path}"

    async def start(self, bootstrap: Manifest, on_request: OnRequest) -> None:
        if self.running:
            return
        path = write_private(self._supervisor.folder.data / f"{self.name}.json", bootstrap)
        flags = [
            *("--config-path", str(path)),
            *("--concurrency", "1"),
            *("--log-level", "warn"),
            *("--file-flush-interval-msec", "200"),
            "--disable-hot-restart",
        ]
        process = await self._supervisor.start(self.name, flags, program="envoy", read_output=True)

        async def read_log() -> None:
            while process.stdout and (line := await process.stdout.readline()):
                fields = line.decode(errors="replace").rstrip("\n").split("\t")
                prefix = "/".join(fields[0].split("/")[:4]) + "/"
                if len(fields) == len(ACCESS_LOG_FIELDS) and prefix in self.destinations:
                    on_request(self.destinations[prefix], dict(zip(ACCESS_LOG_FIELDS, fields, strict=True)))

        self._reader = asyncio.create_task(read_log())

    async def stop(self) -> None:
        await self._supervisor.forget(self.name)
        if self._reader:
            await self._reader

    async def listening(self) -> bool:
        _, connection = await asyncio.open_connection(self.address, self.port)
        connection.close()
        return True
