"""Which apps a change can matter to, so that the others are left alone."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from edgeplace.observe.mirror import Change
from edgeplace.snapshot.base import Key
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.snapshot.nodes import Node
from edgeplace.snapshot.pods import Pod, WorkloadKey
from edgeplace.snapshot.readings import Readings
from edgeplace.snapshot.resources import AppGraph, EdgeSite, EnergyBudget
from edgeplace.snapshot.workloads import Job, Workload


@dataclass
class Affected:
    directly: set[Key] = field(default_factory=set)
    perhaps: set[Key] = field(default_factory=set)
    """They may now have a better plan, which can wait its turn."""


def affected_by(changes: Iterable[Change], snapshot: Snapshot) -> Affected:
    by_workload: dict[WorkloadKey | None, set[Key]] = defaultdict(set)
    by_node: dict[str, set[Key]] = defaultdict(set)
    routed, stuck = set(), set()
    for key, app in snapshot.apps.items():
        if not app.problems:
            for ref in app.workload_refs.values():
                by_workload[ref].add(key)
            if any(service.route for service in app.spec.services):
                routed.add(key)
        for service in app.status.services:
            for node in (*service.nodes, *service.running_on):
                by_node[node].add(key)
        if not (ready := app.status.condition("Ready")) or ready.reason not in ("Ready", "Moving"):
            stuck.add(key)

    found = Affected()
    for change in changes:
        record = change.after or change.before
        neighbours = (key for key in snapshot.apps if record and key.namespace == record.namespace)
        match record:
            case AppGraph():
                found.directly.add(record.key)
                found.perhaps |= stuck if _spec_changed(change) else set()
            case Workload():
                found.directly |= by_workload[record.ref]
            case Pod():
                found.directly |= by_workload[record.workload]
                found.perhaps |= stuck if change.after is None or record.finished else set()
            case Node():
                found.directly |= by_node[record.name]
                found.perhaps.update(snapshot.apps if _opens_up(change) else stuck)
            case EdgeSite():
                found.perhaps.update(snapshot.apps if _spec_changed(change) else ())
            case EnergyBudget():
                found.perhaps.update(neighbours if _spec_changed(change) else ())
            case Job():
                pass  # Every pass looks at the Jobs.
            case _ if change.kind in ("DestinationRule", "VirtualService"):
                owner = getattr(getattr(record, "record", None), "app", None)
                found.directly |= {Key(record.namespace, owner)} if record and owner else routed
            case _:
                found.perhaps.update(neighbours if record and record.namespace else stuck)
    return found


def affected_by_readings(before: Readings, after: Readings, snapshot: Snapshot) -> set[Key]:
    def shared(readings: Readings) -> object:
        busy = {node: round(share, 1) for node, share in readings.busy.items()}
        return (
            readings.failure,
            busy,
            readings.frequency,
            readings.power,
            readings.round_trips,
            readings.supplies,
        )

    if shared(before) != shared(after):
        return set(snapshot.apps)
    services = before.calls.keys() | after.calls.keys()
    namespaces = {key.namespace for key in services if before.calls.get(key) != after.calls.get(key)}
    return {key for key in snapshot.apps if key.namespace in namespaces}


def _spec_changed(change: Change) -> bool:
    return getattr(change.before, "generation", None) != getattr(change.after, "generation", None)


def _opens_up(change: Change) -> bool:
    """Whether pods may now go where they could not. A node that is lost is news only to those on it."""
    before, after = change.before, change.after
    if not isinstance(after, Node) or not after.ready or after.cordoned:
        return False
    if not isinstance(before, Node) or not before.ready or before.cordoned:
        return True
    return (before.labels, before.taints, before.allocatable) != (
        after.labels,
        after.taints,
        after.allocatable,
    )
