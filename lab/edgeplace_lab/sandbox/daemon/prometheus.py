"""The real Prometheus, scraping the stand-in exporters and any target that is added."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import aiohttp

from edgeplace_lab.sandbox.daemon.addresses import LOCALHOST, Ports
from edgeplace_lab.sandbox.daemon.pace import BRISK, Pace
from edgeplace_lab.sandbox.daemon.supervisor import Supervisor
from edgeplace_lab.sandbox.folder import write_private
from edgeplace_lab.sandbox.manifest import Manifest

_NAME = "prometheus"
_JOBS = {"nodes": "node-exporter", "cadvisor": "kubelet", "sites": "sites", "requests": "istio"}
"""The job that scrapes each stand-in exporter."""


class Target(NamedTuple):
    job: str
    address: str
    path: str
    seconds: int
    labels: Mapping[str, str] = {}

    def group(self) -> Manifest:
        """As Prometheus reads it from a file."""
        timing = dict.fromkeys(("__scrape_interval__", "__scrape_timeout__"), f"{self.seconds}s")
        labels = {"job": self.job, "__metrics_path__": self.path, **timing, **self.labels}
        return {"targets": [self.address], "labels": labels}


class Prometheus:
    def __init__(
        self,
        supervisor: Supervisor,
        http: aiohttp.ClientSession,
        ports: Ports,
        *,
        host: str = LOCALHOST,
        exporters: Collection[str] = tuple(_JOBS),
    ) -> None:
        """`exporters` are the stand-ins to scrape."""
        self._host = host
        self._exporters = exporters
        self._supervisor = supervisor
        self._http = http
        self._ports = ports
        self._pace = BRISK
        self._added: list[Target] = []
        self._discovered: list[Target] = []
        self._data = supervisor.folder.data
        self._targets = self._data / "targets/targets.json"
        self._targets.parent.mkdir()
        self.url = f"http://{LOCALHOST}:{ports.prometheus}"

    async def start(self) -> None:
        """Return once a first scrape is stored."""
        self._write_targets()
        job = {
            "job_name": "sandbox",
            "honor_labels": True,
            "file_sd_configs": [{"files": [str(self._targets)]}],
        }
        settings = {"global": {"scrape_interval": "1s", "scrape_timeout": "1s"}, "scrape_configs": [job]}
        flags = [
            f"--config.file={write_private(self._data / 'prometheus.json', settings)}",
            f"--storage.tsdb.path={self._data / 'prometheus'}",
            "--storage.tsdb.retention.time=1d",
            f"--web.listen-address={self._host}:{self._ports.prometheus}",
            "--web.enable-admin-api",
            "--log.level=warn",
        ]
        await self._supervisor.start(_NAME, flags)
        await self._supervisor.wait_until(_NAME, self._scraping)

    async def stop(self) -> None:
        await self._supervisor.kill(_NAME)

    def add_target(self, job: str, port: int, seconds: int) -> None:
        self._added.append(Target(job, f"{LOCALHOST}:{port}", "/metrics", seconds))
        self._write_targets()

    def set_discovered(self, targets: list[Target]) -> None:
        if targets != self._discovered:
            self._discovered = targets
            self._write_targets()

    def set_pace(self, pace: Pace) -> None:
        if pace != self._pace:
            self._pace = pace
            self._write_targets()

    async def reset(self) -> None:
        self._added.clear()
        await self.start()
        url = f"{self.url}/api/v1/admin/tsdb/delete_series"
        (await self._http.post(url, params={"match[]": '{job!=""}'}, raise_for_status=True)).release()

    async def _scraping(self) -> bool:
        query = {"query": "max_over_time(up[2s]) == 1"}
        async with self._http.get(f"{self.url}/api/v1/query", params=query, raise_for_status=True) as answer:
            return bool((await answer.json())["data"]["result"])

    def _write_targets(self) -> None:
        daemon, paced = f"{LOCALHOST}:{self._ports.control}", self._pace.scrape_seconds
        own = [
            Target(_JOBS[name], daemon, f"/metrics/{name}", 1 if name == "sites" else paced)
            for name in self._exporters
        ]
        write_private(self._targets, [each.group() for each in (*own, *self._added, *self._discovered)])
