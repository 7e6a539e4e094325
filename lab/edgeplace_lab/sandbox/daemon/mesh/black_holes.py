"""Addresses that never answer, which a proxy is given in place of the pods that it cannot reach.

A pod's own socket cannot play the part: it must still answer its own site, and may be gone altogether.
"""

import itertools
import socket
from collections.abc import Set

from edgeplace_lab.sandbox.daemon.addresses import BLACK_HOLES
from edgeplace_lab.sandbox.daemon.pod_servers import drop_packets


class BlackHoles:
    """One for each pod, so that a proxy still weighs and ejects each pod by itself."""

    def __init__(self, port: int) -> None:
        self._port = port
        self._numbers = itertools.count()
        self._sockets: dict[str, socket.socket] = {}

    def address_for(self, pod_address: str) -> str:
        if pod_address not in self._sockets:
            hole = socket.create_server((str(BLACK_HOLES + next(self._numbers)), self._port))
            drop_packets(hole, True)
            self._sockets[pod_address] = hole
        return str(self._sockets[pod_address].getsockname()[0])

    def keep_only(self, pod_addresses: Set[str]) -> None:
        for address in self._sockets.keys() - pod_addresses:
            self._sockets.pop(address).close()
