"""From chosen nodes to a pin in a pod template, and from that pin to a write."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edgeplace.cluster.topology import Topology
from edgeplace.plan.writes import Event, Handover, Write, guarded, merge_patch
from edgeplace.snapshot.base import Json
from edgeplace.snapshot.nodes import HOSTNAME, REGION, ZONE
from edgeplace.snapshot.pins import PIN_ANNOTATION, Pin, PinRecord
from edgeplace.snapshot.pods import REVISION_LABELS
from edgeplace.snapshot.workloads import Templated, Workload
from edgeplace_solvers.arrays import Floats

_STANDBYS = 2
_PREFERENCE = 100


def pick_standbys(chosen: Sequence[int], spaces: Floats, topology: Topology) -> tuple[int, ...]:
    """`spaces` is how many of the pods each node would take. Nearer nodes come first, then emptier ones."""
    sites = sorted(topology.sites_of(chosen))
    distance = topology.network.latency[sites[0], topology.site_of]
    usable = (spaces > 0) & np.isfinite(distance)
    usable[list(chosen)] = False
    ranked = np.lexsort((-spaces, distance))
    ranked = ranked[usable[ranked]]
    homes = topology.site_of[ranked]
    local = [int(node) for site in sites for node in ranked[homes == site][:1]]
    if len(sites) > 1:
        # Under a spread, a standby at another site would draw replicas there.
        return tuple(sorted(local))
    away = ranked[homes != sites[0]][:1].tolist()
    return tuple(sorted(list(dict.fromkeys([*local, *away, *ranked[:_STANDBYS].tolist()]))[:_STANDBYS]))


def make_pin(workload: Templated, chosen: Sequence[int], standbys: Sequence[int], topology: Topology) -> Pin:
    def pin(weight: int, prefers: bool) -> Pin:
        preferred = {"weight": weight, "preference": {"matchExpressions": [_on(chosen, topology)]}}
        return Pin(
            nodes=topology.names(chosen),
            standbys=topology.names(standbys),
            required=_on([*chosen, *standbys], topology),
            preferred=preferred if prefers else None,
            spread=_spread(workload, [*chosen, *standbys], topology)
            if len(topology.sites_of(chosen)) > 1
            else None,
            node_spread=_node_spread(workload, chosen),
        )

    # To call pods back from a standby, or to part them, even the same pin must change the template.
    first, before = pin(_PREFERENCE, prefers=bool(standbys)), workload.pin
    repeats = before is not None and (before.required, before.preferred) == (first.required, first.preferred)
    return pin(_PREFERENCE - 1, prefers=True) if repeats else first


def widened(pin: Pin, nodes: Sequence[int], topology: Topology, prefers: bool) -> Pin:
    """All of `nodes` stand by, at whatever site. It `prefers` the chosen ones still, or does not."""
    standbys = tuple(name for name in topology.names(nodes) if name not in pin.nodes)
    required, preferred = (
        _on([*topology.indices(pin.nodes), *nodes], topology),
        pin.preferred if prefers else None,
    )
    return pin.model_copy(
        update={"standbys": standbys, "required": required, "preferred": preferred, "spread": None}
    )


def _on(nodes: Sequence[int], topology: Topology) -> Json:
    return {"key": HOSTNAME, "operator": "In", "values": sorted({topology.nodes[n].hostname for n in nodes})}


def _spread(workload: Templated, nodes: Sequence[int], topology: Topology) -> Json | None:
    if not isinstance(workload, Workload):
        return None
    sites = topology.sites_of(nodes)

    def tells_sites_apart(key: str) -> bool:
        pairs = {(int(topology.site_of[node]), topology.nodes[node].labels.get(key)) for node in nodes}
        return len(pairs) == len(sites) == len({value for _, value in pairs} - {None})

    keys = [ZONE, *(key for site in sorted(sites) for key in topology.sites[site].node_selector), REGION]
    return _even(workload, next(filter(tells_sites_apart, keys), HOSTNAME), 1, "DoNotSchedule")


def _node_spread(workload: Templated, chosen: Sequence[int]) -> Json | None:
    """It only scores. A required one would count a full standby as empty, and hold up a scale-up."""
    if not isinstance(workload, Workload) or len(set(chosen)) < 2:
        return None
    # The API server refuses a second constraint of the same kind, and the user's serves as well.
    if any(spread.topology_key == HOSTNAME for spread in workload.users_pod_spec.topology_spread_constraints):
        return None
    # A wider skew scores more gently. Once every chosen node has a pod, an empty standby must not win.
    most = max(map(chosen.count, chosen))
    return _even(workload, HOSTNAME, 1 if most == 1 else 2 * most, "ScheduleAnyway")


def _even(workload: Workload, key: str, skew: int, when_unsatisfiable: str) -> Json:
    """A spread of one revision's pods, so that those being replaced do not count."""
    return {
        "maxSkew": skew,
        "topologyKey": key,
        "whenUnsatisfiable": when_unsatisfiable,
        "labelSelector": workload.selector.model_dump(mode="json", by_alias=True, exclude_defaults=True),
        "matchLabelKeys": [REVISION_LABELS[workload.kind]],
        "nodeTaintsPolicy": "Honor",
    }


def pin_write(
    workload: Templated, app: str, pin: Pin, now: float, events: Sequence[Event] = (), reversible: bool = True
) -> Write:
    """The user's rules are saved in the write that changes them, so no crash can lose them."""
    record = PinRecord(
        app=app,
        pin=pin,
        original=workload.users_rules,
        written_at=now,
        template=workload.template_digest,
        previous=workload.pin if reversible else None,
    )
    return _record_write(workload, record, events)


def widen_write(workload: Templated, app: str, pin: Pin, now: float, events: Sequence[Event]) -> Write:
    record = PinRecord(app=app, pin=pin, original=workload.users_rules, written_at=now)
    return _record_write(workload, record, events)


def _record_write(workload: Templated, record: PinRecord, events: Sequence[Event]) -> Write:
    record = record.model_copy(update={"applied_by": workload.applied_by})
    note = record.model_dump_json(by_alias=True, exclude_none=True)
    return _write(workload, note, record.pin.add_to(workload.users_rules), events)


def unpin_write(workload: Templated, events: Sequence[Event] = ()) -> Write:
    handover = Handover(PIN_ANNOTATION, workload.applied_by or {})
    return replace(_write(workload, None, workload.users_rules, events), handover=handover)


def _write(workload: Templated, note: str | None, rules: Json, events: Sequence[Event]) -> Write:
    body: Json = {"metadata": guarded(workload, annotations={PIN_ANNOTATION: note})}
    if change := merge_patch(workload.rules, rules):
        body["spec"] = {"template": {"spec": change}}
    return Write("patch", workload.kind, workload.key, body, tuple(events), gate=False)
