"""As much of HTTP/1.1 as an API server uses. Unlike `http.server`, it bounds what a client can send."""

import re
from dataclasses import dataclass
from http import HTTPStatus
from io import BufferedIOBase

MAX_HEAD = 16 * 1024
MAX_BODY = 3 * 1024 * 1024
"""The API server's own limit on a request."""


class RefusedError(Exception):
    def __init__(self, status: HTTPStatus, message: str) -> None:
        super().__init__(message)
        self.status = status


@dataclass(frozen=True)
class Head:
    length: int
    keep_alive: bool
    expects_continue: bool


def read_head(stream: BufferedIOBase) -> Head:
    lines, room = [], MAX_HEAD
    while (line := stream.readline(room)) not in (b"\r\n", b"\n"):
        room -= len(line)
        if room <= 0:
            raise RefusedError(HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE, "the headers are too long")
        if not line.endswith(b"\n"):
            raise ConnectionAbortedError
        lines.append(line.decode("latin-1").strip().lower())
    start = re.fullmatch(r"(\S+) \S+ http/1\.([01])", lines[0]) if lines else None
    if start is None:
        raise RefusedError(HTTPStatus.BAD_REQUEST, "expected an HTTP/1.1 request")
    if start[1] != "post":
        raise RefusedError(HTTPStatus.METHOD_NOT_ALLOWED, "POST an AdmissionReview")
    headers = {name: value.strip() for name, _, value in (line.partition(":") for line in lines[1:])}
    length = headers.get("content-length", "")
    if "transfer-encoding" in headers or not re.fullmatch("[0-9]{1,18}", length):
        raise RefusedError(HTTPStatus.LENGTH_REQUIRED, "a review needs a Content-Length")
    if int(length) > MAX_BODY:
        raise RefusedError(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"a review may have {MAX_BODY} bytes at most")
    keep_alive = start[2] == "1" and headers.get("connection") != "close"
    return Head(int(length), keep_alive, headers.get("expect") == "100-continue")


def response(status: HTTPStatus, body: bytes, keep_alive: bool) -> bytes:
    """In one piece, so that it goes in one write."""
    head = (
        f"HTTP/1.1 {status.value} {status.phrase}\r\n"
        f"Content-Type: {'application/json' if status is HTTPStatus.OK else 'text/plain'}\r\n"
        f"Content-Length: {len(body)}\r\n"
        f"Connection: {'keep-alive' if keep_alive else 'close'}\r\n\r\n"
    )
    return head.encode() + body
