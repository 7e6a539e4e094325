"""The nodes' cgroups. They lie beneath the caller's own, so whatever limits the caller still holds."""

import contextlib
import json
import os
import re
import secrets
import signal
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from edgeplace.errors import UnavailableError

_PREFIX = "edgeplace-sandbox-"
_CALLERS = "edgeplace-callers"
"""Under cgroup v2 a cgroup has either processes or children with controllers. The processes move here."""
_V1_NEEDS = {"cpu", "cpuacct", "cpuset", "memory", "pids", "devices", "freezer"}
_V2_NEEDS = {"cpu", "cpuset", "memory", "pids"}
_DELEGATE = "run it in a cgroup of its own: `systemd-run --scope -p Delegate=yes COMMAND`"
_LEAST_QUOTA, _SHORT_PERIOD = 1000, 5000
"""Microseconds. The shorter the period, the more a quota feels like a slow core and the less like pauses."""
_REMOVAL_SECONDS = 30


@dataclass(frozen=True)
class Cgroup:
    """One cgroup: a folder in each of v1's hierarchies, by its controllers, or v2's one folder, under ""."""

    folders: dict[str, Path]

    @classmethod
    def own(cls) -> Self:
        proc = Path("/proc/self")
        return cls.parse((proc / "cgroup").read_text(), (proc / "mountinfo").read_text())

    @classmethod
    def parse(cls, memberships: str, mountinfo: str) -> Self:
        """A machine that has both versions keeps its controllers in v1."""
        folders: dict[str, Path] = {}
        for _, controllers, path in (line.split(":", 2) for line in memberships.splitlines()):
            for root, mount_point in _mounts(mountinfo, controllers):
                if Path(path).is_relative_to(root):
                    folders.setdefault(controllers, Path(mount_point, Path(path).relative_to(root)))
        if any("memory" in controllers.split(",") for controllers in folders):
            folders.pop("", None)
        elif "" in folders:
            folders = {"": folders[""].parent if folders[""].name == _CALLERS else folders[""]}
        return cls(folders)

    @property
    def unified(self) -> bool:
        return "" in self.folders

    def require_usable(self) -> None:
        """Raise, with the remedy, unless nodes can be made beneath it."""
        if self.unified:
            missing = _V2_NEEDS - _words(self.folders[""] / "cgroup.controllers")
        else:
            missing = _V1_NEEDS - {each for controllers in self.folders for each in controllers.split(",")}
        if missing:
            remedy = _DELEGATE if self.unified else "mount them under /sys/fs/cgroup"
            raise UnavailableError(
                f"real nodes need the cgroup controllers {', '.join(sorted(missing))}. Enable any that "
                f"/proc/cgroups does not list on the kernel's command line, and {remedy}"
            )
        if read_only := [folder for folder in self.folders.values() if not os.access(folder, os.W_OK)]:
            raise UnavailableError(
                f"real nodes need to make cgroups in {read_only[0]}, which is read-only. "
                "A container has to be privileged"
            )
        if self.unified and not _may_rearrange(self.folders[""]):
            raise UnavailableError(f"real nodes need a delegated cgroup, so {_DELEGATE}")

    def sandbox(self, record: Path) -> Self:
        """Make the child that holds one sandbox's nodes. It is recorded first, for `remove_recorded`."""
        if self.unified and not _is_root(own := self.folders[""]):
            (own / _CALLERS).mkdir(exist_ok=True)
            for pid in _words(own / "cgroup.procs"):
                with contextlib.suppress(ProcessLookupError):
                    (own / _CALLERS / "cgroup.procs").write_text(pid)
        name = _PREFIX + secrets.token_hex(4)
        record.write_text(json.dumps([str(folder / name) for folder in self.folders.values()]))
        return self.child(name)

    def child(self, name: str) -> Self:
        for controllers, folder in self.folders.items():
            if self.unified and not _is_root(folder):
                wanted = _words(folder / "cgroup.controllers")
                (folder / "cgroup.subtree_control").write_text(
                    " ".join(f"+{each}" for each in sorted(wanted))
                )
            (folder / name).mkdir(exist_ok=True)
            if "cpuset" in controllers.split(","):
                # A new cpuset of v1 has no cores and no memory, and so takes no process.
                for setting in ("cpuset.cpus", "cpuset.mems"):
                    (folder / name / setting).write_text((folder / setting).read_text())
        return replace(self, folders={key: folder / name for key, folder in self.folders.items()})

    def limit_cpu(self, cores: float) -> None:
        period = round(max(_SHORT_PERIOD, _LEAST_QUOTA / cores))
        quota = max(round(cores * period), _LEAST_QUOTA)
        if self.unified:
            (self.folders[""] / "cpu.max").write_text(f"{quota} {period}")
            return
        folder = next(folder for key, folder in self.folders.items() if "cpu" in key.split(","))
        (folder / "cpu.cfs_period_us").write_text(str(period))
        (folder / "cpu.cfs_quota_us").write_text(str(quota))

    def remove(self) -> None:
        _remove(self.folders.values())


def remove_recorded(record: Path) -> None:
    with contextlib.suppress(FileNotFoundError, json.JSONDecodeError):
        _remove([path for path in map(Path, json.loads(record.read_text())) if path.name.startswith(_PREFIX)])


def _remove(roots: Iterable[Path]) -> None:
    """Remove trees of cgroups, ending what still runs in them."""
    deadline = time.monotonic() + _REMOVAL_SECONDS
    while folders := [Path(each) for root in roots for each, _, _ in os.walk(root, topdown=False)]:
        if time.monotonic() > deadline:
            raise UnavailableError(f"a process in {folders[0]} does not end. Remove that cgroup once it has")
        for folder in folders:
            with contextlib.suppress(OSError):
                # Under v1 a frozen process does not die, and runc freezes a container to update it.
                if (freezer := folder / "freezer.state").exists():
                    freezer.write_text("THAWED")
                for pid in filter(None, map(int, _words(folder / "cgroup.procs"))):
                    os.kill(pid, signal.SIGKILL)
                folder.rmdir()
        time.sleep(0.05)


def _mounts(mountinfo: str, controllers: str) -> Iterator[tuple[str, str]]:
    """Which cgroup is mounted where, for each mount of a hierarchy."""
    for line in mountinfo.splitlines():
        before, _, after = line.partition(" - ")
        kind, _, options = after.split(" ")[:3]
        has_them = kind == "cgroup" and set(controllers.split(",")) <= set(options.split(","))
        if has_them if controllers else kind == "cgroup2":
            root, mount_point = (
                re.sub(r"\\(\d{3})", lambda m: chr(int(m[1], 8)), each) for each in before.split()[3:5]
            )
            yield root, mount_point


def _is_root(folder: Path) -> bool:
    """The machine's root cgroup, whose settings are not ours to change. Only it has no type."""
    return not (folder / "cgroup.type").exists()


def _may_rearrange(folder: Path) -> bool:
    """Whether we may give its children controllers. systemd owns a cgroup until it delegates it."""
    if _is_root(folder):
        return _words(folder / "cgroup.subtree_control") >= _V2_NEEDS
    # A container's cgroup is the top of its mount.
    return folder.is_mount() or bool({"trusted.delegate", "user.delegate"} & set(os.listxattr(folder)))


def _words(file: Path) -> set[str]:
    return set(file.read_text().split())
