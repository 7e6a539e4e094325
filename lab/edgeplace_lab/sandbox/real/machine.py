"""One real node: its network, its disk, and its power switch."""

import asyncio
import shutil
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from pathlib import Path

from edgeplace.errors import UnavailableError
from edgeplace_lab.sandbox.daemon.supervisor import Supervisor
from edgeplace_lab.sandbox.faults import Fault
from edgeplace_lab.sandbox.folder import write_private
from edgeplace_lab.sandbox.real import node_config
from edgeplace_lab.sandbox.real.addresses import MACHINES, pod_range
from edgeplace_lab.sandbox.real.cgroups import Cgroup
from edgeplace_lab.sandbox.real.namespaces import NetworkNamespace
from edgeplace_lab.sandbox.real.node_config import CONTAINERD_SOCKET, Share

_VERDICTS: dict[Fault | None, tuple[str, ...]] = {
    "refusal": ("--protocol", "tcp", "--jump", "REJECT", "--reject-with", "tcp-reset"),
    "silence": ("--jump", "DROP"),
}


@dataclass(frozen=True)
class Rack:
    """What all nodes share."""

    supervisor: Supervisor
    cgroup: Cgroup
    programs: dict[str, str]
    kubeconfig: Path
    registries: Path


class Machine:
    def __init__(self, rack: Rack, name: str, number: int, namespace: NetworkNamespace, share: Share) -> None:
        self.name = name
        self.number = number
        self.address = str(MACHINES[number])
        self.namespace = namespace
        self.process = f"node-{name}"
        self._rack = rack
        self._share = share
        self._disk = rack.supervisor.folder.data / "nodes" / name
        self._cgroup: Cgroup | None = None
        self._fault_rule: tuple[str, ...] = ()

    @property
    def powered(self) -> bool:
        return self._rack.supervisor.running(self.process)

    async def power_on(self) -> None:
        if self.powered:
            return
        await self.power_off()  # Its first process may have ended by itself.
        self._cgroup = cgroup = self._rack.cgroup.child(self.process)
        if self._share.quota:
            # Only the pods are held back, or a slow node's kubelet would miss its heartbeats.
            cgroup.child("kubepods").limit_cpu(self._share.quota)
        orders = self._write_orders(cgroup)
        await self._rack.supervisor.start(
            self.process,
            [f"--net={self.namespace.path}", *self._boot_command(), str(orders)],
            program="nsenter",
        )

    async def power_off(self) -> None:
        await self._rack.supervisor.kill(self.process)
        if cgroup := self._cgroup:
            await asyncio.to_thread(cgroup.remove)
            self._cgroup = None

    async def discard(self) -> None:
        await self.power_off()
        await self._rack.supervisor.forget(self.process)
        await asyncio.to_thread(shutil.rmtree, self._disk, ignore_errors=True)
        self.namespace.close()

    async def wait_until(self, ready: Callable[[], Awaitable[object]]) -> None:
        """A failure shows what the node's programs last said."""
        folder = self._rack.supervisor.folder
        try:
            await self._rack.supervisor.wait_until(self.process, ready)
        except UnavailableError as error:
            logs = (f"{self.process}.{program}" for program in ("containerd", "kube-proxy", "kubelet"))
            tails = (folder.log_tail(name, lines=4) for name in logs if folder.log(name).exists())
            raise UnavailableError("\n".join([str(error), *tails])) from None

    def suffer(self, fault: Fault | None) -> None:
        """Stop what the node forwards to its pods. Probes are not forwarded, so pods stay ready."""
        pods = ("--destination", str(pod_range(self.number)))
        rule = ("FORWARD", *pods, *_VERDICTS[fault]) if fault in _VERDICTS else ()
        if rule != self._fault_rule:
            for change, changed in (("--insert", rule), ("--delete", self._fault_rule)):
                if changed:
                    self.namespace.run("iptables", "--wait", change, *changed)
            self._fault_rule = rule

    async def import_image(self, archive: Path) -> None:
        """Put an image straight on the node's disk, as `kind load` does."""
        supervisor = self._rack.supervisor
        address = Path(f"/proc/{supervisor.pids()[self.process]}/root{CONTAINERD_SOCKET}")
        await self.wait_until(lambda: asyncio.to_thread(address.exists))
        command = (f"--address={address}", "--namespace=k8s.io", "images", "import", str(archive))
        try:
            await supervisor.run("ctr", command)
        except UnavailableError as error:
            raise UnavailableError(f"{self.name} could not import {archive}: {error}") from None

    def _boot_command(self) -> list[str]:
        programs = self._rack.programs
        namespaces = ("--mount", "--uts", "--ipc", "--pid", "--mount-proc", "--kill-child")
        return [
            programs["unshare"],
            *namespaces,
            programs["python"],
            "-I",
            str(Path(__file__).with_name("init.py")),
        ]

    def _write_orders(self, cgroup: Cgroup) -> Path:
        rack, disk = self._rack, self._disk
        (networks := disk / "cni").mkdir(parents=True, exist_ok=True)
        write_private(networks / "pods.conflist", node_config.pod_network(self.number))
        plugins = Path(rack.programs["ptp"]).parent
        (containerd := disk / "containerd.toml").write_text(
            node_config.containerd(plugins, networks, rack.registries)
        )
        kubelet = write_private(disk / "kubelet.json", node_config.kubelet(self._share, cgroup.unified))
        identity = (f"--kubeconfig={rack.kubeconfig}", f"--hostname-override={self.name}")
        flags = {
            "containerd": (f"--config={containerd}",),
            "kube-proxy": (*identity, f"--bind-address={self.address}", *node_config.KUBE_PROXY_FLAGS),
            "kubelet": (*identity, f"--node-ip={self.address}", f"--config={kubelet}"),
        }
        orders = {
            "name": self.name,
            "disk": str(disk),
            "logs": str(rack.supervisor.folder.logs / self.process),
            "cores": self._share.cores,
            "cgroups": {controllers: str(folder) for controllers, folder in cgroup.folders.items()},
            "programs": {name: [rack.programs[name], *arguments] for name, arguments in flags.items()},
        }
        return write_private(disk / "orders.json", orders)
