"""The Node controller. It tells each node's agent the frequency that the apps there need."""

from collections.abc import Mapping

from edgeplace.api.online import OnlineStatus
from edgeplace.cluster.view import ClusterView
from edgeplace.plan.writes import Write
from edgeplace.snapshot.base import Key
from edgeplace.snapshot.frequency import Cap, CapReport

LIFETIME = 1800
"""Seconds. It is renewed halfway, so a steady node gets four writes an hour."""


def reconcile(cluster: ClusterView, statuses: Mapping[Key, OnlineStatus | None]) -> list[Write]:
    """`statuses` has every app of the snapshot, as this pass leaves it."""
    topology, writes = cluster.topology, []
    needs = _needs(cluster, statuses) if any(site.frequency_scaling for site in topology.sites) else {}
    for node, site in zip(topology.nodes, topology.site_of, strict=True):
        ratio = needs.get(node.name, 1.0) if topology.sites[site].frequency_scaling else 1.0
        if ratio < 1 and not ((report := CapReport.read(node.annotations)) and report.unavailable):
            cap = Cap.read(node.annotations)
            if cap is None or abs(cap.ratio - ratio) > 1e-6 or cap.until - cluster.now <= LIFETIME / 2:
                fresh = Cap(ratio=round(ratio, 4), until=int(cluster.now) + LIFETIME)
                writes.append(Write("patch", "Node", node.key, Cap.patch(fresh)))
        elif Cap.annotation in node.annotations:
            writes.append(Write("patch", "Node", node.key, Cap.patch(None)))
    return writes


def _needs(cluster: ClusterView, statuses: Mapping[Key, OnlineStatus | None]) -> dict[str, float]:
    """By node: the highest ratio of any app that runs there, or is about to."""
    needs: dict[str, float] = {}
    for key, app in cluster.snapshot.apps.items():
        online = statuses.get(key)
        asked = online.frequency if online and app.enforced else {}
        for service in app.status.services:
            for node in (*service.running_on, *(service.nodes if app.enforced else ())):
                needs[node] = max(needs.get(node, 0.0), asked.get(node, 1.0))
        for node, ratio in asked.items():
            needs[node] = max(needs.get(node, 0.0), ratio)
    return needs
