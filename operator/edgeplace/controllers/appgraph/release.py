"""Undoing an app's writes, from the records that were saved with them."""

from collections.abc import Collection
from dataclasses import dataclass

from edgeplace.controllers.appgraph.routing.edits import undo
from edgeplace.controllers.appgraph.routing.subsets import PROPAGATION
from edgeplace.plan.writes import Write, guarded
from edgeplace.scheduling import pod_edits
from edgeplace.scheduling.pinning import unpin_write
from edgeplace.snapshot.base import Key
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.snapshot.istio import ROUTING_ANNOTATION, IstioObject
from edgeplace.snapshot.pods import Pod
from edgeplace.snapshot.workloads import Workload

Marked = IstioObject | Workload | Pod
"""An object that carries an app's record."""


@dataclass(frozen=True)
class Release:
    writes: tuple[Write, ...]
    done: bool
    """Whether nothing is left once these writes are made."""


def marked_objects(snapshot: Snapshot) -> dict[Key, list[Marked]]:
    """By app, what carries its record, in the order to undo it: routes, rules, workloads, then pods."""
    marked: dict[Key, list[Marked]] = {}
    objects: list[Marked] = [
        *snapshot.virtual_services.values(),
        *snapshot.destination_rules.values(),
        *snapshot.workloads.values(),
        *(pod for pod in snapshot.pods.values() if pod.annotations and pod.deleted is None),
    ]
    for item in objects:
        if item.record:
            marked.setdefault(Key(item.namespace, item.record.app), []).append(item)
    return marked


def release(marked: Collection[Marked], now: float, kept: Collection[tuple[str, Key]] = ()) -> Release:
    """Undo all of an app's `marked` objects but those that are `kept`."""
    unwanted = [item for item in marked if (item.kind, item.key) not in kept]
    routes_remain = any(item.kind == "VirtualService" for item in unwanted)
    writes, done = [], True
    for item in unwanted:
        if isinstance(item, Workload):
            writes.append(unpin_write(item))
        elif isinstance(item, Pod):
            writes.append(pod_edits.release(item))
        elif item.record and item.record.subsets and (routes_remain or item.record.retired_at is None):
            # Proxies may still route to its subsets, so they outlive the routes by a moment.
            record = item.record.model_copy(update={"retired_at": now})
            notes = {ROUTING_ANNOTATION: record.model_dump_json(by_alias=True, exclude_none=True)}
            writes.append(Write("patch", item.kind, item.key, {"metadata": guarded(item, annotations=notes)}))
            done = False
        elif item.record and item.record.subsets and now < (item.record.retired_at or 0) + PROPAGATION:
            done = False
        else:
            writes.append(undo(item))
    return Release(tuple(writes), done)
