"""What admission needs of the cluster, kept up to date change by change, so that a review scans nothing."""

from collections import defaultdict
from typing import NamedTuple, TypeVar

from edgeplace.api.status import PodPin
from edgeplace.cluster.topology import site_of
from edgeplace.scheduling.mechanisms.pods import pinned_workload
from edgeplace.snapshot.base import Key, Record
from edgeplace.snapshot.nodes import Node
from edgeplace.snapshot.pods import Pod, WorkloadKey
from edgeplace.snapshot.resources import AppGraph, EdgeSite

Group = TypeVar("Group")


class Pinned(NamedTuple):
    app: AppGraph
    pin: PodPin


class Index:
    def __init__(self) -> None:
        self.pins: dict[WorkloadKey, Pinned] = {}
        self.nodes: dict[str, Node] = {}
        self.pods_on: dict[str, dict[Key, Pod]] = defaultdict(dict)
        self.pods_of: dict[WorkloadKey, dict[Key, Pod]] = defaultdict(dict)
        self._sites: dict[str, EdgeSite] = {}
        self._cloud: list[str] | None = None

    def replace(self, before: Record | None, after: Record | None) -> None:
        if before is not None:
            self._remove(before)
        if after is not None:
            self._add(after)
        if _bearing_on_cloud(before) != _bearing_on_cloud(after):
            self._cloud = None

    def _remove(self, record: Record) -> None:
        match record:
            case Pod():
                _drop(self.pods_on, record.place, record.key)
                _drop(self.pods_of, record.workload, record.key)
            case AppGraph():
                for ref in _pins_of(record):
                    if ref in self.pins and self.pins[ref].app.key == record.key:
                        del self.pins[ref]
            case Node():
                self.nodes.pop(record.name, None)
            case EdgeSite():
                self._sites.pop(record.name, None)

    def _add(self, record: Record) -> None:
        match record:
            case Pod() if not record.finished:
                if record.place:
                    self.pods_on[record.place][record.key] = record
                if record.workload:
                    self.pods_of[record.workload][record.key] = record
            case AppGraph() if record.deleted is None and (record.problems or record.enforced):
                self.pins |= {ref: Pinned(record, pin) for ref, pin in _pins_of(record).items()}
            case Node():
                self.nodes[record.name] = record
            case EdgeSite():
                self._sites[record.name] = record

    @property
    def cloud_hostnames(self) -> list[str]:
        if self._cloud is None:
            sites = {name: self._sites[name].spec_or_defaults for name in sorted(self._sites)}
            clouds = {name for name, site in sites.items() if site.tier == "Cloud"}
            nodes = self.nodes.values() if clouds else ()
            self._cloud = sorted({node.hostname for node in nodes if site_of(node, sites) in clouds})
        return self._cloud


def _bearing_on_cloud(record: Record | None) -> object:
    """Statuses change often, and must not have a review look at every node again."""
    if isinstance(record, EdgeSite):
        return record.spec_or_defaults
    return (record.name, record.labels) if isinstance(record, Node) else None


def _pins_of(app: AppGraph) -> dict[WorkloadKey, PodPin]:
    return {pinned_workload(s.pin, app.namespace): s.pin for s in app.status.services if s.pin}


def _drop(index: dict[Group, dict[Key, Pod]], group: Group | None, key: Key) -> None:
    if group is not None and group in index:
        index[group].pop(key, None)
        if not index[group]:
            del index[group]
