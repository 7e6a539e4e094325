"""A node's first process. It gives the node files of its own, and keeps its programs running.

When it ends, the kernel ends every process of the node: that is a power cut. It is run as a script, and
imports only the standard library, so that a node starts quickly. `Machine` writes its orders.
"""

import ctypes
import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

_CLONE_NEWCGROUP = 0x02000000
_CGROUPS = Path("/sys/fs/cgroup")
_KUBELET_SYSCTLS = {
    "vm/overcommit_memory": 1,
    "vm/panic_on_oom": 0,
    "kernel/panic": 10,
    "kernel/panic_on_oops": 1,
    "kernel/keys/root_maxkeys": 1_000_000,
    "kernel/keys/root_maxbytes": 25_000_000,
}
"""Machine-wide settings that a kubelet insists on. It is shown private copies."""
_CRASH_SECONDS, _MOST_CRASHES = 5, 10


def mount(*arguments: str | Path) -> None:
    subprocess.run(["mount", "--no-mtab", *arguments], check=True)


def show(path: Path, text: str) -> None:
    """Cover one of the kernel's files, for this node alone."""
    copy = Path("/run/shown", str(path).replace("/", "-"))
    copy.parent.mkdir(exist_ok=True)
    copy.write_text(f"{text}\n")
    mount("--bind", copy, path)


def enter_cgroups(folders: dict[str, str]) -> None:
    for folder in folders.values():
        Path(folder, "cgroup.procs").write_text("0")
    if ctypes.CDLL(None, use_errno=True).unshare(_CLONE_NEWCGROUP):
        sys.exit(f"cannot make a cgroup namespace: {os.strerror(ctypes.get_errno())}")


def mount_cgroups(hierarchies: list[str]) -> None:
    """The node sees its own cgroup as the root."""
    if hierarchies == [""]:
        mount("-t", "cgroup2", "cgroup2", _CGROUPS)
        (_CGROUPS / "system").mkdir()
        (_CGROUPS / "system/cgroup.procs").write_text("0")
        available = (_CGROUPS / "cgroup.controllers").read_text().split()
        (_CGROUPS / "cgroup.subtree_control").write_text(" ".join(f"+{each}" for each in available))
        return
    mount("-t", "tmpfs", "tmpfs", _CGROUPS)
    for controllers in hierarchies:
        folder = _CGROUPS / controllers.removeprefix("name=")
        folder.mkdir()
        mount("-t", "cgroup", "-o", controllers.replace("name=", "none,name="), "cgroup", folder)
        for alias in controllers.split(",") if "," in controllers else ():
            (_CGROUPS / alias).symlink_to(folder)


def mount_files(orders: dict[str, Any]) -> None:
    mount("-t", "tmpfs", "tmpfs", "/run")
    for name in ("lib", "log"):
        Path(orders["disk"], name).mkdir(exist_ok=True)
        mount("--bind", Path(orders["disk"], name), f"/var/{name}")
    # The kernel's settings are read-only, but for those of the node's own network.
    mount("-t", "sysfs", "-o", "ro", "sysfs", "/sys")
    mount("--bind", "-o", "ro", "/proc/sys", "/proc/sys")
    mount("--bind", "/proc/sys/net", "/proc/sys/net")
    mount("-o", "remount,bind,rw", "/proc/sys/net")
    Path("/proc/sys/net/ipv4/ip_forward").write_text("1")
    for name, value in _KUBELET_SYSCTLS.items():
        if (setting := Path("/proc/sys", name)).exists():
            show(setting, str(value))
    show(Path("/sys/devices/system/cpu/online"), f"0-{orders['cores'] - 1}")
    mount_cgroups(list(orders["cgroups"]))
    mount("--make-rshared", "/")


def keep_running(programs: dict[str, list[str]], logs: str) -> None:
    """Restart a program that ends, as systemd would, and reap the orphans that a first process inherits."""
    children: dict[int, tuple[str, float]] = {}
    crashes = dict.fromkeys(programs, 0)

    def start(name: str) -> None:
        log = (os.POSIX_SPAWN_OPEN, 1, f"{logs}.{name}.log", os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o644)
        actions = [log, (os.POSIX_SPAWN_DUP2, 1, 2)]
        pid = os.posix_spawn(programs[name][0], programs[name], os.environ, file_actions=actions)
        children[pid] = name, time.monotonic()

    for name in programs:
        start(name)
    while True:
        pid, _ = os.wait()
        if pid in children:
            name, began = children.pop(pid)
            crashes[name] = crashes[name] + 1 if time.monotonic() - began < _CRASH_SECONDS else 0
            if crashes[name] == _MOST_CRASHES:
                last_words = Path(f"{logs}.{name}.log").read_text(errors="replace")[-2000:]
                sys.exit(f"{last_words}\n{name} keeps ending, for the reason above")
            time.sleep(1)
            start(name)


if __name__ == "__main__":
    given = json.loads(Path(sys.argv[1]).read_text())
    socket.sethostname(given["name"][:63])
    enter_cgroups(given["cgroups"])
    mount_files(given)
    keep_running(given["programs"], given["logs"])
