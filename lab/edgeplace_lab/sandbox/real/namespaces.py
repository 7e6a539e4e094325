"""Network namespaces that have no name and no file, and so end with the processes that hold them."""

import ctypes
import fcntl
import os
import socket
import struct
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from edgeplace.errors import UnavailableError

TUN_DEVICE = Path("/dev/net/tun")

_CLONE_NEWNET = 0x40000000
_TUNSETIFF, _IFF_TUN, _IFF_NO_PI = 0x400454CA, 0x0001, 0x1000
_CURRENT = "/proc/thread-self/ns/net"
_LIBC = ctypes.CDLL(None, use_errno=True)


class NetworkNamespace:
    def __init__(self) -> None:
        """Hold the namespace that this thread is in."""
        self._descriptor = os.open(_CURRENT, os.O_RDONLY)
        self.path = f"/proc/{os.getpid()}/fd/{self._descriptor}"

    @classmethod
    def create(cls) -> Self:
        with _returning():
            _check(_LIBC.unshare(_CLONE_NEWNET))
            return cls()

    def close(self) -> None:
        os.close(self._descriptor)

    def enter(self) -> None:
        """Move this thread, and so the threads and processes that it starts from now on."""
        _check(_LIBC.setns(self._descriptor, _CLONE_NEWNET))

    @contextmanager
    def entered(self) -> Iterator[None]:
        """A socket stays in the namespace where it was made. Nothing may await in here."""
        with _returning():
            self.enter()
            yield

    def socket_for(self, address: tuple[Any, ...]) -> socket.socket:
        """As aiohttp's `socket_factory`."""
        with self.entered():
            return socket.socket(*address[:3])

    def listen(self, host: str, port: int = 0) -> socket.socket:
        with self.entered():
            return socket.create_server((host, port), backlog=1024)

    def run(self, *command: str, stdin: str = "") -> None:
        with self.entered():
            result = subprocess.run(command, input=stdin, capture_output=True, text=True, check=False)
        if result.returncode:
            raise UnavailableError(f"`{' '.join(command)}` failed: {result.stderr.strip()}")

    def open_tun(self, name: str) -> int:
        """A new interface. A read of the descriptor gives a packet that it sent, and a write gives it one."""
        with self.entered():
            descriptor = os.open(TUN_DEVICE, os.O_RDWR | os.O_NONBLOCK)
            fcntl.ioctl(descriptor, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _IFF_TUN | _IFF_NO_PI))
        return descriptor


@contextmanager
def _returning() -> Iterator[None]:
    home = NetworkNamespace()
    try:
        yield
    finally:
        # Not if nothing has changed: without the right to leave there is none to return.
        if not Path(_CURRENT).samefile(home.path):
            home.enter()
        home.close()


def _check(result: int) -> None:
    if result:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
