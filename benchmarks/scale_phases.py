"""What the phases of the scale benchmark share."""

import json
from collections.abc import Iterable, Sequence
from itertools import islice

from kubernetes import client, config

from benchmarks.live import Operator, until
from edgeplace.kube import Api
from edgeplace_lab.sandbox import Sandbox
from edgeplace_lab.sandbox.manifest import Manifest, is_true

Figures = dict[str, str]

PATIENCE = 3600
_BATCH = 500


def create(sandbox: Sandbox, objects: Iterable[Manifest]) -> None:
    remaining = iter(objects)
    while items := list(islice(remaining, _BATCH)):
        batch = {"apiVersion": "v1", "kind": "List", "items": items}
        sandbox.kubectl("create", "--validate=false", "-f", "-", stdin=json.dumps(batch))


def wait_for_apps(sandbox: Sandbox, operators: Sequence[Operator]) -> list[Manifest]:
    def all_ready() -> list[Manifest] | None:
        graphs = sandbox.items("appgraphs", namespace="")
        return graphs if all(is_true(graph, "Ready") for graph in graphs) else None

    return until("every app to be Ready", all_ready, operators, seconds=PATIENCE, interval=3)


def api_of(sandbox: Sandbox) -> Api:
    """For requests that are timed, where kubectl's start-up would be timed too."""
    configuration = client.Configuration()
    config.load_kube_config(str(sandbox.kubeconfig), client_configuration=configuration)
    return Api(configuration)


def each(values: Iterable[float], form: str) -> str:
    return ", ".join(map(form.format, values))
