"""Calls a webhook as the API server does."""

import http.client
import json
import socket
import ssl


def review(subject, uid="review-1", **request):
    asked = {
        "uid": uid,
        "operation": "CREATE",
        "kind": {"kind": "Pod"},
        "namespace": "shop",
        "object": subject,
    }
    body = {"apiVersion": "admission.k8s.io/v1", "kind": "AdmissionReview", "request": asked | request}
    return json.dumps(body).encode()


def connect(port, bundle, server_name="127.0.0.1", host="127.0.0.1"):
    """A TLS socket that trusts only `bundle`."""
    context = ssl.create_default_context(cadata=bundle.decode())
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    return context.wrap_socket(socket.create_connection((host, port), 60), server_hostname=server_name)


def send(connection, raw):
    """The status and the body of the answer."""
    connection.sendall(raw)
    answer = http.client.HTTPResponse(connection)
    answer.begin()
    return answer.status, answer.read()


def post(connection, body):
    return send(connection, b"POST /mutate HTTP/1.1\r\nContent-Length: %d\r\n\r\n%s" % (len(body), body))
