"""Where a sandbox listens.

A sandbox claims a block of ports by holding the first on 127.0.0.1. Its pods and proxies use that same port
on their own addresses, so two sandboxes never collide, though they hand out the same addresses.
"""

import random
import socket
from dataclasses import dataclass
from ipaddress import IPv4Address

from edgeplace.errors import UnavailableError

LOCALHOST = "127.0.0.1"
ISTIOD_XDS, ISTIOD_HTTP, ISTIOD_MONITORING = "127.8.0.1", "127.8.0.2", "127.8.0.3"
PROXIES = IPv4Address("127.16.0.1")
ADMINS = IPv4Address("127.24.0.1")
NODES = IPv4Address("127.32.0.1")
BLACK_HOLES = IPv4Address("127.64.0.1")
SERVICE_RANGE = "127.96.0.0/16"
PODS = IPv4Address("127.128.0.1")

_BLOCK = 5
# Below the kernel's range for outgoing connections, so none takes a port while its program restarts.
_FIRST_PORTS = range(20000, 30000, _BLOCK)


@dataclass(frozen=True)
class Ports:
    control: int
    etcd: int
    etcd_peer: int
    api_server: int
    prometheus: int


def claim_ports() -> tuple[socket.socket, Ports]:
    """A listening socket on the control port, whose holder owns the block."""
    for first in random.sample(_FIRST_PORTS, 200):
        try:
            with socket.create_server((LOCALHOST, first), backlog=1024) as claim:
                for port in range(first + 1, first + _BLOCK):
                    socket.create_server((LOCALHOST, port)).close()
                return claim.dup(), Ports(*range(first, first + _BLOCK))
        except OSError:
            continue
    raise UnavailableError(f"found no free ports from {_FIRST_PORTS.start} to {_FIRST_PORTS.stop}")
