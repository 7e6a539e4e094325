"""Why a workload is left where it is: a constraint that is not modelled, or a rollout that would do harm."""

from collections.abc import Sequence

from edgeplace.api.appgraph import Service
from edgeplace.scheduling.eligibility import claims_of, selects
from edgeplace.scheduling.local_volumes import left_behind
from edgeplace.scheduling.mechanisms.pods import can_detach
from edgeplace.snapshot.base import Key
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.snapshot.nodes import HOSTNAME
from edgeplace.snapshot.pods import DO_NOT_DISRUPT, EVICTABLE_VOLUMES, SAFE_TO_EVICT, Pod
from edgeplace.snapshot.workloads import Templated, Workload


def unmodelled(
    workload: Templated, pods: Sequence[Pod], own: Sequence[Templated], snapshot: Snapshot
) -> str | None:
    """What it has that is not modelled, if anything. `own` are planned together with it, itself included."""
    spec = workload.users_pod_spec
    claims = [snapshot.claims.get(key) for key in claims_of(workload, pods)]
    checks = {
        "a placement annotation that this release cannot read": workload.record_unreadable,
        f"a field that cannot be read, {', '.join(workload.unreadable)}": workload.unreadable,
        "a nodeName": spec.node_name,
        "its own scheduler": spec.scheduler_name != "default-scheduler",
        "resource claims": spec.resource_claims,
        "a RuntimeClass, and no pod yet to show its effects": spec.runtime_class_name and not pods,
        "a DoNotSchedule topology spread": any(
            spread.when_unsatisfiable == "DoNotSchedule" for spread in spec.topology_spread_constraints
        ),
        "a pod affinity that selects by namespace labels or label keys": not all(
            t.exact for t in spec.pod_affinity
        ),
        "a pod affinity, or an anti-affinity wider than a node, within the app": _entangled(workload, own),
        "an ephemeral volume": any(volume.ephemeral is not None for volume in spec.volumes),
        "a volume that is not bound yet": any(
            not c or Key("", c.volume) not in snapshot.volumes for c in claims
        ),
        "a volume that cannot be read": any(
            part and part.unreadable
            for c in claims
            if c
            for part in (c, snapshot.volumes.get(Key("", c.volume)))
        ),
    }
    return next((what for what, present in checks.items() if present), None)


def unsafe_to_move(
    workload: Workload, pods: Sequence[Pod], service: Service, snapshot: Snapshot, by_template: bool
) -> str | None:
    """Why a move would hurt or do nothing, if so. One `by_template` edits the workload, and rolls it."""
    return (
        (_not_ours_to_edit(workload) if by_template else None)
        or _lends_its_template(workload, snapshot)
        or _asks_to_stay(workload, pods)
        or _keeps_something_on_its_node(workload, service)
        or _replaced_badly(workload, pods, service.allow_downtime, snapshot, by_template)
    )


def _not_ours_to_edit(workload: Workload) -> str | None:
    if workload.kind == "Rollout":
        return "only the Pods mechanism can place a Rollout"
    if owner := next((owner for owner in workload.owners if owner.controller), None):
        return f"{owner.kind} {owner.name} owns it, and would undo an edit; the Pods mechanism makes none"
    return None


def _lends_its_template(workload: Workload, snapshot: Snapshot) -> str | None:
    if workload.replicas or workload.pod_count or workload.kind == "Rollout":
        return None
    # An Argo Rollout's workloadRef borrows the template of a Deployment that is scaled to zero.
    for pod in snapshot.rollout_pods:
        if pod.namespace == workload.namespace and workload.selector.matches(pod.labels):
            return "an Argo Rollout runs pods from its template; name that as the service's workload"
    if any(not pod.detached for pod in snapshot.living_pods(workload.ref)):
        return "it has no replicas, so its pods are another controller's"
    return None


def _asks_to_stay(workload: Workload, pods: Sequence[Pod]) -> str | None:
    for notes in (workload.eviction_notes, *(pod.eviction_notes for pod in pods)):
        for name, value in ((DO_NOT_DISRUPT, "true"), (SAFE_TO_EVICT, "false")):
            if notes.get(name) == value:
                return f"its pods have the annotation {name}: {value}; remove that to let it move"
    return None


def _keeps_something_on_its_node(workload: Workload, service: Service) -> str | None:
    notes = workload.eviction_notes
    evictable = (name.strip() for name in notes.get(EVICTABLE_VOLUMES, "").split(","))
    volume = left_behind(workload.pod_spec, {*service.disposable_volumes, *filter(None, evictable)})
    if volume is None or notes.get(SAFE_TO_EVICT) == "true":
        return None
    what = "an emptyDir" if volume.host_path is None else f"the hostPath {volume.host_path}"
    return f"a move would leave {what} behind; list {volume.name} in disposableVolumes to let it move"


def _replaced_badly(
    workload: Workload, pods: Sequence[Pod], allow_downtime: bool, snapshot: Snapshot, by_template: bool
) -> str | None:
    if workload.paused:
        return "its rollout is paused"
    if not workload.replaces_every_pod:
        return "its update strategy does not replace every pod"
    if workload.claim_templates and (workload.replicas > 1 or not pods):
        return "each of its replicas has a volume of its own"
    if by_template and (workload.stops_first or 0 < workload.replicas <= workload.max_unavailable):
        return None if allow_downtime else "its rollout stops pods first; set allowDowntime to let it move"
    if not by_template and workload.replicas < 2 and not can_detach(workload, pods, snapshot):
        safe = allow_downtime or workload.kind == "Rollout"  # Such a Rollout's pod is never evicted.
        return None if safe else "its only pod would stop first; set allowDowntime to let it move"
    for key in claims_of(workload, pods):
        if (claim := snapshot.claims.get(key)) and not {"ReadWriteMany", "ReadOnlyMany"} & {
            *claim.access_modes
        }:
            volume = snapshot.volumes.get(Key("", claim.volume))
            terms = volume.node_affinity.node_selector_terms if volume and volume.node_affinity else ()
            local = any(r.key == HOSTNAME for term in terms for r in term.match_expressions)
            if not local or "ReadWriteOncePod" in claim.access_modes:
                return f"a new pod could not mount {claim.name} while the old one has it"
    return None


def _entangled(workload: Templated, own: Sequence[Templated]) -> bool:
    for owner in own:
        spec = owner.pod_spec
        for term in (*spec.pod_affinity, *(t for t in spec.pod_anti_affinity if t.topology_key != HOSTNAME)):
            if any(selects(term, owner, other) for other in (own if owner is workload else [workload])):
                return True
    return False
