"""The real Prometheus, scraping the stand-in exporters and any target that is added."""

import aiohttp

from edgeplace_lab.sandbox.daemon.addresses import LOCALHOST, Ports
from edgeplace_lab.sandbox.daemon.pace import BRISK, Pace
from edgeplace_lab.sandbox.daemon.supervisor import Supervisor
from edgeplace_lab.sandbox.folder import write_private

_NAME = "prometheus"


class Prometheus:
    def __init__(self, supervisor: Supervisor, http: aiohttp.ClientSession, ports: Ports) -> None:
        self._supervisor = supervisor
        self._http = http
        self._ports = ports
        self._pace = BRISK
        self._added: list[tuple[str, int, int]] = []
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
            f"--web.listen-address={LOCALHOST}:{self._ports.prometheus}",
            "--web.enable-admin-api",
            "--log.level=warn",
        ]
        await self._supervisor.start(_NAME, flags)
        await self._supervisor.wait_until(_NAME, self._scraping)

    async def stop(self) -> None:
        await self._supervisor.kill(_NAME)

    def add_target(self, job: str, port: int, seconds: int) -> None:
        self._added.append((job, port, seconds))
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
        def target(job: str, port: int, path: str = "/metrics", seconds: int = 1) -> dict[str, object]:
            timing = {"__scrape_interval__": f"{seconds}s", "__scrape_timeout__": f"{seconds}s"}
            return {
                "targets": [f"{LOCALHOST}:{port}"],
                "labels": {"job": job, "__metrics_path__": path, **timing},
            }

        own = [
            target("node-exporter", self._ports.control, "/metrics/nodes", self._pace.scrape_seconds),
            target("kubelet", self._ports.control, "/metrics/cadvisor", self._pace.scrape_seconds),
            target("sites", self._ports.control, "/metrics/sites"),
            target("istio", self._ports.control, "/metrics/requests", self._pace.scrape_seconds),
        ]
        added = [target(job, port, seconds=seconds) for job, port, seconds in self._added]
        write_private(self._targets, own + added)
