"""The HTTPS server.

Each connection has a thread, on a blocking socket. While a solver runs, every system call costs a wait for
the GIL, and this makes the fewest. The accepting thread enforces the deadlines.
"""

import socket
import ssl
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from http import HTTPStatus
from io import BufferedReader

from edgeplace.errors import InputError
from edgeplace.webhook.address import Address
from edgeplace.webhook.http import RefusedError, read_head, response
from edgeplace.webhook.reviews import MalformedReviewError, Result

_LARGE = 256 * 1024
_LARGE_AT_ONCE = 4
"""With `Limits.connections`, this bounds the memory that clients can fill."""


@dataclass(frozen=True)
class Limits:
    connections: int = 256
    request: float = 5.0
    """Seconds for a handshake, or for a request from its first byte to the end of its answer."""
    idle: float = 120.0
    """Longer than the API server's 90 s, so that it never sends on a connection that is being closed."""


class Server:
    def __init__(
        self,
        address: Address,
        answer: Callable[[bytes], tuple[bytes, Result]],
        on_answered: Callable[[Result, float], None],
        limits: Limits | None = None,
    ) -> None:
        self._answer, self._on_answered, self._limits = answer, on_answered, limits or Limits()
        self._listener = _listen(address)
        self._lock = threading.Lock()
        self._deadlines: dict[ssl.SSLSocket, float] = {}
        self._large = threading.Semaphore(_LARGE_AT_ONCE)
        self.context: ssl.SSLContext | None = None
        """For connections from now on. Until there is one, they are closed at once."""

    @property
    def port(self) -> int:
        return int(self._listener.getsockname()[1])

    def run(self, stop: threading.Event) -> None:
        with self._listener:
            self._listener.settimeout(0.5)
            while not stop.is_set():
                try:
                    self._start(self._listener.accept()[0])
                except (TimeoutError, ConnectionError):
                    pass
                except OSError:  # Out of file descriptors, perhaps. Pods are admitted without us meanwhile.
                    stop.wait(0.05)
                self._drop_overdue(time.monotonic(), self._limits.connections)
        self._drop_overdue(time.monotonic(), 0)

    def _start(self, plain: socket.socket) -> None:
        with plain:
            if (context := self.context) is None:
                return
            plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            connection = context.wrap_socket(plain, server_side=True, do_handshake_on_connect=False)
        with self._lock:
            self._deadlines[connection] = time.monotonic() + self._limits.request
        try:
            threading.Thread(target=self._serve, args=(connection,), name="admission", daemon=True).start()
        except RuntimeError:  # The pod's limit on threads.
            self._close(connection)

    def _drop_overdue(self, now: float, room: int) -> None:
        """Beyond `room`, the oldest go too, so that idle clients cannot keep the API server out."""
        with self._lock:
            surplus = len(self._deadlines) - room
            for place, (connection, deadline) in enumerate(list(self._deadlines.items())):
                if place < surplus or deadline < now:
                    del self._deadlines[connection]
                    # This wakes its thread. SSLSocket's own shutdown would unwrap it under that thread.
                    with suppress(OSError):
                        socket.socket.shutdown(connection, socket.SHUT_RDWR)

    def _allow(self, connection: ssl.SSLSocket, seconds: float) -> None:
        with self._lock:
            if self._deadlines.pop(connection, None) is not None:  # The last to be active goes last.
                self._deadlines[connection] = time.monotonic() + seconds

    def _close(self, connection: ssl.SSLSocket) -> None:
        with self._lock:
            self._deadlines.pop(connection, None)
        connection.close()

    def _serve(self, connection: ssl.SSLSocket) -> None:
        try:
            with suppress(OSError), connection.makefile("rb") as stream:
                connection.do_handshake()
                self._allow(connection, self._limits.idle)
                while stream.peek(1) and self._exchange(connection, stream):
                    self._allow(connection, self._limits.idle)
        finally:
            self._close(connection)

    def _exchange(self, connection: ssl.SSLSocket, stream: BufferedReader) -> bool:
        """Answers one request, and says whether the connection can take another."""
        started = time.perf_counter()
        self._allow(connection, self._limits.request)
        try:
            head = read_head(stream)
            with self._room_for(head.length):
                if head.expects_continue:
                    connection.sendall(b"HTTP/1.1 100 Continue\r\n\r\n")
                answer, result = self._answer(stream.read(head.length))
        except (RefusedError, MalformedReviewError) as error:
            status = error.status if isinstance(error, RefusedError) else HTTPStatus.BAD_REQUEST
            self._on_answered("malformed", time.perf_counter() - started)
            connection.sendall(response(status, f"{error}\n".encode(), keep_alive=False))
            _drain(connection)
            return False
        connection.sendall(response(HTTPStatus.OK, answer, head.keep_alive))
        self._on_answered(result, time.perf_counter() - started)
        return head.keep_alive

    @contextmanager
    def _room_for(self, length: int) -> Iterator[None]:
        if length <= _LARGE:
            yield
            return
        if not self._large.acquire(timeout=1):
            raise RefusedError(HTTPStatus.SERVICE_UNAVAILABLE, "too many large reviews at once")
        try:
            yield
        finally:
            self._large.release()


def _drain(connection: ssl.SSLSocket) -> None:
    """Closing with a body unread would reset the connection, and the client might never see the error."""
    connection.shutdown(socket.SHUT_WR)
    while connection.recv(_LARGE):
        pass


def _listen(address: Address) -> socket.socket:
    # A Service may use either of a pod's addresses.
    both_families = not address.host and socket.has_dualstack_ipv6()
    family = socket.AF_INET6 if both_families or ":" in address.host else socket.AF_INET
    try:
        return socket.create_server(
            (address.host, address.port), family=family, backlog=1024, dualstack_ipv6=both_families
        )
    except OSError as error:
        raise InputError(f"--webhook {address}: {error}; expected a free port of this machine") from None
