"""How long the webhook takes while the solver works, as the operator, the API server and a client see it."""

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import cycle, islice

import click
import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.live import Operator, manifest, until
from benchmarks.scale_cluster import Fleet
from benchmarks.scale_phases import Figures, api_of
from edgeplace.api import GROUP
from edgeplace.kube import Api
from edgeplace.snapshot.pod_record import POD_ANNOTATION
from edgeplace_lab.sandbox import Sandbox
from edgeplace_lab.sandbox.manifest import Manifest

_TARGET = 0.02
_A_SECOND = 40
_BATCH = 20
_SOLVES_WAITING = 8
_HISTOGRAM = "apiserver_admission_webhook_admission_duration_seconds_bucket"


def time_admissions(sandbox: Sandbox, operators: Sequence[Operator], cluster: Fleet, count: int) -> Figures:
    """Dry runs of the apps' pods, while new AppGraphs that only recommend keep the solver busy."""
    if not count:
        return {}
    api, seconds = api_of(sandbox), list[float]()
    pods = cycle([_pod_like(pod) for pod in sandbox.items("pods", "pod-template-hash", namespace="")])
    questions, asked = _questions(cluster), 0

    def solving(figure: str) -> float:
        return sum(operator.total(f"edgeplace_solve_duration_seconds_{figure}") for operator in operators)

    def keep_solver_busy() -> None:
        nonlocal asked
        for graph in islice(questions, max(_SOLVES_WAITING + round(solving("count") - solved) - asked, 0)):
            path = f"/apis/{graph['apiVersion']}/namespaces/{graph['metadata']['namespace']}/appgraphs"
            api.request("POST", path, graph)
            asked += 1

    earlier, solved = _api_servers_counts(sandbox), solving("count")
    keep_solver_busy()
    until("a solve", lambda: solving("count") > solved, operators, interval=0.1)
    began, worked, own = time.monotonic(), solving("sum"), _operators_counts(operators)
    while len(seconds) < count:
        keep_solver_busy()
        seconds += [_admit(api, pod) for pod in islice(pods, _BATCH)]
    busy = (solving("sum") - worked) / (time.monotonic() - began)

    own = _operators_counts(operators) - own

    median, high = np.percentile(seconds, [50, 99]) * 1e3
    return {
        "Dry runs, and the share of their time that a solve ran": f"{len(seconds)}, {busy:.0%}",
        "Inside the operator: under 20 ms": f"{own[str(_TARGET)] / own['+Inf']:.1%}",
        "As a client: median, p99": f"{median:.1f} ms, {high:.1f} ms",
        "As a client: under 20 ms": f"{np.mean(np.less(seconds, _TARGET)):.1%}",
        "As the API server: under 5, 25, 100 ms": _shares(_api_servers_counts(sandbox) - earlier),
        "The same for the real pods before": f"{_shares(earlier)}, of {earlier['+Inf']}",
    }


def _questions(cluster: Fleet) -> Iterator[Manifest]:
    for number, app in enumerate(cycle(cluster.apps)):
        graph = app.graph("Pods")
        yield manifest(
            "AppGraph", f"question-{number}", app.namespace, spec=graph["spec"] | {"mode": "Recommend"}
        )


def _pod_like(pod: Manifest) -> Manifest:
    """What its ReplicaSet would send for one more."""
    metadata = {
        name: pod["metadata"][name] for name in ("namespace", "generateName", "labels", "ownerReferences")
    }
    containers = [
        {name: each[name] for name in ("name", "image", "resources")} for each in pod["spec"]["containers"]
    ]
    return {"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": {"containers": containers}}


def _admit(api: Api, pod: Manifest) -> float:
    """The whole request, so the API server's own work is in it too."""
    began = time.perf_counter()
    made = api.request(
        "POST", f"/api/v1/namespaces/{pod['metadata']['namespace']}/pods", pod, {"dryRun": "All"}
    )
    seconds = time.perf_counter() - began
    if POD_ANNOTATION not in made["metadata"].get("annotations", {}):
        raise click.ClickException(f"the webhook did not place {made['metadata']['name']}")
    time.sleep(max(1 / _A_SECOND - seconds, 0))
    return seconds


def _operators_counts(operators: Sequence[Operator]) -> Counter[str]:
    """Reviews from first byte to answer, by the bound in seconds that they were within."""
    counts = Counter[str]()
    for operator in operators:
        for labels, count in operator.samples("edgeplace_admission_duration_seconds_bucket"):
            counts[labels["le"]] += round(count)
    return counts


def _api_servers_counts(sandbox: Sandbox) -> Counter[str]:
    """Its calls to the webhook for pods, by the bound in seconds that they were within."""
    lines = sandbox.kubectl("get", "--raw", "/metrics").stdout.splitlines(keepends=True)
    counts = Counter[str]()
    for family in text_string_to_metric_families(
        "".join(line for line in lines if line.startswith(_HISTOGRAM))
    ):
        for sample in family.samples:
            if sample.labels["name"] == f"pods.{GROUP}":
                counts[sample.labels["le"]] += round(sample.value)
    return counts


def _shares(counts: Counter[str]) -> str:
    return ", ".join(f"{counts[bound] / counts['+Inf']:.1%}" for bound in ("0.005", "0.025", "0.1"))
