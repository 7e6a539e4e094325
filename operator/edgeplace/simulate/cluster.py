"""The rest of Kubernetes: rollouts, the scheduler, the node controller, and the agent on each node."""

import math
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from itertools import count

import numpy as np

from edgeplace.api import GROUP
from edgeplace.api.readouts import format_time
from edgeplace.cluster.topology import Topology
from edgeplace.scheduling.eligibility import allowed_by, conflict, exclusions
from edgeplace.scheduling.node_resources import NodeResources, spaces_for
from edgeplace.simulate.store import Store
from edgeplace.snapshot.base import Json, Key
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.snapshot.frequency import Cap, CapReport
from edgeplace.snapshot.kinds import KINDS
from edgeplace.snapshot.pods import WorkloadKey
from edgeplace.snapshot.workloads import Workload, digest

_NOTICED_AFTER = 40.0
_EVICTED_AFTER = 300.0
"""Kubernetes' defaults for a silent node, and for the pods on a node that is not ready."""
_FREQUENCY_STEP = 1e8


@dataclass
class SimulatedPod:
    key: Key
    revision: str
    created: float
    node: str = ""
    ready_at: float = math.inf
    ready: bool = False
    """As Kubernetes sees it. A pod on a node that has just failed still gets requests."""


class Cluster:
    def __init__(self, manifests: Iterable[Json], truth: Topology, now: float) -> None:
        # What an operator once reported about these objects says nothing about this run.
        fresh = (
            {
                k: v
                for k, v in body.items()
                if k != "status" or KINDS[body["kind"]].group not in (GROUP, "apps")
            }
            for body in manifests
        )
        self.store = Store(body for body in fresh if body["kind"] != "Job")
        self.speeds = np.ones(len(truth.nodes))
        """By node: the share of its top frequency that it runs at."""
        self._truth, self._serial = truth, count()
        self._down_since: dict[str, float] = {}
        self._not_ready: set[str] = set()

        snapshot = self.store.snapshot(now)
        self.pods: dict[WorkloadKey, list[SimulatedPod]] = {
            ref: [] for app in snapshot.apps.values() for ref in app.workload_refs.values()
        }
        for ref in self.pods:
            for given in snapshot.pods_by_workload.get(ref, ()):
                self.store.delete("Pod", given.key)
                if given.node in truth.node_index and len(self.pods[ref]) < snapshot.workloads[ref].replicas:
                    pod = self._create(snapshot.workloads[ref], now)
                    pod.node, pod.ready_at = given.node, now
                    self._publish(snapshot.workloads[ref], pod)

    def advance(self, now: float, down: Collection[str], start_time: float) -> bool:
        """Bring everything up to `now`, with these nodes unpowered. Whether the operator would be woken."""
        self._down_since = {node: self._down_since.get(node, now) for node in down}
        noticed = {node for node, since in self._down_since.items() if now >= since + _NOTICED_AFTER}
        changed = noticed != self._not_ready
        for node in noticed ^ self._not_ready:
            ready = {"type": "Ready", "status": "Unknown" if node in noticed else "True"}
            self.store.patch("Node", Key("", node), {"status": {"conditions": [ready]}})
        self._not_ready = noticed

        snapshot = self.store.snapshot(now)
        self._run_agents(snapshot)
        for ref in self.pods:
            changed |= self._roll(snapshot.workloads[ref], now, start_time)
        return changed

    def next_event(self, now: float) -> float:
        waits = (_NOTICED_AFTER, _NOTICED_AFTER + _EVICTED_AFTER)
        times = [since + wait for since in self._down_since.values() for wait in waits]
        times += [pod.ready_at for pods in self.pods.values() for pod in pods]
        return min((time for time in times if time > now), default=math.inf)

    def _run_agents(self, snapshot: Snapshot) -> None:
        truth = self._truth
        for i, node in enumerate(snapshot.nodes.values()):
            if truth.sites[truth.site_of[i]].frequency_scaling and node.name not in self._down_since:
                cap, steps = Cap.read(node.annotations), truth.frequency[i] / _FREQUENCY_STEP
                wanted = cap.ratio if cap and snapshot.now < cap.until else 1.0
                self.speeds[i] = min(math.ceil(round(wanted * steps, 6)) / steps, 1.0)
                self.store.patch("Node", node.key, CapReport.patch(CapReport(ratio=round(self.speeds[i], 4))))

    def _roll(self, workload: Workload, now: float, start_time: float) -> bool:
        """Every replica is replaced at once, and the old ones serve until all the new ones do."""
        pods, revision = self.pods[workload.ref], digest(workload.template)
        before = [(pod.key, pod.node, pod.ready) for pod in pods]
        for pod in list(pods):
            evicted = now >= self._down_since.get(pod.node, math.inf) + _NOTICED_AFTER + _EVICTED_AFTER
            if evicted or (pod.revision != revision and (workload.stops_first or not pod.ready)):
                self._remove(workload, pod)
        for _ in range(workload.replicas - sum(pod.revision == revision for pod in pods)):
            self._create(workload, now)

        old = [pod for pod in pods if pod.revision != revision]
        for pod in [pod for pod in pods if not pod.node]:
            pod.node = self._schedule(workload, now)
            if not pod.node and old and workload.max_unavailable:
                self._remove(workload, old.pop())
                pod.node = self._schedule(workload, now)
            pod.ready_at = now + start_time if pod.node else math.inf
            self._publish(workload, pod)
        for pod in pods:
            if pod.node in self._not_ready:
                pod.ready_at = math.inf
            elif pod.node and math.isinf(pod.ready_at):
                pod.ready_at = now + start_time
            if pod.ready != (now >= pod.ready_at):
                pod.ready = not pod.ready
                self._publish(workload, pod)
        if all(pod.ready for pod in pods if pod.revision == revision):
            for pod in old:
                self._remove(workload, pod)

        updated = sum(pod.revision == revision for pod in pods)
        status = {
            "observedGeneration": workload.generation,
            "replicas": len(pods),
            "updatedReplicas": updated,
        }
        self.store.patch(workload.kind, workload.key, {"status": status})
        return before != [(pod.key, pod.node, pod.ready) for pod in pods]

    def _schedule(self, workload: Workload, now: float) -> str:
        snapshot, spec = self.store.snapshot(now), workload.pod_spec
        topology = Topology(snapshot)
        resources = NodeResources(snapshot, topology)
        fits = allowed_by(exclusions(workload, (), [workload.ref], snapshot, topology, resources), topology)
        if affinity := spec.node_affinity:
            fits &= topology.where(lambda node: affinity.matches(node.name, node.labels))
        if conflict(workload, workload):
            fits[resources.nodes_of(workload.ref)] = False
        requests = np.array(list(spec.requests.values()), dtype=np.float64)
        spaces = spaces_for(requests, resources.free(list(spec.requests))) * fits

        revision, pin = digest(workload.template), workload.pin
        siblings = topology.indices(pod.node for pod in self.pods[workload.ref] if pod.revision == revision)
        crowd = Counter(topology.site_of[list(siblings)].tolist() if pin and pin.spread else ())
        wanted = Counter(topology.indices(pin.nodes if pin else ())) - Counter(siblings)

        def score(node: int) -> tuple[float, ...]:
            preferred = pin is not None and topology.node_names[node] in pin.nodes
            return -crowd[topology.site_of[node]], preferred, wanted[node], spaces[node]

        best = max(np.flatnonzero(spaces).tolist(), key=score, default=None)
        return "" if best is None else topology.node_names[best]

    def _create(self, workload: Workload, now: float) -> SimulatedPod:
        key = Key(workload.namespace, f"{workload.name}-{next(self._serial):06}")
        self.pods[workload.ref].append(pod := SimulatedPod(key, digest(workload.template), now))
        self._publish(workload, pod)
        return pod

    def _remove(self, workload: Workload, pod: SimulatedPod) -> None:
        self.pods[workload.ref].remove(pod)
        self.store.delete("Pod", pod.key)

    def _publish(self, workload: Workload, pod: SimulatedPod) -> None:
        conditions = [{"type": "Ready", "status": str(pod.ready)}]
        if not pod.node:
            conditions.append({"type": "PodScheduled", "status": "False", "reason": "Unschedulable"})
        metadata = pod.key._asdict() | {
            "labels": workload.pod_labels,
            "creationTimestamp": format_time(pod.created),
            "ownerReferences": [{"kind": workload.kind, "name": workload.name}],
        }
        spec = workload.template["spec"] | {"nodeName": pod.node}
        self.store.put(
            {"kind": "Pod", "metadata": metadata, "spec": spec, "status": {"conditions": conditions}}
        )
