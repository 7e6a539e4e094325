"""Requests, counted under the names and labels of Istio's standard metrics."""

import bisect
import itertools
import json
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Self

from edgeplace_lab.sandbox.daemon.bound_pods import node_name_of
from edgeplace_lab.sandbox.manifest import Manifest, labels_of

_MILLISECONDS = (0.5, 1, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10000, 30000, 60000)
_DURATION = "istio_request_duration_milliseconds"
_LABELS = (
    "reporter",
    "namespace",
    "pod",
    "node",
    "source_workload",
    "source_workload_namespace",
    "destination_service",
    "destination_service_name",
    "destination_service_namespace",
    "destination_workload",
    "destination_workload_namespace",
    "request_protocol",
    "response_code",
    "response_flags",
)


@dataclass(frozen=True, order=True)
class Workload:
    """One end of a request."""

    namespace: str = "unknown"
    name: str = "unknown"
    pod: str = ""
    node: str = ""

    @classmethod
    def of(cls, pod: Manifest) -> Self:
        metadata = pod["metadata"]
        owner = next(
            (each for each in metadata.get("ownerReferences", []) if each.get("controller")), metadata
        )
        name = owner["name"].removesuffix(f"-{labels_of(pod).get('pod-template-hash')}")
        return cls(metadata["namespace"], name, metadata["name"], node_name_of(pod))

    @classmethod
    def from_header(cls, header: str) -> Self:
        return cls(*header.split("/")) if header.count("/") == 3 else cls()

    def header(self) -> str:
        return "/".join((self.namespace, self.name, self.pod, self.node))


@dataclass(frozen=True)
class Exchange:
    source: Workload
    service: str
    """`namespace/name`."""
    destination: Workload
    status: int
    milliseconds: int
    request_bytes: int
    response_bytes: int
    flags: str = "-"


class _Totals:
    """The series of one set of labels."""

    def __init__(self, labels: tuple[str, ...]) -> None:
        pairs = (
            f"{name}={json.dumps(text, ensure_ascii=False)}"
            for name, text in zip(_LABELS, labels, strict=True)
        )
        self._labels = ",".join(pairs)
        self._buckets = [0] * (len(_MILLISECONDS) + 1)
        self._milliseconds = self._request_bytes = self._response_bytes = 0

    def add(self, exchange: Exchange) -> None:
        self._buckets[bisect.bisect_left(_MILLISECONDS, exchange.milliseconds)] += 1
        self._milliseconds += exchange.milliseconds
        self._request_bytes += exchange.request_bytes
        self._response_bytes += exchange.response_bytes

    def lines(self) -> str:
        labels, count = self._labels, sum(self._buckets)
        buckets = zip((*_MILLISECONDS, "+Inf"), itertools.accumulate(self._buckets), strict=True)
        sums = (
            (_DURATION, self._milliseconds),
            ("istio_request_bytes", self._request_bytes),
            ("istio_response_bytes", self._response_bytes),
        )
        return "".join(
            [
                f"istio_requests_total{{{labels}}} {count}\n",
                *(f'{_DURATION}_bucket{{{labels},le="{bound}"}} {within}\n' for bound, within in buckets),
                *(
                    f"{name}_sum{{{labels}}} {total}\n{name}_count{{{labels}}} {count}\n"
                    for name, total in sums
                ),
            ]
        )


class RequestMetrics:
    """It writes its own text. prometheus_client escapes each label of each line anew at every scrape, and
    with thousands of series that holds up the requests that are being timed.
    """

    def __init__(self, is_cut_off: Callable[[str], bool] = lambda node: False) -> None:
        self._is_cut_off = is_cut_off
        self._series: dict[Workload, dict[tuple[str, ...], _Totals]] = defaultdict(dict)

    def record(self, reporter: Literal["source", "destination", "waypoint"], exchange: Exchange) -> None:
        source, destination = exchange.source, exchange.destination
        here = destination if reporter == "destination" else source
        namespace, _, service = exchange.service.partition("/")
        labels = (
            *(reporter, here.namespace, here.pod, here.node),
            *(source.name, source.namespace),
            *(f"{service}.{namespace}.svc.cluster.local", service, namespace),
            *(destination.name, destination.namespace),
            *("http", str(exchange.status), exchange.flags),
        )
        series = self._series[here]
        if labels not in series:
            series[labels] = _Totals(labels)
        series[labels].add(exchange)

    def exposition(self) -> bytes:
        scraped = (series for here, series in self._series.items() if not self._is_cut_off(here.node))
        return "".join(totals.lines() for series in scraped for totals in series.values()).encode()

    def forget_pod(self, workload: Workload) -> None:
        """A sidecar's series end with its pod."""
        self._series.pop(workload, None)

    def reset(self) -> None:
        self._series.clear()
