"""Start and end the one process that owns all of a sandbox's others."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from typing import IO, Any

from edgeplace.errors import InputError, UnavailableError
from edgeplace_lab.sandbox import programs
from edgeplace_lab.sandbox.folder import Folder
from edgeplace_lab.sandbox.processes import ProcessIdentity, require_linux
from edgeplace_lab.sandbox.real import requirements

_START_SECONDS = 600
_STOP_SECONDS = 20
_CLEARING_SECONDS = 120
"""Real nodes leave gigabytes to remove."""
_POLL_SECONDS = 0.1


def start(
    folder: Folder, *, example: bool, detach: bool, real_istiod: bool = False, real_nodes: bool = False
) -> bool:
    """Return once a sandbox is ready in the folder: True if this call started it."""
    if real_istiod and real_nodes:
        raise InputError("real nodes have no mesh, so the real istiod runs only with the stand-ins")
    if folder.endpoints():
        return False
    require_linux()
    orders = {
        "real_nodes": requirements.prepare(folder) if real_nodes else None,
        "folder": str(folder.path),
        "commands": programs.build() | ({"istiod": [str(programs.istiod())]} if real_istiod else {}),
        "istio_crds": str(programs.istio_crds()),
        "example": example,
    }
    deadline = time.monotonic() + _START_SECONDS
    while not (lock := folder.lock()):
        if folder.endpoints():
            return False
        if time.monotonic() > deadline:
            raise UnavailableError(f"another sandbox holds {folder.path}: run `edgeplace sandbox down`")
        time.sleep(_POLL_SECONDS)
    daemon = None
    try:
        with lock:
            daemon = _spawn(folder, lock, orders)
        while not folder.endpoints():
            if daemon.poll() is not None or time.monotonic() > deadline:
                raise UnavailableError(f"the sandbox did not start. {folder.log_tail('sandbox')}")
            time.sleep(_POLL_SECONDS)
    except BaseException:
        if daemon:
            daemon.kill()
            daemon.communicate()
        stop(folder)
        raise
    # The daemon ends when its input closes, as it does when this process dies, unless it is told to stay.
    if detach and daemon.stdin:
        with daemon.stdin:
            daemon.stdin.write(b"stay\n")
    threading.Thread(target=_reap, args=[daemon], daemon=True).start()
    return True


def stop(folder: Folder) -> bool:
    """End the folder's sandbox and remove its state, leaving the logs. False if none was running."""
    was_running = folder.in_use()
    began = time.monotonic()
    while folder.in_use():
        waited = time.monotonic() - began
        if waited > _CLEARING_SECONDS:
            raise UnavailableError(f"a process that is not the sandbox's holds the lock in {folder.path}")
        if owner := folder.owner():
            owner.send(signal.SIGTERM if waited < _STOP_SECONDS else signal.SIGKILL)
        time.sleep(_POLL_SECONDS)
    if folder.data.is_dir() and (lock := folder.lock()):
        lock.close()
    return was_running


def _spawn(folder: Folder, lock: IO[str], orders: dict[str, Any]) -> subprocess.Popen[bytes]:
    folder.prepare()
    folder.kubectl.symlink_to(orders["commands"]["kubectl"][0])
    with folder.log("sandbox").open("w") as log:
        daemon = subprocess.Popen(
            [
                sys.executable,
                "-m",
                "edgeplace_lab.sandbox.daemon",
                json.dumps(orders | {"lock": lock.fileno()}),
            ],
            cwd=folder.data,
            # Everything is on loopback, where a proxy would only be in the way.
            env={name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")},
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            pass_fds=[lock.fileno()],
            start_new_session=True,
        )
    folder.write_owner(ProcessIdentity.of(daemon.pid))
    return daemon


def _reap(daemon: subprocess.Popen[bytes]) -> None:
    daemon.wait()
    if daemon.stdin:
        daemon.stdin.close()
