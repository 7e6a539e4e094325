"""The Deployment and ReplicaSet controllers."""

from collections import Counter

from tests.operator.histories.objects import (
    controlled_by,
    controller_of,
    is_ready,
    is_terminating,
    labels_of,
    node_of,
    revision_of,
    scaled,
    selects,
)
from tests.operator.histories.store import merged, name_of

HASH = "pod-template-hash"
DELETION_COST = "controller.kubernetes.io/pod-deletion-cost"


def sync_replica_set(cluster, replica_set):
    store, uid, spec = cluster.store, replica_set["metadata"]["uid"], replica_set["spec"]
    pods = []
    for pod in store.all("Pod"):
        if (controller := controller_of(pod)) not in (uid, None) or is_terminating(pod):
            continue
        matches = selects(spec["selector"], labels_of(pod))
        if matches != (controller == uid):  # It adopts a pod that matches, and releases one that does not.
            owners = [owner for owner in pod["metadata"].get("ownerReferences", ()) if owner["uid"] != uid]
            owners += [controlled_by(replica_set)] if matches else []
            pod = store.patch("Pod", name_of(pod), {"metadata": {"ownerReferences": owners}})
        pods += [pod] if matches else []

    for _ in range(spec["replicas"] - len(pods)):
        pods.append(cluster.create_pod(replica_set, spec["template"]))
    if len(pods) > spec["replicas"]:
        pods.sort(key=_worth(cluster, labels_of(pods[0])["app"]), reverse=True)
        while len(pods) > spec["replicas"]:
            cluster.delete_pod(pods.pop(), by="controller")
    status = {"replicas": len(pods), "availableReplicas": sum(map(is_ready, pods))}
    if status != replica_set["status"]:
        store.patch("ReplicaSet", name_of(replica_set), {"status": status})


def _worth(cluster, workload):
    """A scale-down takes the least: unscheduled, not ready, cheap to delete, doubled up, then young."""
    crowd = Counter(node_of(pod) for pod in cluster.pods_of(workload))

    def worth(pod):
        cost = int(pod["metadata"].get("annotations", {}).get(DELETION_COST, 0))
        serial = int(pod["metadata"]["uid"].removeprefix("uid-"))
        return bool(node_of(pod)), is_ready(pod), cost, -crowd[node_of(pod)], -serial

    return worth


def sync_deployment(cluster, deployment):
    store, spec, uid = cluster.store, deployment["spec"], deployment["metadata"]["uid"]
    sets = [each for each in store.all("ReplicaSet") if controller_of(each) == uid]
    name = f"{name_of(deployment)}-{revision_of(spec['template'])}"
    new = next((each for each in sets if name_of(each) == name), None)
    old = [each for each in sets if each is not new]
    active = [each for each in sets if _size(each)]

    if any(each["desiredReplicas"] != spec["replicas"] for each in active):
        sizes = _scale(spec, active)
    elif new is None:
        store.create(_replica_set(deployment, name))
        return
    elif spec["strategy"]["type"] == "Recreate":
        # Even a terminating pod holds the new ones back.
        uids = {each["metadata"]["uid"] for each in old}
        waiting = any(map(_size, old)) or any(controller_of(pod) in uids for pod in store.all("Pod"))
        sizes = dict.fromkeys(map(name_of, old), 0) if waiting else {name: spec["replicas"]}
    else:
        sizes = _roll(spec, new, old)

    for each, size in sizes.items():
        store.patch("ReplicaSet", each, {"spec": {"replicas": size}, "desiredReplicas": spec["replicas"]})
    status = {
        "observedGeneration": deployment["metadata"]["generation"],
        "replicas": sum(each["status"]["replicas"] for each in sets),
        "updatedReplicas": new["status"]["replicas"] if new else 0,
    }
    if status != deployment.get("status"):
        store.patch("Deployment", name_of(deployment), {"status": status})


def _replica_set(deployment, name):
    label, spec = {HASH: name.rpartition("-")[2]}, deployment["spec"]
    return {
        "kind": "ReplicaSet",
        "metadata": {"name": name, "ownerReferences": [controlled_by(deployment)]},
        "desiredReplicas": spec["replicas"],  # An annotation, in Kubernetes.
        "spec": {
            "replicas": 0,
            "selector": merged(spec["selector"], {"matchLabels": label}),
            "template": merged(spec["template"], {"metadata": {"labels": label}}),
        },
        "status": {"replicas": 0, "availableReplicas": 0},
    }


def _size(replica_set):
    return replica_set["spec"]["replicas"]


def _available(replica_set):
    return replica_set["status"]["availableReplicas"]


def _limits(spec):
    """maxSurge and maxUnavailable, in pods."""
    update = spec["strategy"].get("rollingUpdate", {})
    surge = scaled(update.get("maxSurge", "25%"), spec["replicas"], round_up=True)
    unavailable = scaled(update.get("maxUnavailable", "25%"), spec["replicas"], round_up=False)
    return surge, min(unavailable if surge or unavailable else 1, spec["replicas"])


def _scale(spec, active):
    """During a rollout, each ReplicaSet changes in proportion, and the largest takes what is left over."""
    if len(active) == 1:
        return {name_of(active[0]): spec["replicas"]}
    allowed, total = spec["replicas"] and spec["replicas"] + _limits(spec)[0], sum(map(_size, active))
    active = sorted(active[::-1] if allowed > total else active, key=_size, reverse=True)
    sizes = {name_of(each): round(_size(each) * allowed / total) for each in active}
    sizes[name_of(active[0])] = max(sizes[name_of(active[0])] + allowed - sum(sizes.values()), 0)
    return sizes


def _roll(spec, new, old):
    (surge, unavailable), replicas = _limits(spec), spec["replicas"]
    total = _size(new) + sum(map(_size, old))
    if (size := min(_size(new) + max(replicas + surge - total, 0), replicas)) != _size(new):
        return {name_of(new): size}

    least = replicas - unavailable
    if (spare := total - least - (_size(new) - _available(new))) <= 0:
        return {}
    sizes = {}
    for each in filter(_size, old):  # Pods that are not ready go first, as that costs nothing.
        unhealthy = min(spare, max(_size(each) - _available(each), 0))
        sizes[name_of(each)], spare = _size(each) - unhealthy, spare - unhealthy
    spare = max(_available(new) + sum(map(_available, old)) - least, 0)
    for each, size in sizes.items():
        sizes[each], spare = size - min(size, spare), spare - min(size, spare)
    return sizes
