"""The constraints that the planner cannot predict. A workload that has one is left where it is."""

from collections.abc import Sequence

from edgeplace.decide.cluster.eligibility import claims_of, selects
from edgeplace.snapshot.base import Key
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.snapshot.nodes import HOSTNAME
from edgeplace.snapshot.pods import Pod
from edgeplace.snapshot.workloads import Templated, Workload


def unmodelled(
    workload: Templated, pods: Sequence[Pod], own: Sequence[Templated], snapshot: Snapshot
) -> str | None:
    """What it has that is not modelled, if anything. `own` are planned together with it, itself included."""
    spec = workload.users_pod_spec
    claims = [snapshot.claims.get(key) for key in claims_of(workload, pods)]
    checks = {
        "a placement annotation that this release cannot read": workload.record_unreadable,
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
    }
    return next((what for what, present in checks.items() if present), None)


def unsafe_to_roll(
    workload: Workload, pods: Sequence[Pod], allow_downtime: bool, snapshot: Snapshot
) -> str | None:
    """Why editing its template would hurt or do nothing, if so."""
    if workload.paused:
        return "its rollout is paused"
    if workload.set_strategy == "OnDelete" or workload.set_partition:
        return "its update strategy does not replace every pod"
    if workload.claim_templates and (workload.replicas > 1 or not pods):
        return "each of its replicas has a volume of its own"
    if workload.stops_first or 0 < workload.replicas <= workload.max_unavailable:
        return None if allow_downtime else "its rollout stops pods first; set allowDowntime to let it move"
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
