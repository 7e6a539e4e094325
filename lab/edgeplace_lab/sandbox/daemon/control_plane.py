"""The real API server, scheduler and controller manager."""

import base64
import secrets
from dataclasses import dataclass

from edgeplace_lab.sandbox.daemon.addresses import LOCALHOST, SERVICE_RANGE, Ports
from edgeplace_lab.sandbox.daemon.api import Api
from edgeplace_lab.sandbox.daemon.etcd import Etcd
from edgeplace_lab.sandbox.daemon.pace import BRISK, Pace
from edgeplace_lab.sandbox.daemon.supervisor import Supervisor

API_SERVER = "kube-apiserver"
CONTROLLER_MANAGER = "kube-controller-manager"
SCHEDULER = "kube-scheduler"

# EndpointSlices reject loopback addresses, so their controllers are left out.
_CONTROLLERS = (
    "clusterrole-aggregation",
    "cronjob",
    "daemonset",
    "deployment",
    "disruption",
    "garbage-collector",
    "job",
    "namespace",
    "node-lifecycle",
    "persistentvolume-binder",
    "persistentvolume-protection",
    "persistentvolumeclaim-protection",
    "pod-garbage-collector",
    "replicaset",
    "resourcequota",
    "root-ca-certificate-publisher",
    "serviceaccount",
    "serviceaccount-token",
    "statefulset",
    "taint-eviction",
    "ttl-after-finished",
)


@dataclass(frozen=True)
class Role:
    """What differs between the control plane of stand-ins and that of real nodes."""

    api_server_flags: tuple[str, ...]
    controllers: str
    pace: Pace


_FOR_STAND_INS = Role(
    api_server_flags=(
        f"--bind-address={LOCALHOST}",
        f"--advertise-address={LOCALHOST}",
        f"--service-cluster-ip-range={SERVICE_RANGE}",
        "--endpoint-reconciler-type=none",
    ),
    controllers=",".join(f"{name}-controller" for name in _CONTROLLERS),
    pace=BRISK,
)


class ControlPlane:
    def __init__(
        self, supervisor: Supervisor, api: Api, etcd: Etcd, ports: Ports, role: Role = _FOR_STAND_INS
    ) -> None:
        self._role = role
        self._supervisor = supervisor
        self._api = api
        self._etcd = etcd
        self._ports = ports
        self._pace = role.pace
        self._folder = folder = supervisor.folder
        self._signing_key = folder.data / "service-accounts.key"
        self._signing_key.write_text(_new_signing_key())
        self._tokens = folder.data / "tokens.csv"
        self._tokens.write_text(f"{api.token},admin,admin,system:masters\n")
        # Its own copy: the user may point theirs at another namespace or context.
        self._kubeconfig = folder.write_kubeconfig(folder.data / "controllers.json", api.url, api.token)
        folder.write_kubeconfig(folder.kubeconfig, api.url, api.token)

    @property
    def serving(self) -> bool:
        return self._supervisor.running(API_SERVER) and self._supervisor.running("etcd")

    async def start_api_server(self, *, compact: bool = False) -> None:
        await self._etcd.start()
        if compact:
            await self._etcd.compact()
        flags = [
            f"--etcd-servers={self._etcd.url}",
            *self._role.api_server_flags,
            f"--secure-port={self._ports.api_server}",
            f"--cert-dir={self._folder.certificate.parent}",
            "--authorization-mode=RBAC",
            "--allow-privileged",
            f"--token-auth-file={self._tokens}",
            "--service-account-issuer=https://kubernetes.default.svc",
            f"--service-account-key-file={self._signing_key}",
            f"--service-account-signing-key-file={self._signing_key}",
            "--profiling=false",
        ]
        await self._supervisor.start(API_SERVER, flags)
        await self._supervisor.wait_until(API_SERVER, lambda: self._api.call("GET", "/readyz"))

    async def start_controllers(self) -> None:
        common = [
            f"--kubeconfig={self._kubeconfig}",
            "--leader-elect=false",
            "--secure-port=0",
            "--kube-api-qps=500",
            "--kube-api-burst=500",
        ]
        controllers = [
            f"--controllers={self._role.controllers}",
            f"--service-account-private-key-file={self._signing_key}",
            f"--root-ca-file={self._folder.certificate}",
            f"--flex-volume-plugin-dir={self._folder.data / 'volume-plugins'}",
            "--node-monitor-period=1s",
            f"--node-monitor-grace-period={self._pace.grace_seconds}s",
            "--node-eviction-rate=100",
            "--pvclaimbinder-sync-period=2s",
        ]
        await self._supervisor.start(SCHEDULER, common)
        await self._supervisor.start(CONTROLLER_MANAGER, common + controllers)

    async def wait_for_controllers(self) -> None:
        """Wait for what a new cluster's controllers make first, without which no pod is admitted."""

        async def seeded() -> bool:
            paths = (
                "namespaces",
                "serviceaccounts?fieldSelector=metadata.name=default",
                "configmaps?fieldSelector=metadata.name=kube-root-ca.crt",
            )
            listings = [await self._api.call("GET", f"/api/v1/{path}") for path in paths]
            return len({listing and len(listing["items"]) for listing in listings}) == 1

        await self._supervisor.wait_until(CONTROLLER_MANAGER, seeded)

    async def stop(self) -> None:
        # Controllers that sat through the outage would wake to stale leases, and declare every node lost.
        await self._supervisor.kill(CONTROLLER_MANAGER, SCHEDULER, API_SERVER)

    async def set_pace(self, pace: Pace) -> None:
        if pace != self._pace:
            self._pace = pace
            if self.serving:
                await self._supervisor.kill(CONTROLLER_MANAGER)
                await self.start_controllers()


def _new_signing_key() -> str:
    """A P-256 private key (RFC 5915). It is only a random number, as Go derives the public half."""
    number = secrets.randbelow(2**255) + 1
    der = bytes.fromhex("30310201010420") + number.to_bytes(32) + bytes.fromhex("a00a06082a8648ce3d030107")
    label = "EC PRIVATE KEY"
    return f"-----BEGIN {label}-----\n{base64.encodebytes(der).decode()}-----END {label}-----\n"
