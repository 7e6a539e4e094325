"""Faults in what a well-formed AppGraph refers to."""

from collections.abc import Iterator

import numpy as np

from edgeplace.api.base import Problem
from edgeplace.api.reasons import Reason
from edgeplace.cluster.sites import unknown_site
from edgeplace.cluster.view import ClusterView
from edgeplace.snapshot.resources import AppGraph
from edgeplace.suggest import did_you_mean


def reference_problems(app: AppGraph, cluster: ClusterView) -> Iterator[Problem]:
    workloads, topology = cluster.snapshot.workloads, cluster.topology
    for i, ref in enumerate(app.workload_refs.values()):
        field, manager = f"spec.services[{i}].workload", cluster.managers.get(ref)
        if ref not in workloads:
            known = [other.name for other in workloads if other[:2] == ref[:2]]
            message = (
                f"namespace {ref.namespace} has no {ref.kind} {ref.name!r}{did_you_mean(ref.name, known)}"
            )
            yield Problem(field, message, Reason.WORKLOAD_NOT_FOUND)
        elif app.enforced and manager != app.key:
            yield Problem(
                field, f"the older AppGraph {manager} manages {ref.kind} {ref.name}", Reason.WORKLOAD_CONFLICT
            )

    ends = {f"spec.sources[{i}].site": source.site for i, source in enumerate(app.spec.sources)}
    ends |= {f"spec.sinks[{i}].site": sink.site for i, sink in enumerate(app.spec.sinks)}
    first = app.spec.sources[0].site
    for field, name in ends.items():
        if name not in topology.site_index:
            yield Problem(field, unknown_site(name, topology), Reason.UNKNOWN_SITE)
            continue
        reach = np.isfinite(topology.network.latency[topology.site_index[name]])
        if (site := cluster.snapshot.sites.get(name)) and site.problems:
            yield Problem(field, f"EdgeSite {name} is invalid: {site.problems[0]}", Reason.INVALID_SITE)
        elif topology.nodes and not reach[topology.site_of].any():
            message = f"site {name!r} is unreachable: it has no nodes, and no link leads to any"
            yield Problem(field, message, Reason.UNREACHABLE_SITE)
        elif first in topology.site_index and not reach[topology.site_index[first]]:
            message = f"site {name!r} is unreachable from site {first!r}: no links join them"
            yield Problem(field, message, Reason.UNREACHABLE_SITE)
