"""What real nodes need of the machine. Whatever is missing is told at once, with its remedy."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from edgeplace.errors import UnavailableError
from edgeplace_lab.sandbox import programs
from edgeplace_lab.sandbox.folder import Folder
from edgeplace_lab.sandbox.real import addons
from edgeplace_lab.sandbox.real.cgroups import Cgroup
from edgeplace_lab.sandbox.real.images import image_of
from edgeplace_lab.sandbox.real.namespaces import TUN_DEVICE, NetworkNamespace
from edgeplace_lab.sandbox.workload import IMAGE

_PACKAGES = {
    "containerd": "containerd",
    "ctr": "containerd",
    "runc": "runc",
    "ptp": "containernetworking-plugins",
    "iptables": "iptables",
    "ip": "iproute2",
    "mount": "mount",
    "nsenter": "util-linux",
    "unshare": "util-linux",
}
"""The Debian or Ubuntu package of each program."""
_CNI_FOLDERS = ("/usr/lib/cni", "/usr/libexec/cni", "/opt/cni/bin")
_SYSTEM_FOLDERS = ("/usr/local/sbin", "/usr/sbin", "/sbin")
_COVERED = ("/run", "/var/lib", "/var/log")
"""Each node has its own of these, and cannot see the machine's."""


def search_path() -> str:
    return os.pathsep.join([*os.get_exec_path(), *_SYSTEM_FOLDERS])


def missing_packages() -> list[str]:
    return sorted({package for program, package in _PACKAGES.items() if not _find(program)})


def prepare(folder: Folder) -> dict[str, object]:
    """Check the machine, get the programs and images, and return the daemon's orders about them."""
    _require_privileges()
    if missing := missing_packages():
        raise UnavailableError(
            f"real nodes need more programs. On Debian or Ubuntu, run `apt-get install {' '.join(missing)}`"
        )
    _require_visible(folder.path)
    _require_plain_disk(folder.path)
    Cgroup.own().require_usable()
    fetched = programs.node_programs()
    found = {name: str(_find(name)) for name in _PACKAGES} | {"python": sys.executable}
    found |= {name: str(fetched[name]) for name in ("kubelet", "kube-proxy")}
    _require_visible(Path(__file__), *map(Path, found.values()))
    images = [workload_image(), *(image_of(fetched[name], image) for name, image in addons.IMAGES.items())]
    return {"programs": found, "images": list(map(str, images))}


def workload_image() -> Path:
    """The archive of the app that tests run. With no arguments it is a pod's pause container."""
    return image_of(programs.workload(), IMAGE, ["pause"])


def _require_privileges() -> None:
    if os.geteuid():
        raise UnavailableError("real nodes need root: use sudo, or leave out --real-nodes for the stand-ins")
    try:
        NetworkNamespace.create().close()
    except OSError as error:
        raise UnavailableError(
            f"real nodes need to make namespaces: {error.strerror}. A container has to be privileged"
        ) from None
    for device, remedy in ((TUN_DEVICE, "run `modprobe tun`"), (Path("/dev/kmsg"), "the kubelet reads it")):
        if not device.exists():
            raise UnavailableError(f"real nodes need {device}: {remedy}. A container has to be given it")


def _require_visible(*paths: Path) -> None:
    for path in paths:
        if covered := next((each for each in _COVERED if path.resolve().is_relative_to(each)), None):
            raise UnavailableError(
                f"a node has its own {covered}, and so could not see {path}. Move that elsewhere: "
                "--dir sets the state folder, and XDG_CACHE_HOME the programs' folder"
            )


def _require_plain_disk(folder: Path) -> None:
    """containerd stacks an image's layers with overlayfs, which cannot write to these."""
    existing = next(path for path in (folder, *folder.parents) if path.exists())
    kind = subprocess.check_output(["stat", "--file-system", "--format=%T", existing], text=True).strip()
    if kind in ("overlayfs", "nfs"):
        raise UnavailableError(
            f"real nodes cannot keep their images on {kind}: set --dir to a folder on a disk"
        )


def _find(program: str) -> str | None:
    return shutil.which(program, path=os.pathsep.join(_CNI_FOLDERS) if program == "ptp" else search_path())
