"""The checks on an AppGraph's shape. The API server can only make some of them."""

from collections.abc import Iterator

import networkx as nx

from edgeplace.api.appgraph import AppGraphSpec
from edgeplace.api.base import Problem
from edgeplace.api.reasons import Reason
from edgeplace.suggest import did_you_mean


def graph_problems(spec: AppGraphSpec) -> Iterator[Problem]:
    yield from _repeats(spec)
    if spec.pattern == "Calls" and spec.sinks:
        yield Problem("spec.sinks", "only a Pipeline has sinks: in Calls, responses return to the source")
    yield from _dangling_flows(spec)

    graph: nx.DiGraph[str] = nx.DiGraph((flow.tail, flow.head) for flow in spec.flows)
    if not nx.is_directed_acyclic_graph(graph):
        cycle = [edge[0] for edge in nx.find_cycle(graph)]
        yield Problem("spec.flows", f"they form a cycle: {' -> '.join([*cycle, cycle[0]])}", Reason.CYCLE)


def _repeats(spec: AppGraphSpec) -> Iterator[Problem]:
    services = list(enumerate(spec.services))
    sizes = {"services": len(spec.services), "sources": len(spec.sources), "sinks": len(spec.sinks)}
    name_fields = [f"spec.{key}[{i}].name" for key, size in sizes.items() for i in range(size)]
    unique = (
        list(zip(name_fields, spec.vertex_names, strict=True)),
        [(f"spec.services[{i}].workload", f"{s.workload.kind}/{s.workload_name}") for i, s in services],
        [(f"spec.services[{i}].route", s.routed_service) for i, s in services if s.routed_service],
    )
    for fields in unique:
        first: dict[str, str] = {}
        for field, value in fields:
            if first.setdefault(value, field) != field:
                yield Problem(field, f"{value!r} is already used by {first[value]}")


def _dangling_flows(spec: AppGraphSpec) -> Iterator[Problem]:
    services = {service.name for service in spec.services}
    tails = services | {source.name for source in spec.sources}
    heads = services | {sink.name for sink in spec.sinks}
    for i, flow in enumerate(spec.flows):
        ends = (("from", flow.tail, tails, "source"), ("to", flow.head, heads, "sink"))
        for key, name, known, other in ends:
            if name not in known:
                message = f"no service or {other} is named {name!r}{did_you_mean(name, known)}"
                yield Problem(f"spec.flows[{i}].{key}", message, Reason.UNKNOWN_NAME)
