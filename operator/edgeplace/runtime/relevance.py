"""Which apps a change can matter to, so that the others are left alone."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TypeGuard, TypeVar

from edgeplace.api.reasons import ConditionType, Reason
from edgeplace.cluster.proxies import GATEWAY_NAME
from edgeplace.cluster.topology import Topology
from edgeplace.observe.cache import Change
from edgeplace.plan.writes import alike
from edgeplace.snapshot.base import Key, Record
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.snapshot.kinds import KINDS
from edgeplace.snapshot.nodes import Node
from edgeplace.snapshot.pods import Pod, WorkloadKey
from edgeplace.snapshot.readings import Readings
from edgeplace.snapshot.resources import AppGraph, EdgeSite, EnergyBudget
from edgeplace.snapshot.workloads import Job, Workload

Subject = TypeVar("Subject")


@dataclass
class Affected:
    urgently: set[Key] = field(default_factory=set)
    """They have lost a node."""
    directly: set[Key] = field(default_factory=set)
    perhaps: set[Key] = field(default_factory=set)
    """They may now have a better plan, which can wait its turn."""
    edited: set[Key] = field(default_factory=set)
    """Their own spec has changed."""


def affected_by(changes: Iterable[Change], snapshot: Snapshot) -> Affected:
    by_workload: dict[WorkloadKey | None, set[Key]] = defaultdict(set)
    by_node: dict[str, set[Key]] = defaultdict(set)
    routed, stuck = set(), set()
    for key, app in snapshot.apps.items():
        for ref in app.workload_refs.values():
            by_workload[ref].add(key)
        if not app.problems and any(service.route for service in app.spec.services):
            routed.add(key)
        for node in _nodes_of(app):
            by_node[node].add(key)
        if _stuck(app):
            stuck.add(key)

    found = Affected()
    for change in changes:
        record = change.after or change.before
        neighbours = (key for key in snapshot.apps if record and key.namespace == record.namespace)
        match record:
            case AppGraph():
                found.directly.add(record.key)
                found.edited |= {record.key} if _spec_changed(change) else set()
                found.perhaps |= stuck if _spec_changed(change) else set()
            case Workload():
                found.directly |= by_workload[record.ref]
            case Pod():
                found.directly |= by_workload[record.workload]
                found.directly |= routed if GATEWAY_NAME in record.labels else set()
                found.perhaps |= stuck if change.after is None or record.finished else set()
            case Node():
                found.directly |= by_node[record.name]
                found.urgently |= by_node[record.name] if loses_node(change) else set()
                found.perhaps.update(snapshot.apps if _opens_up(change) else stuck)
            case EdgeSite():
                found.perhaps.update(snapshot.apps if _spec_changed(change) else ())
            case EnergyBudget():
                found.perhaps.update(neighbours if _spec_changed(change) else ())
            case Job():
                pass  # Every pass looks at the Jobs.
            case _ if change.kind == "Namespace" or KINDS[change.kind].optional:
                owner = getattr(getattr(record, "record", None), "app", None)
                found.directly |= {Key(record.namespace, owner)} if record and owner else routed
            case _:
                found.perhaps.update(neighbours if record and record.namespace else stuck)
    return found


def affected_by_readings(
    before: Readings, snapshot: Snapshot, topology: Topology, surging: Collection[Key]
) -> Affected:
    """By the step from `before` to the snapshot's readings. The `surging` apps' demand has really changed."""
    after = snapshot.readings
    if before.failure != after.failure:
        return Affected(directly=set(snapshot.apps))
    sites = {topology.site_index.get(name) for name in _changed(before.supplies, after.supplies)}
    counts = zip(_traffic(before), _traffic(after), strict=True)
    namespaces = {key.namespace for then, now in counts for key in _changed(then, now)}

    found = Affected()
    if sites or _figures(before) != _figures(after):
        found.perhaps.update(snapshot.apps)
    found.perhaps.update(key for key in snapshot.apps if key.namespace in namespaces)
    streaming = {key.namespace for key in _changed(before.streams, after.streams)}
    for key, app in snapshot.apps.items():
        nearby = sites and sites & topology.sites_of(topology.indices(_nodes_of(app)))
        # Bytes are not counted one by one, so there is no telling their noise.
        follows = key in surging or key.namespace in streaming or app.status.weights
        if nearby or (key in found.perhaps and _stuck(app)) or (key.namespace in namespaces and follows):
            found.directly.add(key)
    return found


def loses_node(change: Change) -> bool:
    return _usable(change.before) and not _usable(change.after)


def only_restates_figures(change: Change) -> bool:
    """Whether it is a status whose figures alone have changed. Deciding again would find the same."""
    before, after = change.before, change.after
    if not (isinstance(before, AppGraph) and isinstance(after, AppGraph)):
        return False
    return _intent(before) == _intent(after) and alike(before.status, after.status, drift=1.0)


def _intent(app: AppGraph) -> object:
    return app.uid, app.generation, app.annotations, app.finalizers, app.deleted


def _changed(before: Mapping[Subject, object], after: Mapping[Subject, object]) -> set[Subject]:
    return {key for key in before.keys() | after.keys() if before.get(key) != after.get(key)}


def _traffic(readings: Readings) -> tuple[Mapping[Key, object], ...]:
    return readings.calls, readings.ingress, readings.arrivals, readings.streams


def _figures(readings: Readings) -> object:
    """They only bear on a better plan, or on an app with weights, which is decided every interval anyway."""
    busy = {node: round(share, 1) for node, share in readings.busy.items()}
    used = {pod: tenths for pod, cores in readings.pod_cpu.items() if (tenths := round(cores, 1))}
    return busy, used, readings.frequency, readings.power, readings.package_floor, readings.round_trips


def _nodes_of(app: AppGraph) -> set[str]:
    return {node for service in app.status.services for node in (*service.nodes, *service.running_on)}


def _stuck(app: AppGraph) -> bool:
    ready = app.status.condition(ConditionType.READY)
    return not ready or ready.reason not in ("Ready", Reason.MOVING)


def _usable(record: Record | None) -> TypeGuard[Node]:
    return isinstance(record, Node) and record.usable


def _spec_changed(change: Change) -> bool:
    return getattr(change.before, "generation", None) != getattr(change.after, "generation", None)


def _opens_up(change: Change) -> bool:
    """Whether pods may now go where they could not. A node that is lost is news only to those on it."""
    before, after = change.before, change.after
    if not _usable(after):
        return False
    return not _usable(before) or _terms(before) != _terms(after)


def _terms(node: Node) -> object:
    return node.labels, node.taints, node.allocatable
