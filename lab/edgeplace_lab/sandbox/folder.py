"""A sandbox's state folder. Each of its processes holds its lock, so a free lock means all are gone."""

import fcntl
import json
import os
import shutil
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import IO

from edgeplace.errors import InputError
from edgeplace_lab.sandbox.processes import ProcessIdentity
from edgeplace_lab.sandbox.real.cgroups import remove_recorded


@dataclass(frozen=True)
class Endpoints:
    """How to reach a sandbox. Written once it is ready."""

    api_server: str
    prometheus: str
    control: str
    token: str


class Folder:
    def __init__(self, path: Path | None = None) -> None:
        state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state")
        self.path = Path(
            path or os.environ.get("EDGEPLACE_SANDBOX_DIR") or state / "edgeplace/sandbox"
        ).absolute()
        self.kubeconfig = self.path / "kubeconfig"
        self.logs = self.path / "logs"
        self.data = self.path / "data"
        self.certificate = self.data / "certificates/apiserver.crt"
        self.kubectl = self.data / "bin/kubectl"
        """A link to the one that goes with the sandbox's API server."""
        self.cgroups = self.data / "cgroups.json"
        self._lock = self.path / "sandbox.lock"
        self._owner = self.data / "owner.json"
        self._endpoints = self.data / "endpoints.json"

    def lock(self) -> IO[str] | None:
        """Take the folder and clear what an earlier sandbox left, but for its logs. None if it is in use."""
        taken = [path.name for path in (self.kubeconfig, self.logs, self.data) if path.exists()]
        if taken and not self._lock.exists():
            raise InputError(f"{self.path} is not a sandbox's folder, and already has {', '.join(taken)}")
        try:
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            lock = self._lock.open("a")
        except OSError as error:
            raise InputError(f"{self.path} cannot hold a sandbox: {error.strerror}") from None
        if not _try_lock(lock, fcntl.LOCK_EX):
            lock.close()
            return None
        self.clear()
        return lock

    def clear(self) -> None:
        """Remove all that a sandbox made, but for its logs. Only a holder of the lock may."""
        remove_recorded(self.cgroups)
        self.kubeconfig.unlink(missing_ok=True)
        shutil.rmtree(self.data, ignore_errors=True)

    def in_use(self) -> bool:
        if not self._lock.is_file():
            return False
        with self._lock.open() as lock:
            return not _try_lock(lock, fcntl.LOCK_SH)

    def prepare(self) -> None:
        shutil.rmtree(self.logs, ignore_errors=True)
        self.logs.mkdir()
        self.data.mkdir(mode=0o700)
        self.kubectl.parent.mkdir()

    def log(self, program: str) -> Path:
        return self.logs / f"{program}.log"

    def log_tail(self, program: str, lines: int = 20) -> str:
        last = self.log(program).read_text(errors="replace").splitlines()[-lines:]
        return "\n".join([f"The end of {self.log(program)}:", *last])

    def write_owner(self, owner: ProcessIdentity) -> None:
        write_private(self._owner, asdict(owner))

    def owner(self) -> ProcessIdentity | None:
        try:
            return ProcessIdentity(**json.loads(self._owner.read_text()))
        except FileNotFoundError:
            return None

    def write_endpoints(self, endpoints: Endpoints) -> None:
        write_private(self._endpoints, asdict(endpoints))

    def endpoints(self) -> Endpoints | None:
        """None unless the sandbox is running and ready."""
        try:
            endpoints = Endpoints(**json.loads(self._endpoints.read_text()))
        except (FileNotFoundError, NotADirectoryError):
            return None
        owner = self.owner()
        return endpoints if owner and owner.alive() else None

    def write_kubeconfig(self, path: Path, server: str, token: str, namespace: str = "default") -> Path:
        name = "edgeplace-sandbox"
        cluster = {"server": server, "certificate-authority": str(self.certificate)}
        kubeconfig = {
            "apiVersion": "v1",
            "kind": "Config",
            "clusters": [{"name": name, "cluster": cluster}],
            "users": [{"name": name, "user": {"token": token}}],
            "contexts": [{"name": name, "context": {"cluster": name, "user": name, "namespace": namespace}}],
            "current-context": name,
        }
        return write_private(path, kubeconfig)


def write_private(path: Path, document: object) -> Path:
    """Replace a JSON file in one step, so that no reader sees half of it."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    draft.touch(mode=0o600)
    draft.write_text(json.dumps(document, indent=2))
    return draft.replace(path)


def _try_lock(file: IO[str], mode: int) -> bool:
    try:
        fcntl.flock(file, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
