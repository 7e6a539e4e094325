"""A World with the webhook, in which ReplicaSets make pods through admission when a test says so."""

import copy
from collections import Counter
from dataclasses import replace

from edgeplace.admission.admitter import Admitter
from edgeplace.api.readouts import format_time
from edgeplace.snapshot.webhook import Webhook
from edgeplace.snapshot.workloads import digest
from tests.support.world import World

HASH = {
    "Deployment": "pod-template-hash",
    "Rollout": "rollouts-pod-template-hash",
    "StatefulSet": "controller-revision-hash",
}


def admitter_over(snapshot):
    admitter = Admitter(lambda namespace: True)
    for kind, records in snapshot.records.items():
        for record in records.values():
            admitter.observe(kind, None, record)
    return admitter


def admitted(admitter, pod, uid, now=0.0, dry_run=False):
    """The pod after the webhook's patch."""
    pod = copy.deepcopy(pod)
    for step in admitter.patch_for(pod, pod["metadata"].get("namespace", "default"), uid, dry_run, now):
        parent, field = step["path"].strip("/").split("/")
        pod[parent][field] = step["value"]
    return pod


def node_given(pod):
    required = pod["spec"].get("affinity", {}).get("nodeAffinity", {})
    terms = required.get("requiredDuringSchedulingIgnoredDuringExecution", {}).get("nodeSelectorTerms", [{}])
    return next((rule["values"][0] for rule in terms[0].get("matchFields", ())), None)


class PodWorld(World):
    webhook_up = True
    default_node = None
    """Where the scheduler puts a pod that was given no node."""

    def snapshot(self):
        failure = None if self.webhook_up else "connection refused"
        webhook = Webhook(namespaces=frozenset({"default"}), reached_at=self.now, failure=failure)
        return replace(super().snapshot(), webhook=webhook)

    def pods(self, name="web"):
        found = (o for (kind, _), o in self.objects.items() if kind == "Pod")
        return [pod for pod in found if pod["metadata"]["labels"]["app"] == name]

    def where(self, name="web"):
        return Counter(pod["spec"].get("nodeName") for pod in self.pods(name))

    def uids(self, name="web"):
        return {pod["metadata"]["uid"] for pod in self.pods(name)}

    def new_pod(self, name="web", kind="Deployment"):
        template = self.objects[kind, name]["spec"]["template"]
        revision = digest(template)
        owner = {"kind": "ReplicaSet", "name": f"{name}-{revision}"}
        owner = {"kind": kind, "name": name} if kind == "StatefulSet" else owner
        metadata = template["metadata"] | {
            "labels": template["metadata"]["labels"] | {HASH[kind]: revision},
            "ownerReferences": [{"apiVersion": "apps/v1", "uid": revision, "controller": True, **owner}],
        }
        return copy.deepcopy({"kind": "Pod", "metadata": metadata, "spec": template["spec"]})

    def start(self, name="web", on=None, kind="Deployment", ready=True):
        """One more pod. With `on`, it is one that the webhook never saw."""
        pod, uid = self.new_pod(name, kind), f"{name}-{next(self._serial)}"
        if self.webhook_up and not on:
            pod = admitted(admitter_over(self.snapshot()), pod, uid)
        pod["metadata"] |= {"name": uid, "uid": uid, "creationTimestamp": format_time(self.now)}
        pod["spec"]["nodeName"] = on or node_given(pod) or self.default_node
        self.add(pod | {"status": {"conditions": [{"type": "Ready", "status": str(ready)}]}})
        return uid

    def replicate(self, ready=True):
        """Each workload makes the pods that it lacks, and drops those that it has too many of."""
        for (kind, name), workload in list(self.objects.items()):
            if kind not in HASH:
                continue
            own = sorted((p for p in self.pods(name) if HASH[kind] in p["metadata"]["labels"]), key=_worth)
            for _ in range(workload["spec"]["replicas"] - len(own)):
                self.start(name, kind=kind, ready=ready)
            for pod in own[: max(len(own) - workload["spec"]["replicas"], 0)]:
                del self.objects["Pod", pod["metadata"]["name"]]

    def tick(self, seconds=2, ready=True):
        """One pass, and what the workloads make of it. Returns the pass's writes, in words."""
        writes = [action_of(write) for write in self.step()]
        self.replicate(ready)
        self.now += seconds
        return writes

    def settle(self):
        done, quiet = [], 0
        for _ in range(60):
            done += self.tick()
            quiet = 0 if self.writes else quiet + 1
            if quiet == 2:
                return [action for action in done if action != "cost"]
        raise AssertionError(f"it never settled: {self.writes}")


def action_of(write):
    if (write.kind, write.action) != ("Pod", "patch"):
        return write.action if write.kind == "Pod" else f"{write.action} {write.kind}"
    metadata = write.body["metadata"]
    if "labels" in metadata:
        return "detach" if None in metadata["labels"].values() else "reattach"
    return "cost" if any(metadata["annotations"].values()) else "release"


def _worth(pod):
    cost = pod["metadata"].get("annotations", {}).get("controller.kubernetes.io/pod-deletion-cost", 0)
    ready = pod["status"]["conditions"][0]["status"] == "True"
    return ready, int(cost), -int(pod["metadata"]["uid"].rpartition("-")[2])
