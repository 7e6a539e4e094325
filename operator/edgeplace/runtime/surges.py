"""Tells a change in an app's demand from the noise of counting its requests."""

from collections import defaultdict

from edgeplace.cluster.topology import Topology
from edgeplace.snapshot.base import Key
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.snapshot.readings import within_noise

_Count = tuple[Key, str, int | None]
"""A Service or a workload, the kind of proxy that counts its requests, and the site where they start."""


class Surges:
    def __init__(self) -> None:
        self._rates: dict[_Count, float] = {}
        """Each as it was when it last changed, so that a slow drift adds up to a change too."""

    def apps(self, snapshot: Snapshot, topology: Topology) -> set[Key]:
        """Those whose demand has risen, fallen or moved since they were last named."""
        rates, window = _rates(snapshot, topology), snapshot.readings.window
        changed = {
            count
            for count in rates.keys() | self._rates.keys()
            if not within_noise(rates.get(count, 0.0), self._rates.get(count, 0.0), window)
        }
        kept = {count: rate for count, rate in self._rates.items() if count not in changed}
        self._rates = kept | {count: rates[count] for count in changed & rates.keys()}

        owners: dict[Key, set[Key]] = defaultdict(set)
        for key, app in snapshot.apps.items() if changed else ():
            for ref in app.workload_refs.values():
                owners[Key(ref.namespace, ref.name)].add(key)
        subjects = {subject for subject, _, _ in changed}
        # A Service of another name may stand before any workload of its namespace.
        namespaces = {subject.namespace for subject in subjects - owners.keys()}
        named = {app for subject in subjects for app in owners.get(subject, ())}
        return named | {key for key in snapshot.apps if key.namespace in namespaces}


def _rates(snapshot: Snapshot, topology: Topology) -> dict[_Count, float]:
    readings, rates = snapshot.readings, defaultdict[_Count, float](float)
    counters = {"caller": readings.calls, "ingress": readings.ingress, "callee": readings.arrivals}
    for counter, by_subject in counters.items():
        for subject, calls in by_subject.items():
            for call in calls:
                node = topology.node_index.get(call.node)
                rates[subject, counter, None if node is None else topology.site_of.item(node)] += call.rate
    return rates
