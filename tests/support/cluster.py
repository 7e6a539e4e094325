"""Waiting on a sandbox, reading from it, and running the operator against it."""

import json
import socket
import time

from edgeplace.webhook.registration import PROBE
from edgeplace_lab.sandbox.background import Background
from edgeplace_lab.sandbox.readback import is_serving

TIMEOUT = 120


def wait_for(check, what=None, *, timeout=TIMEOUT, interval=0.25):
    """Poll `check` until it returns something true, and return that. A failed assertion means not yet."""
    deadline = time.monotonic() + timeout
    while True:
        try:
            if last := check():
                return last
        except AssertionError as error:
            last = error
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout} s for {what or check.__qualname__}; last saw {last!r}")
        time.sleep(interval)


def wait_until_equal(read, expected, what=None, **options):
    """Poll `read` until it returns `expected`, which may be a `pytest.approx`. A timeout shows the last."""

    def equal():
        found = read()
        if found != expected:
            raise AssertionError(found)
        return True

    wait_for(equal, what or repr(expected), **options)


def stays(check, seconds, what=None, *, interval=0.25):
    """Assert that `check` holds all through a period: for showing that something does not happen."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        assert check(), f"{what or check.__qualname__} stopped holding"
        time.sleep(interval)


def pods(cluster, app, namespace=None):
    """Every pod labelled `app`, terminating ones too."""
    return cluster.items("pods", f"app={app}", namespace)


def ready_pods(cluster, app, namespace=None):
    return list(filter(is_serving, pods(cluster, app, namespace)))


def nodes_of(cluster, app, namespace=None):
    """The node of each ready pod labelled `app`, sorted."""
    return sorted(pod["spec"]["nodeName"] for pod in ready_pods(cluster, app, namespace))


def condition(cluster, kind, name, type_, namespace=None):
    """One condition of an object, or {} while there is none."""
    conditions = field(cluster, kind, name, "status.conditions", namespace) or []
    return next((entry for entry in conditions if entry["type"] == type_), {})


def field(cluster, kind, name, path, namespace=None):
    """The value at a dotted path of an object, or None."""
    value = cluster.get(kind, name, namespace)
    for key in path.split("."):
        value = (value or {}).get(key)
    return value


def wait_for_condition(cluster, kind, name, type_, status="True", namespace=None, **options):
    """Wait until a condition has a status, and return the condition."""

    def reached():
        found = condition(cluster, kind, name, type_, namespace)
        if found.get("status") != status:
            raise AssertionError(found)
        return found

    return wait_for(reached, f"{kind} {name} to have {type_}={status}", **options)


def wait_for_rollout(cluster, *names, namespace=None, **options):
    """Wait until each Deployment has all its replicas ready, from its latest template, and no others."""

    def rolled_out(name):
        found = cluster.get("deployment", name, namespace)
        status, wanted = found.get("status", {}), found["spec"]["replicas"]
        counts = {status.get(count, 0) for count in ("replicas", "updatedReplicas", "readyReplicas")}
        return status.get("observedGeneration") == found["metadata"]["generation"] and counts == {wanted}

    wait_for(lambda: all(map(rolled_out, names)), f"the rollout of {', '.join(names)}", **options)


def webhook_answers(cluster, namespace=None):
    """Whether the webhook marks a dry run of a pod, and has read the cluster."""
    pod = ("run", "probe", "--image=example.org/probe", f"--labels={PROBE}=true", "--dry-run=server")
    made = cluster.kubectl(*pod, f"--namespace={namespace or cluster.namespace}", "--output=json")
    return json.loads(made.stdout)["metadata"].get("annotations", {}).get(PROBE) == "ready"


def wait_for_webhook(cluster, namespace=None, **options):
    """Wait until the API server sends a namespace's pods to the webhook, which needs an AppGraph there."""
    wait_for(lambda: webhook_answers(cluster, namespace), "the webhook to answer", **options)


def route_service_to(cluster, host, name="edgeplace-webhook"):
    """The sandbox routes no cluster IPs. The API server follows an ExternalName, and checks the same name."""
    metadata, spec = (
        {"name": name, "namespace": "edgeplace-system"},
        {"type": "ExternalName", "externalName": host},
    )
    cluster.apply({"apiVersion": "v1", "kind": "Service", "metadata": metadata, "spec": spec})


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        return taken.getsockname()[1]


def metric(cluster, promql):
    """The value of a query that gives one series, or None while it gives none."""
    series = cluster.query(promql)
    assert len(series) <= 1, series
    return series[0][1] if series else None


def failed(report):
    """The requests of a load that failed, so that an assertion shows how."""
    return [outcome for outcome in report.outcomes if outcome.status != 200]


class Operator(Background):
    """`edgeplace run` as a process of its own."""

    def __init__(self, arguments, environment, log_path):
        super().__init__(["run", *arguments], log_path, environment | {"PYTHONUNBUFFERED": "1"})
