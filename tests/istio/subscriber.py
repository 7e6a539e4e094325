"""Connect to istiod as a proxy would, so that its debug page can show that proxy's configuration.

A stock Envoy cannot take a waypoint's listeners, which need Istio's own filters. This speaks just enough
HTTP/2 and protobuf to subscribe, and reads no answer.
"""

import socket
import threading
from contextlib import suppress

_METHOD = "/envoy.service.discovery.v3.AggregatedDiscoveryService/StreamAggregatedResources"
_TYPE = "type.googleapis.com/envoy.config."
_DATA, _HEADERS, _SETTINGS, _WINDOW_UPDATE = 0, 1, 4, 8
_END_HEADERS = _INITIAL_WINDOW_SIZE = 4
_WINDOW = (2**30).to_bytes(4)


class Subscriber:
    def __init__(self, address, node):
        self._node = (
            _field(1, node["id"])
            + _field(3, _struct(node["metadata"]))
            + _field(4, b"".join(_field(*entry) for entry in enumerate(node["locality"].values(), 1)))
        )
        self._socket = socket.create_connection(tuple(address))
        self._socket.sendall(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n")
        self._frame(_SETTINGS, _INITIAL_WINDOW_SIZE.to_bytes(2) + _WINDOW, stream=0)
        self._frame(_WINDOW_UPDATE, _WINDOW, stream=0)
        headers = {
            ":method": "POST",
            ":scheme": "http",
            ":path": _METHOD,
            ":authority": "istiod",
            "content-type": "application/grpc",
        }
        block = b"".join(b"\0" + _sized(name) + _sized(value) for name, value in headers.items())
        self._frame(_HEADERS, block, _END_HEADERS)
        threading.Thread(target=self._discard_answers, daemon=True).start()

    def subscribe(self, kind, names=()):
        request = (
            _field(2, self._node) + b"".join(_field(3, name) for name in names) + _field(4, _TYPE + kind)
        )
        self._frame(_DATA, b"\0" + len(request).to_bytes(4) + request)

    def close(self):
        self._socket.shutdown(socket.SHUT_RDWR)
        self._socket.close()

    def _frame(self, kind, payload, flags=0, stream=1):
        self._socket.sendall(len(payload).to_bytes(3) + bytes([kind, flags]) + stream.to_bytes(4) + payload)

    def _discard_answers(self):
        with suppress(OSError):
            while self._socket.recv(2**16):
                pass


def _sized(value):
    """Behind its length as a varint. HPACK writes a length under 127 in the same way."""
    data = value.encode() if isinstance(value, str) else value
    length, prefix = len(data), b""
    while length > 127:
        length, prefix = length >> 7, prefix + bytes([length & 127 | 128])
    return prefix + bytes([length]) + data


def _field(number, value):
    return bytes([number << 3 | 2]) + _sized(value)


def _struct(fields):
    """A google.protobuf.Struct of strings and other Structs."""
    values = {
        name: _field(5, _struct(value)) if isinstance(value, dict) else _field(3, value)
        for name, value in fields.items()
    }
    return b"".join(_field(1, _field(1, name) + _field(2, value)) for name, value in values.items())
