"""The user's cache of fetched and compiled programs: each entry is made once, whole or not at all."""

import contextlib
import fcntl
import hashlib
import os
import platform
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from edgeplace.errors import UnavailableError
from edgeplace_lab.sandbox.processes import die_with_parent

_PROGRESS_SECONDS = 30


def report(message: str) -> None:
    print(f"sandbox: {message}", file=sys.stderr, flush=True)


def place_of(name: str, key: Sequence[str]) -> Path:
    """Where the entry for this key is, or will be."""
    root = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute() / "edgeplace"
    digest = hashlib.sha256("\0".join([platform.machine(), *key]).encode()).hexdigest()[:16]
    return root / f"{name}-{digest}"


def cached(name: str, key: Sequence[str], make: Callable[[Path], None]) -> Path:
    """The folder that `make` fills for this key. Callers that come meanwhile wait for the first."""
    folder = place_of(name, key)
    root = folder.parent
    if folder.is_dir():
        return folder
    try:
        root.mkdir(parents=True, exist_ok=True)
        lock = (root / f"{folder.name}.lock").open("w")
    except OSError as error:
        raise UnavailableError(
            f"{root} cannot be written: {error.strerror}. Set XDG_CACHE_HOME to another folder"
        ) from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            report(f"waiting for another process, which is preparing {name}")
            fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.is_dir():
            draft = root / f"{folder.name}.partial"
            shutil.rmtree(draft, ignore_errors=True)
            draft.mkdir()
            try:
                make(draft)
                draft.rename(folder)
            finally:
                shutil.rmtree(draft, ignore_errors=True)
    return folder


def run_step(
    doing: str, command: Sequence[str | Path], *, cwd: Path, env: Mapping[str, str] | None = None
) -> str:
    """Run a long command and return its output. However this ends, nothing that it started survives."""
    report(doing)
    began = time.monotonic()
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        process = subprocess.Popen(
            command,
            cwd=cwd,
            env={**os.environ, **(env or {})},
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=errors,
            start_new_session=True,
            preexec_fn=die_with_parent,
        )
        try:
            while process.returncode is None:
                try:
                    process.wait(_PROGRESS_SECONDS)
                except subprocess.TimeoutExpired:
                    minutes, seconds = divmod(round(time.monotonic() - began), 60)
                    report(f"{doing}: {minutes}:{seconds:02} so far")
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            raise UnavailableError(f"{doing} failed:\n{(output.read() + errors.read())[-3000:].strip()}")
        return output.read()
