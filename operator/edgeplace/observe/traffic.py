"""From the series of Istio's proxies and of ingress controllers to readings of requests."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from edgeplace.observe.finder import NodeFinder, key_in
from edgeplace.observe.ingress import Backends, backend_in
from edgeplace.observe.prometheus import Labels, Rows
from edgeplace.snapshot.base import Key
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.snapshot.readings import Calls, Served, Stream
from edgeplace_solvers.arrays import Floats

T = TypeVar("T")
_Identity = frozenset[tuple[str, str]]

_CALLER = ("source_workload_namespace", "source_workload")
_SERVICE = ("destination_service_namespace", "destination_service_name")
_WORKLOAD = ("destination_workload_namespace", "destination_workload")


class Traffic:
    def __init__(self, results: Mapping[str, Rows], snapshot: Snapshot, finder: NodeFinder) -> None:
        self._results, self._snapshot, self._finder = results, snapshot, finder

    def calls(self) -> dict[Key, tuple[Calls, ...]]:
        details = self._details("callMilliseconds", "requestBytes", "responseBytes")
        found = defaultdict(list)
        for labels, rate in self._rates("callRate"):
            if node := self._finder.proxy(labels):
                call = Calls(key_in(labels, *_CALLER), node, rate, *details(labels))
                found[key_in(labels, *_SERVICE)].append(call)
        details = self._details("waypointMilliseconds", "waypointRequestBytes", "waypointResponseBytes")
        for labels, rate in self._rates("waypointRate"):
            node = self._finder.proxy(labels) or ""
            call = Calls(key_in(labels, *_CALLER), node, rate, *details(labels), counted_by="waypoint")
            found[key_in(labels, *_SERVICE)].append(call)
        for service in self.streaming(_SERVICE) & found.keys():
            found[service] = [replace(call, seconds=None) for call in found[service]]
        return _frozen(found)

    def streaming(self, end: tuple[str, str] = _WORKLOAD) -> frozenset[Key]:
        """The workloads, or the Services, that serve gRPC streams."""
        return frozenset(key_in(labels, *end) for labels, _ in self._results["streamedMessageRate"])

    def arrivals(self) -> dict[Key, tuple[Calls, ...]]:
        """They have no latency, since the callee's proxy cannot time the way there and back."""
        sizes = self._details("arrivalRequestBytes", "arrivalResponseBytes")
        found = defaultdict(list)
        for labels, rate in self._rates("arrivalRate"):
            call = Calls(key_in(labels, *_CALLER), "", rate, None, *sizes(labels))
            found[key_in(labels, *_WORKLOAD)].append(call)
        return _frozen(found)

    def ingress(self) -> tuple[dict[Key, tuple[Calls, ...]], tuple[str, ...]]:
        """And the backends with requests that match no Service."""
        details = self._details("ingressMilliseconds", "ingressRequestBytes", "ingressResponseBytes")
        rows = self._results["ingressRate"]
        backends, unmatched = Backends(self._snapshot, (labels for labels, _ in rows)), set()
        found: dict[tuple[Key, str, object], Calls] = {}
        for labels, rate in rows:
            backend, service = backend_in(labels), backends.service(labels)
            if service is None:
                # ingress-nginx writes a dash for a request that matched no Ingress.
                if rate and backend.strip("-") and not backend.endswith("@internal"):
                    unmatched.add(backend)
                continue
            key = key_in(labels, "controller_namespace", "controller_pod")
            key = key if key.name else key_in(labels, "namespace", "pod")
            pod = self._snapshot.pods.get(key)
            caller = Key(pod.namespace, pod.workload.name) if pod and pod.workload else key
            node = self._finder.named(labels.get("node")) or self._finder.named(pod.node if pod else None)
            # Two scrape jobs may label one controller differently.
            same = service, backend, key if key.name else labels.get("instance")
            if same not in found or rate > found[same].rate:
                found[same] = Calls(caller, node or "", rate, *details(labels))
        by_service = defaultdict(list)
        for (service, _, _), call in found.items():
            by_service[service].append(call)
        return _frozen(by_service), tuple(sorted(unmatched))

    def streams(self) -> dict[Key, tuple[Stream, ...]]:
        replies = self._details("tcpResponseByteRate")
        found = defaultdict(list)
        for labels, inbound in self._rates("tcpRequestByteRate"):
            node = self._finder.proxy(labels) if labels.get("reporter", "source") == "source" else ""
            if node is not None:
                stream = Stream(key_in(labels, *_CALLER), node, inbound, *replies(labels))
                found[key_in(labels, *_WORKLOAD)].append(stream)
        return _frozen(found)

    def served(self) -> dict[Key, tuple[Served, ...]]:
        times, streaming = self._details("servedMilliseconds"), self.streaming()
        samples: dict[Key, dict[str, list[tuple[float, float]]]] = {}
        for labels, rate in self._rates("servedRate"):
            if node := self._finder.proxy(labels):
                by_node = samples.setdefault(key := key_in(labels, *_WORKLOAD), {})
                if rate and key not in streaming and (seconds := times(labels)[0]) is not None:
                    by_node.setdefault(node, []).append((rate, seconds))

        def merged(node: str, pairs: list[tuple[float, float]]) -> Served:
            total = sum(rate for rate, _ in pairs)
            return Served(node, total, sum(rate * seconds for rate, seconds in pairs) / total)

        return {key: tuple(merged(*item) for item in by_node.items()) for key, by_node in samples.items()}

    def _rates(self, query: str) -> Iterator[tuple[Labels, float]]:
        """One row for each proxy, though two jobs scrape it and only one of them adds `node`."""
        distinct: dict[_Identity, tuple[Labels, float]] = {}
        for labels, rate in self._results[query]:
            identity = _without(labels, "job", "node") if "pod" in labels else _without(labels, "job")
            if identity not in distinct or rate > distinct[identity][1]:
                distinct[identity] = labels, rate
        return iter(distinct.values())

    def _details(self, *queries: str) -> Callable[[Labels], list[float | None]]:
        """Looks up what these queries say of a rate's row, with times in seconds."""
        tables: list[dict[_Identity, float]] = [{} for _ in queries]
        for query, table in zip(queries, tables, strict=True):
            for labels, value in self._results[query]:
                table[_without(labels, "job")] = value / 1000 if query.endswith("Milliseconds") else value

        def look_up(labels: Labels) -> list[float | None]:
            identity = _without(labels, "job")
            return [table.get(identity) for table in tables]

        return look_up


def past_rates(
    rows: Sequence[tuple[Labels, tuple[float, ...]]], snapshot: Snapshot
) -> dict[Key, tuple[float, ...]]:
    """By Service, from `history_query`. Where several proxies or jobs count it, the highest count stands."""
    backends = Backends(snapshot, (labels for labels, _ in rows))
    counts: dict[Key, dict[tuple[str, str | None], Floats]] = defaultdict(dict)
    for labels, rates in rows:
        key: Key | None
        if _SERVICE[1] in labels:
            counter, key = "caller", key_in(labels, *_SERVICE)
        elif _WORKLOAD[1] in labels:
            counter, key = "callee", key_in(labels, *_WORKLOAD)
        else:
            counter, key = "ingress", backends.service(labels)
        if key:
            whose, now = (counter, labels.get("job")), np.array(rates)
            so_far = counts[key].get(whose, np.nan)
            counts[key][whose] = np.where(np.isnan(so_far), now, so_far + np.nan_to_num(now))
    return {key: tuple(np.fmax.reduce(list(each.values())).tolist()) for key, each in counts.items()}


def _without(labels: Labels, *names: str) -> _Identity:
    rest = labels.copy()
    for name in names:
        rest.pop(name, None)
    return frozenset(rest.items())


def _frozen(lists: Mapping[Key, list[T]]) -> dict[Key, tuple[T, ...]]:
    return {key: tuple(items) for key, items in lists.items()}
