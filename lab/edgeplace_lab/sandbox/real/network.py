"""The daemon's end of the switch: it gives machines their interfaces, and keeps the wiring up to date."""

import os
import pickle
import socket
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from edgeplace.errors import UnavailableError
from edgeplace_lab.sandbox.daemon.supervisor import Supervisor
from edgeplace_lab.sandbox.real.addresses import MACHINES, PODS, SERVICES
from edgeplace_lab.sandbox.real.namespaces import NetworkNamespace
from edgeplace_lab.sandbox.real.wiring import Wiring

SWITCH = "switch"
_ANSWER_SECONDS = 60


class Network:
    def __init__(self, supervisor: Supervisor) -> None:
        self._supervisor = supervisor
        self.wiring = Wiring()
        self._control, self._far_end = socket.socketpair(type=socket.SOCK_SEQPACKET)
        self._control.settimeout(_ANSWER_SECONDS)

    async def start(self) -> None:
        with self._far_end:
            await self._supervisor.start(SWITCH, [], stdin=self._far_end.fileno())

    def plug(self, number: int, namespace: NetworkNamespace) -> None:
        """It gets routes to the cluster's own addresses, and no default one."""
        tun = namespace.open_tun("eth0")
        try:
            steps = [
                "link set lo up",
                f"address add {MACHINES[number]}/{MACHINES.prefixlen} dev eth0",
                "link set eth0 txqueuelen 4096 up",
                *(f"route add {addresses} dev eth0" for addresses in (PODS, SERVICES)),
            ]
            namespace.run("ip", "-batch", "-", stdin="\n".join(steps))
            self._order(number, [tun])
        finally:
            os.close(tun)

    def unplug(self, number: int) -> None:
        self._order(number)

    def rewire(self, **changes: Any) -> None:
        """Change some fields of the Wiring. They are in force when this returns."""
        if (wiring := replace(self.wiring, **changes)) != self.wiring:
            self._order(wiring)
            self.wiring = wiring

    def _order(self, order: Wiring | int, descriptors: Sequence[int] = ()) -> None:
        try:
            socket.send_fds(self._control, [pickle.dumps(order)], descriptors)
            answer = self._control.recv(16)
        except OSError:
            answer = b""
        if not answer:
            raise UnavailableError(f"the switch does not answer. {self._supervisor.folder.log_tail(SWITCH)}")
