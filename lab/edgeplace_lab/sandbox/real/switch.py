"""The process that carries every packet between machines. Its input is a socket for `Network`'s orders.

The kernel's own netem could delay packets too, but many kernels are built without it.
"""

import contextlib
import os
import pickle
import select
import socket
import time

from edgeplace_lab.sandbox.real.wiring import Wires

_LARGEST_ORDER, _LARGEST_PACKET = 2**18, 2**11
_BATCH = 32
"""Packets that are read from one machine before the others get a turn."""


class Switch:
    def __init__(self, control: socket.socket) -> None:
        self._control = control
        self._wires = Wires()
        self._ports: dict[int, int] = {}
        """The descriptor of each machine's TUN device, by its number."""

    def run(self) -> None:
        while True:
            due = self._wires.next_event()
            patience = None if due is None else max(due - time.monotonic(), 0)
            # Not epoll, whose timeouts are whole milliseconds.
            readable, _, _ = select.select([self._control.fileno(), *self._ports.values()], [], [], patience)
            for number, port in self._ports.items():
                if port in readable:
                    self._receive(number, port)
            for number, packet in self._wires.arrivals(time.monotonic()):
                with contextlib.suppress(KeyError, OSError):  # Its machine has gone meanwhile.
                    os.write(self._ports[number], packet)
            if self._control.fileno() in readable and not self._obey():
                return

    def _receive(self, number: int, port: int) -> None:
        with contextlib.suppress(BlockingIOError):
            for _ in range(_BATCH):
                self._wires.send(time.monotonic(), number, os.read(port, _LARGEST_PACKET))

    def _obey(self) -> bool:
        """An order is a Wiring, or the number of a machine to unplug or, with a descriptor, to plug in."""
        message, descriptors, _, _ = socket.recv_fds(self._control, _LARGEST_ORDER, 1)
        if not message:
            return False
        order = pickle.loads(message)
        if not isinstance(order, int):
            self._wires.rewire(order)
        elif descriptors:
            self._ports[order] = descriptors[0]
        else:
            os.close(self._ports.pop(order))
        self._control.send(b"done")
        return True


if __name__ == "__main__":
    # A packet that waits for a busy core looks like a slow link.
    with contextlib.suppress(PermissionError):
        os.nice(-15)
    Switch(socket.socket(fileno=0)).run()
