"""The settings of a node's containerd, kubelet, kube-proxy and pod network."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from edgeplace_lab.sandbox.daemon.admission.resources import allocatable_of
from edgeplace_lab.sandbox.daemon.annotations import Hardware
from edgeplace_lab.sandbox.daemon.pace import REAL
from edgeplace_lab.sandbox.manifest import Manifest
from edgeplace_lab.sandbox.real.addresses import DNS, KUBELET_METRICS_PORT, PODS, pod_range
from edgeplace_lab.sandbox.workload import CORE_HERTZ, IMAGE

CONTAINERD_SOCKET = "/run/containerd/containerd.sock"
_SLOWEST = 0.01

# Without CAP_SYS_RESOURCE no program may lower an OOM score, and conntrack's limits are the machine's.
KUBE_PROXY_FLAGS = (
    f"--cluster-cidr={PODS}",
    "--proxy-mode=iptables",
    "--oom-score-adj=0",
    "--conntrack-max-per-core=0",
    "--conntrack-tcp-timeout-established=0",
    "--conntrack-tcp-timeout-close-wait=0",
)


@dataclass(frozen=True)
class Share:
    """How much of this machine a node has."""

    cores: int
    quota: float | None
    """The cores' worth of CPU time that its pods get, if that is less than all."""
    withheld_bytes: int

    @classmethod
    def of(cls, node: Manifest, machine_cores: int, machine_bytes: int) -> Self:
        """What a Node's status and annotations ask for, as far as the machine has it."""
        asked = allocatable_of(node)
        cores = min(math.ceil(asked["cpu"] / 1000) or machine_cores, machine_cores)
        speed = min(max(Hardware.of(node).speed / CORE_HERTZ, _SLOWEST), 1)
        memory = asked["memory"] or machine_bytes
        quota = cores * speed if cores * speed < machine_cores else None
        return cls(cores, quota, max(machine_bytes - memory, 0))


def kubelet(share: Share, unified: bool) -> Manifest:
    return {
        "apiVersion": "kubelet.config.k8s.io/v1beta1",
        "kind": "KubeletConfiguration",
        "containerRuntimeEndpoint": f"unix://{CONTAINERD_SOCKET}",
        "cgroupDriver": "cgroupfs",
        "failCgroupV1": False,
        # Under v1 the kernel refuses a container a higher quota than its node's, and it would not start.
        "cpuCFSQuota": unified or share.quota is None,
        "systemReserved": {"memory": str(share.withheld_bytes)},
        "nodeLeaseDurationSeconds": 4 * REAL.lease_seconds,
        "clusterDNS": [str(DNS)],
        "clusterDomain": "cluster.local",
        "resolvConf": "",
        "volumePluginDir": "/var/lib/kubelet/volume-plugins",
        # The swap, the disk and the kernel are the machine's, and not this node's to judge or change.
        "failSwapOn": False,
        "oomScoreAdj": 0,
        "protectKernelDefaults": True,
        "imageGCHighThresholdPercent": 100,
        "evictionHard": {"nodefs.available": "0%", "imagefs.available": "0%"},
        # Only the cluster's own network reaches it.
        "authentication": {"anonymous": {"enabled": True}, "webhook": {"enabled": False}},
        "authorization": {"mode": "AlwaysAllow"},
        "readOnlyPort": KUBELET_METRICS_PORT,
    }


def containerd(plugins: Path, networks: Path, registries: Path) -> str:
    def quoted(path: Path) -> str:
        return json.dumps(str(path), ensure_ascii=False)

    return f"""\
version = 2
[plugins."io.containerd.internal.v1.opt"]
path = "/var/lib/containerd/opt"
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "{IMAGE}"
restrict_oom_score_adj = true
disable_apparmor = true
disable_hugetlb_controller = true
cni = {{bin_dir = {quoted(plugins)}, conf_dir = {quoted(networks)}}}
registry = {{config_path = {quoted(registries)}}}
"""


def pod_network(number: int) -> Manifest:
    addresses = {
        "type": "host-local",
        "dataDir": "/run/cni",
        "ranges": [[{"subnet": str(pod_range(number))}]],
        "routes": [{"dst": "0.0.0.0/0"}],
    }
    plugins = [
        {"type": "ptp", "ipam": addresses},
        {"type": "portmap", "capabilities": {"portMappings": True}},
    ]
    return {"cniVersion": "0.4.0", "name": "pods", "plugins": plugins}
