import json
import socket
import ssl
import threading
import time
from contextlib import ExitStack

import pytest

from edgeplace.errors import InputError
from edgeplace.webhook.address import Address
from edgeplace.webhook.certificates import Authority
from edgeplace.webhook.http import MAX_BODY
from edgeplace.webhook.reviews import Reviewer
from edgeplace.webhook.server import Limits, Server
from tests.support.cluster import wait_for
from tests.support.webhook import connect, post, review, send

AUTHORITY = Authority.generate(time.time())
GOOD = review({"metadata": {}, "spec": {}})


@pytest.fixture
def serve():
    stop = threading.Event()

    def start(**limits):
        results = []
        answer = Reviewer(lambda *_: [], lambda: True).answer
        limits = Limits(**{"request": 600} | limits)
        server = Server(Address("127.0.0.1", 0), answer, lambda result, _: results.append(result), limits)
        server.context, server.results = AUTHORITY.server_context("127.0.0.1"), results
        threading.Thread(target=server.run, args=(stop,), daemon=True).start()
        return server

    yield start
    stop.set()


def allows(connection, body=GOOD):
    status, answer = post(connection, body)
    return status == 200 and json.loads(answer)["response"]["allowed"]


def is_closed(connection):
    try:
        return connection.recv(1) == b""
    except (ConnectionError, ssl.SSLError):
        return True


def test_one_connection_takes_many_reviews_and_each_is_counted(serve):
    server = serve()
    with connect(server.port, AUTHORITY.pem) as connection:
        assert all(allows(connection) for _ in range(3))
    wait_for(lambda: server.results == ["unchanged"] * 3, interval=0.01)


@pytest.mark.parametrize(
    ("raw", "status"),
    [
        (b"nonsense\r\n\r\n", 400),
        (b"\r\n", 400),
        (b"GET /mutate HTTP/1.1\r\n\r\n", 405),
        (b"POST /mutate HTTP/1.1\r\n\r\n", 411),
        (b"POST /mutate HTTP/1.1\r\nContent-Length: -1\r\n\r\n", 411),
        (b"POST /mutate HTTP/1.1\r\nTransfer-Encoding: chunked\r\nContent-Length: 1\r\n\r\n", 411),
        (b"POST /mutate HTTP/1.1\r\nContent-Length: 9000000000\r\n\r\n", 413),
        (b"POST /mutate HTTP/1.1\r\nX: " + b"x" * 20_000, 431),
        (b"POST /mutate HTTP/1.1\r\nContent-Length: 1\r\n\r\n{", 400),
    ],
    ids=lambda value: str(value)[:60],
)
def test_a_bad_request_gets_an_error_without_the_rest_being_waited_for(serve, raw, status):
    server = serve()
    with connect(server.port, AUTHORITY.pem) as connection:
        assert send(connection, raw)[0] == status
    assert server.results == ["malformed"]
    with connect(server.port, AUTHORITY.pem) as connection:
        assert allows(connection)


def test_a_client_that_sends_all_of_a_huge_review_still_gets_the_error(serve):
    with connect(serve().port, AUTHORITY.pem) as connection:
        status, answer = post(connection, b" " * (3 * MAX_BODY))
    assert (status, str(MAX_BODY).encode() in answer) == (413, True)


def test_large_reviews_are_answered_but_only_a_few_are_held_at_once(serve):
    server, large = serve(), GOOD + b" " * 1_000_000
    head = b"POST / HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: %d\r\n\r\n" % len(large)
    with ExitStack() as stack:
        *slow, late, small = (stack.enter_context(connect(server.port, AUTHORITY.pem)) for _ in range(6))
        for connection in slow:
            connection.sendall(head)
            assert b"100 Continue" in connection.recv(100)
        assert post(late, large)[0] == 503
        assert allows(small)
        assert [send(connection, large)[0] for connection in slow] == [200] * 4
        assert allows(small, large)


def test_more_idle_clients_than_it_has_room_for_do_not_keep_a_review_out(serve):
    server = serve(connections=8)
    with ExitStack() as stack:
        idle = [
            stack.enter_context(socket.create_connection(("127.0.0.1", server.port), 60)) for _ in range(30)
        ]
        assert allows(stack.enter_context(connect(server.port, AUTHORITY.pem)))
        assert is_closed(idle[0])


def test_a_client_that_stalls_in_the_handshake_or_between_requests_is_dropped(serve):
    with socket.create_connection(("127.0.0.1", serve(request=0.1).port), 60) as silent:
        assert is_closed(silent)
    with connect(serve(idle=0.1).port, AUTHORITY.pem) as idle:
        assert is_closed(idle)


def test_a_client_that_stalls_in_a_request_is_dropped_long_before_an_idle_one(serve):
    with connect(serve(request=3, idle=600).port, AUTHORITY.pem) as slow:
        slow.sendall(b"POST /mutate HTTP/1.1\r\nContent-Length: 100\r\n\r\n{")
        assert is_closed(slow)


def test_a_new_certificate_is_served_without_closing_any_connection(serve):
    server, newer = serve(), Authority.generate(time.time())
    with connect(server.port, AUTHORITY.pem) as before:
        server.context = newer.server_context("127.0.0.1")
        with connect(server.port, newer.pem) as after:
            assert allows(before)
            assert allows(after)
    with pytest.raises(ssl.SSLCertVerificationError):
        connect(server.port, AUTHORITY.pem)


def test_a_port_that_is_taken_is_named(serve):
    port = serve().port
    with pytest.raises(InputError, match=f"--webhook 127.0.0.1:{port}: .*in use"):
        Server(Address("127.0.0.1", port), None, None)
