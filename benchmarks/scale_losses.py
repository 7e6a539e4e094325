"""How soon the operator has pods on their way to replace those of a lost node."""

import json
import statistics
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import closing

import click
from kubernetes import client
from kubernetes.watch.watch import iter_resp_lines

from benchmarks.live import Operator, machine_load
from benchmarks.scale_phases import Figures, api_of, each, wait_for_apps
from edgeplace.kube import Api
from edgeplace.snapshot.pins import PIN_ANNOTATION
from edgeplace_lab.sandbox import Sandbox
from edgeplace_lab.sandbox.manifest import Manifest, key_of, labels_of
from edgeplace_lab.sandbox.readback import is_serving


def lose_nodes(sandbox: Sandbox, operators: Sequence[Operator], count: int, mechanism: str) -> Figures:
    api, seconds, sizes = api_of(sandbox), [], []
    for turn in range(count):
        pods = list(filter(is_serving, sandbox.items("pods", namespace="")))
        ranked = Counter(sorted(pod["spec"]["nodeName"] for pod in pods)).most_common()
        # From the node with the most pods down, by even steps.
        lost, size = ranked[turn * len(ranked) // count]
        stranded = [pod for pod in pods if pod["spec"]["nodeName"] == lost]
        sizes.append(size)
        seconds.append(
            (_time_detaching if mechanism == "Pods" else _time_repinning)(sandbox, api, lost, stranded)
        )
        wait_for_apps(sandbox, operators)
    return {
        "Pods on each lost node": each(sizes, "{}"),
        "Until all are being replaced": f"{each(seconds, '{:.2f}')} s ({machine_load()})",
        "Median, worst": f"{statistics.median(seconds):.2f} s, {max(seconds):.2f} s",
    }


def _time_detaching(sandbox: Sandbox, api: Api, lost: str, pods: list[Manifest]) -> float:
    """A ReplicaSet starts a replacement as soon as a pod is deleted, or has lost its label."""

    def given_up(pod: Manifest) -> bool:
        return "pod-template-hash" not in labels_of(pod) or "deletionTimestamp" in pod["metadata"]

    return _time_loss(sandbox, api, lost, "/api/v1/pods", set(map(key_of, pods)), given_up)


def _time_repinning(sandbox: Sandbox, api: Api, lost: str, pods: list[Manifest]) -> float:
    def repinned(workload: Manifest) -> bool:
        record = workload["metadata"].get("annotations", {}).get(PIN_ANNOTATION)
        return not record or lost not in json.loads(record)["pin"]["nodes"]

    # A pod on a standby is in no pin, and losing it calls for no patch.
    names = {labels_of(pod)["app"] for pod in pods}
    workloads = (found for found in sandbox.items("deployments", namespace="") if not repinned(found))
    stranded = {key_of(found) for found in workloads if found["metadata"]["name"] in names}
    return _time_loss(sandbox, api, lost, "/apis/apps/v1/deployments", stranded, repinned)


def _time_loss(
    sandbox: Sandbox, api: Api, lost: str, path: str, stranded: set[str], rescued: Callable[[Manifest], bool]
) -> float:
    """By a watch, since polling would add to the load of the API server, and to the time."""
    version = api.request("GET", path, query={"limit": 1})["metadata"]["resourceVersion"]
    connection = client.ApiClient(api.configuration)
    query = [("watch", "true"), ("resourceVersion", version), ("timeoutSeconds", 120)]
    watch = connection.param_serialize("GET", path, query_params=query, auth_settings=["BearerToken"])
    changes = connection.call_api(*watch).response
    sandbox.stop_node(lost)
    # What the node controller would write after its grace period, which is Kubernetes' time and not ours.
    unknown = {"type": "Ready", "status": "Unknown", "reason": "NodeStatusUnknown"}
    began = time.monotonic()
    api.request("PATCH", f"/api/v1/nodes/{lost}/status", {"status": {"conditions": [unknown]}})
    with closing(changes):
        for line in iter_resp_lines(changes):
            if line and rescued(changed := json.loads(line)["object"]):
                stranded.discard(key_of(changed))
            if not stranded:
                return time.monotonic() - began
    raise click.ClickException(f"these were never moved off {lost}: {sorted(stranded)}")
