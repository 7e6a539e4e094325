"""Kubelets, and what the control plane does when one falls silent."""

from tests.operator.histories.objects import is_ready, is_terminating, node_of
from tests.operator.histories.store import name_of

BAD_IMAGE = ":bad"
START, SLOW_START, STOP = 5, 45, 5
MONITOR_GRACE, TOLERATION = 40, 300


class Nodes:
    def __init__(self, cluster):
        self._cluster, self._store = cluster, cluster.store
        self.lost = set()
        self.broken = set()
        """No new pod starts there, as when images cannot be pulled. Those that run carry on."""
        self.slow = set()
        self._started = set()
        self._deadlines = {}

    @property
    def next_due(self):
        return min(self._deadlines.values(), default=None)

    def serves(self, pod):
        return is_ready(pod) and not is_terminating(pod) and node_of(pod) not in self.lost

    def can_start(self, pod_spec, node):
        return node not in self.broken and not pod_spec["containers"][0]["image"].endswith(BAD_IMAGE)

    def sync(self):
        before, self._deadlines = self._deadlines, {}

        def after(seconds, *what):
            """Whether this has been asked, with no break, for so long."""
            self._deadlines[what] = before.get(what, self._store.now + seconds)
            if due := self._deadlines[what] <= self._store.now:
                del self._deadlines[what]
            return due

        for node in self._store.all("Node"):
            self._sync_node(node, after)
        for pod in filter(node_of, self._store.all("Pod")):
            self._sync_pod(pod, after)

    def _sync_node(self, node, after):
        name, ready = name_of(node), is_ready(node)
        if (name in self.lost) == ready and (not ready or after(MONITOR_GRACE, "silent", name)):
            ready = not ready
            state = {"type": "Ready", "status": "True" if ready else "Unknown"}
            conditions = [state | {"lastTransitionTime": self._store.timestamp()}]
            self._store.patch("Node", name, {"status": {"conditions": conditions}})
            self._cluster.on_disturbance()
        taints = [("unschedulable", "NoSchedule")] if node["spec"].get("unschedulable") else []
        taints += [] if ready else [("unreachable", "NoSchedule"), ("unreachable", "NoExecute")]
        taints = [{"key": f"node.kubernetes.io/{key}", "effect": effect} for key, effect in taints]
        if taints != node["spec"].get("taints", []):
            self._store.patch("Node", name, {"spec": {"taints": taints or None}})

    def _sync_pod(self, pod, after):
        store, uid, where = self._store, pod["metadata"]["uid"], node_of(pod)
        if (node := store.find("Node", where)) is None:
            store.remove("Pod", name_of(pod))
        elif not is_ready(node):
            self._set_ready(pod, False)
            if not is_terminating(pod) and after(TOLERATION, "evict", uid):
                self._cluster.delete_pod(pod, by="taint")
        elif where in self.lost:
            pass
        elif is_terminating(pod):
            if after(STOP, "stop", uid):
                store.remove("Pod", name_of(pod))
        elif not is_ready(pod):
            starts = uid in self._started or self.can_start(pod["spec"], where)
            if starts and after(SLOW_START if where in self.slow else START, "start", uid):
                self._started.add(uid)
                self._set_ready(pod, True)

    def _set_ready(self, pod, ready):
        if ready != is_ready(pod):
            conditions = [{"type": "PodScheduled", "status": "True"}, {"type": "Ready", "status": str(ready)}]
            self._store.patch("Pod", name_of(pod), {"status": {"phase": "Running", "conditions": conditions}})
