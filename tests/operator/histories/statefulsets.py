"""The StatefulSet controller, with the default policies: OrderedReady and RollingUpdate."""

from tests.operator.histories.objects import controller_of, is_ready, is_terminating, labels_of, revision_of
from tests.operator.histories.store import merged, name_of

REVISION = "controller-revision-hash"


def sync_stateful_set(cluster, stateful_set):
    store, name, spec = cluster.store, name_of(stateful_set), stateful_set["spec"]
    revision = f"{name}-{revision_of(spec['template'])}"
    owned = (pod for pod in store.all("Pod") if controller_of(pod) == stateful_set["metadata"]["uid"])
    pods = {int(name_of(pod).rpartition("-")[2]): pod for pod in owned}
    _take_one_step(cluster, stateful_set, pods, revision)

    updated = [pod for pod in pods.values() if labels_of(pod)[REVISION] == revision]
    status = {
        "observedGeneration": stateful_set["metadata"]["generation"],
        "replicas": len(pods),
        "updatedReplicas": sum(not is_terminating(pod) for pod in updated),
        "updateRevision": revision,
    }
    if status != stateful_set.get("status"):
        store.patch("StatefulSet", name, {"status": status})


def _take_one_step(cluster, stateful_set, pods, revision):
    spec = stateful_set["spec"]
    for ordinal in range(spec["replicas"]):
        if ordinal not in pods:
            template = merged(spec["template"], {"metadata": {"labels": {REVISION: revision}}})
            # The pod of a StatefulSet that was deleted may still have the name.
            if not cluster.store.find("Pod", name := f"{name_of(stateful_set)}-{ordinal}"):
                cluster.create_pod(stateful_set, template, name)
            return
        if is_terminating(pods[ordinal]) or not is_ready(pods[ordinal]):
            return  # For ever, even if the template has been put right since.
    for ordinal, pod in sorted(pods.items(), reverse=True):
        if ordinal >= spec["replicas"] or labels_of(pod)[REVISION] != revision:
            if not is_terminating(pod):
                cluster.delete_pod(pod, by="controller")
            return
