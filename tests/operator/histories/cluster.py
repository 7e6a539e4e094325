"""A small Kubernetes on plain dicts. It shares no code with edgeplace, and so none of its assumptions."""

import itertools

from tests.operator.histories.deployments import sync_deployment, sync_replica_set
from tests.operator.histories.nodes import Nodes
from tests.operator.histories.objects import (
    controlled_by,
    is_ready,
    is_terminating,
    labels_of,
    node_of,
    scaled,
    selects,
)
from tests.operator.histories.scheduler import schedule
from tests.operator.histories.statefulsets import sync_stateful_set
from tests.operator.histories.store import RefusedError, Store, name_of

_CONTROLLERS = {
    "ReplicaSet": sync_replica_set,
    "Deployment": sync_deployment,
    "StatefulSet": sync_stateful_set,
}


class Cluster:
    def __init__(self, now, skew):
        self.store = Store(now, skew)
        self.nodes = Nodes(self)
        self.admit = lambda pod: pod
        self.on_pod_deletion = lambda pod, by: None
        self.on_disturbance = lambda: None
        self._serial = itertools.count()

    def workloads(self):
        return [*self.store.all("Deployment"), *self.store.all("StatefulSet")]

    def workload(self, name):
        return self.store.find("Deployment", name) or self.store.find("StatefulSet", name)

    def pods_of(self, workload, terminating=False):
        pods = (pod for pod in self.store.all("Pod") if labels_of(pod)["app"] == workload)
        return [pod for pod in pods if is_terminating(pod) == terminating]

    def serving(self, workload):
        return sum(map(self.nodes.serves, self.pods_of(workload)))

    def create_pod(self, owner, template, name=None):
        """Every pod is made here. As in Kubernetes, a generated name is not yet known at admission."""
        naming = {"name": name} if name else {"generateName": f"{name_of(owner)}-"}
        metadata = template["metadata"] | naming | {"ownerReferences": [controlled_by(owner)]}
        pod = self.admit({"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": template["spec"]})
        metadata = pod["metadata"] | {"name": name or f"{name_of(owner)}-{next(self._serial)}"}
        return self.store.create(pod | {"metadata": metadata, "status": {"phase": "Pending"}})

    def delete_pod(self, pod, by):
        self.on_pod_deletion(pod, by)
        self.store.delete("Pod", name_of(pod))

    def evict(self, pod):
        """The Eviction API. A pod that is not ready may go if its budget is met without it."""
        budgets = [] if is_terminating(pod) or pod["status"]["phase"] == "Pending" else self.budgets_of(pod)
        if len(budgets) > 1:
            raise RefusedError(500, "This pod has more than one PodDisruptionBudget")
        if any(self.spare_pods(budget) < is_ready(pod) for budget in budgets):
            raise RefusedError(429, "Cannot evict pod as it would violate the pod's disruption budget.")
        self.delete_pod(pod, by="eviction")

    def budgets_of(self, pod):
        budgets = self.store.all("PodDisruptionBudget")
        return [budget for budget in budgets if selects(budget["spec"]["selector"], labels_of(pod))]

    def spare_pods(self, budget):
        """How many more healthy pods it covers than it asks for."""
        spec = budget["spec"]
        pods = [pod for pod in self.store.all("Pod") if selects(spec["selector"], labels_of(pod))]
        healthy = sum(is_ready(pod) and not is_terminating(pod) for pod in pods)
        if "minAvailable" in spec:
            return healthy - spec["minAvailable"]
        owners = filter(None, map(self.workload, {labels_of(pod)["app"] for pod in pods}))
        expected = sum(owner["spec"]["replicas"] for owner in owners)
        return healthy - max(expected - scaled(spec["maxUnavailable"], expected, round_up=True), 0)

    def settle(self):
        """Run every controller until none has more to do at this instant."""
        store = self.store
        for _ in range(200):
            version = store.version
            self._collect_garbage()
            for kind, sync in _CONTROLLERS.items():
                for each in store.all(kind):
                    sync(self, each)
            for pod in store.all("Pod"):
                if not node_of(pod):
                    schedule(store, pod)
            self.nodes.sync()
            if store.version == version:
                break
        else:
            raise AssertionError("the cluster's own controllers never came to rest")
        for budget in store.all("PodDisruptionBudget"):
            allowed = max(self.spare_pods(budget), 0)
            store.patch(budget["kind"], name_of(budget), {"status": {"disruptionsAllowed": allowed}})

    def _collect_garbage(self):
        uids = {each["metadata"]["uid"] for kind in _CONTROLLERS for each in self.store.all(kind)}
        for each in (*self.store.all("ReplicaSet"), *self.store.all("Pod")):
            owners = each["metadata"].get("ownerReferences")
            if owners and not any(owner["uid"] in uids for owner in owners):
                self.store.delete(each["kind"], name_of(each))
