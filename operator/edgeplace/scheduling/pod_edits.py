"""The writes that edgeplace makes to pods. Each names the pod's uid, so none can reach a namesake."""

from collections.abc import Sequence

from edgeplace.plan.writes import Event, Write
from edgeplace.snapshot.base import Json, Owner
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.snapshot.kinds import KINDS
from edgeplace.snapshot.pod_record import DELETION_COST, POD_ANNOTATION, Detachment, PodRecord
from edgeplace.snapshot.pods import REVISION_LABELS, Pod
from edgeplace.snapshot.workloads import Workload


def detach(pod: Pod, workload: Workload, app: str, node_lost: bool = False) -> Write:
    """Its ReplicaSet loses it and starts another, while Services still send to it.

    The workload becomes its controller, so that it goes if the workload does, and a drain may evict it.
    """
    label = REVISION_LABELS[workload.kind]
    labels = {label: pod.labels[label]} if label in pod.labels else {}
    taken = Detachment(labels=labels, owners=tuple(map(_reference, pod.owners)), node_lost=node_lost or None)
    record = (pod.record or PodRecord(app=app)).model_copy(update={"detached": taken})
    guardian = {
        "apiVersion": KINDS[workload.kind].api_version,
        "kind": workload.kind,
        "name": workload.name,
        "uid": workload.uid,
        "controller": True,
    }
    owners = [guardian, *(_reference(owner) for owner in pod.owners if owner.kind != "ReplicaSet")]
    return _patch(pod, {POD_ANNOTATION: record.annotation}, labels={label: None}, ownerReferences=owners)


def abandon_move(pod: Pod, snapshot: Snapshot) -> Write:
    """A detached pod that is not ready is not given back: its ReplicaSet might keep it and drop another."""
    if snapshot.is_lost(pod):
        return set_aside(pod)
    return give_back(pod) if pod.ready else delete(pod)


def set_aside(pod: Pod) -> Write:
    """Leave a detached pod running on its lost node, which may only be cut off."""
    assert pod.record is not None
    assert pod.record.detached is not None
    taken = pod.record.detached.model_copy(update={"node_lost": True})
    return _patch(pod, {POD_ANNOTATION: pod.record.model_copy(update={"detached": taken}).annotation})


def give_back(pod: Pod) -> Write:
    """Its ReplicaSet then has one too many. It drops one that is not ready, or else the cheapest."""
    assert pod.record is not None
    record = pod.record.model_copy(update={"detached": None})
    return _patch(pod, {POD_ANNOTATION: record.annotation}, **_as_it_was(pod.record))


def has_users_cost(pod: Pod) -> bool:
    ours = pod.record.cost if pod.record else None
    return pod.deletion_cost is not None and str(pod.deletion_cost) != str(ours)


def set_deletion_cost(pod: Pod, cost: int, app: str) -> Write:
    record = (pod.record or PodRecord(app=app)).model_copy(update={"cost": cost})
    return _patch(pod, {POD_ANNOTATION: record.annotation, DELETION_COST: str(cost)})


def release(pod: Pod) -> Write:
    """A running pod keeps its affinity, which cannot change and no longer matters."""
    assert pod.record is not None
    if (pod.detached and not (pod.ready or pod.set_aside)) or (pod.unschedulable and pod.record.admission):
        return delete(pod)
    notes: Json = {POD_ANNOTATION: None} | ({} if has_users_cost(pod) else {DELETION_COST: None})
    return _patch(pod, notes, **_as_it_was(pod.record))


def evict(pod: Pod) -> Write:
    """The API server refuses this while a disruption budget needs the pod."""
    return Write("evict", pod.kind, pod.key, _preconditions(pod), gate=False)


def delete(pod: Pod, events: Sequence[Event] = ()) -> Write:
    """Only for a pod that does not serve. A budget that is short of pods would refuse its eviction."""
    return Write("delete", pod.kind, pod.key, _preconditions(pod), tuple(events), gate=False)


def _as_it_was(record: PodRecord) -> Json:
    taken = record.detached
    return {"labels": taken.labels, "ownerReferences": list(taken.owners)} if taken else {}


def _reference(owner: Owner) -> Json:
    return owner.model_dump(by_alias=True, exclude_defaults=True)


def _preconditions(pod: Pod) -> Json:
    return {"preconditions": {"uid": pod.uid}} if pod.uid else {}


def _patch(pod: Pod, annotations: Json, **metadata: object) -> Write:
    identity = {"uid": pod.uid} if pod.uid else {}
    return Write(
        "patch",
        pod.kind,
        pod.key,
        {"metadata": {**identity, "annotations": annotations, **metadata}},
        gate=False,
    )
