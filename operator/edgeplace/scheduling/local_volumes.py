"""Which of a pod's volumes a move would leave behind on its node."""

import posixpath
import re
from collections.abc import Collection

from edgeplace.snapshot.pods import PodSpec, PodVolume

_SAME_ON_EVERY_NODE = (
    "/etc/localtime",
    "/etc/timezone",
    "/etc/ssl/certs",
    "/etc/pki",
    "/usr/share/zoneinfo",
    "/usr/share/ca-certificates",
    "/lib/modules",
)
_REMADE_AT_START = ("/tmp", "/var/tmp", "/run", "/var/run", "/dev/shm", "/var/cache", "/var/log", "/etc")
_SCRATCH_WORDS = {"tmp", "temp", "cache", "scratch", "sock", "socket", "sockets"}
_MESH_SIDECARS = ("istio-proxy", "linkerd-proxy")


def left_behind(spec: PodSpec, disposable: Collection[str]) -> PodVolume | None:
    """The first volume that may hold data or a device. One that is not plainly harmless counts."""
    for volume in spec.volumes:
        if volume.name in disposable:
            continue
        if volume.host_path is not None and not _is_under(volume.host_path, _SAME_ON_EVERY_NODE):
            return volume
        if volume.empty_dir is not None and not _is_scratch(volume, spec):
            return volume
    return None


def _is_scratch(volume: PodVolume, spec: PodSpec) -> bool:
    if (volume.empty_dir or {}).get("medium") or _says_scratch(volume.name):
        return True  # Whoever keeps files in memory expects to lose them.
    # What only an init container writes is written again for the new pod.
    written = (
        mount.mount_path
        for container in spec.running_containers
        if container.name not in _MESH_SIDECARS
        for mount in container.volume_mounts
        if mount.name == volume.name and not mount.read_only
    )
    return all(_is_under(path, _REMADE_AT_START) or _says_scratch(path) for path in written)


def _says_scratch(text: str) -> bool:
    return not _SCRATCH_WORDS.isdisjoint(re.findall("[a-z]+", text.lower()))


def _is_under(path: str, folders: Collection[str]) -> bool:
    return f"{posixpath.normpath(path)}/".startswith(tuple(f"{folder}/" for folder in folders))
