"""A cluster as plain manifests, for testing decisions. Pods only change when a test says so."""

import copy
import itertools

from edgeplace.api.readouts import format_time
from edgeplace.controllers.loop import decide
from edgeplace.plan.settings import Settings
from edgeplace.plan.solving import solve_now
from edgeplace.simulate.store import merged
from edgeplace.snapshot.base import Key
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.snapshot.kinds import KINDS
from edgeplace.snapshot.readings import Calls, Readings


def traffic(service, rates, caller="gateway", **details):
    """Readings in which a Service gets requests from some nodes."""
    calls = tuple(Calls(Key("default", caller), node, rate, **details) for node, rate in rates.items())
    return Readings(enabled=True, calls={Key("default", service): calls})


def busy_solver(request):
    """A solver that has yet to answer."""


class World:
    def __init__(self, *manifests, **settings):
        self.objects = {}
        self.now = 1_000_000.0
        self.readings = Readings()
        self.settings = Settings(**settings)
        self._serial = itertools.count()
        self.add(*manifests)

    def add(self, *manifests):
        for manifest in copy.deepcopy(manifests):
            if KINDS[manifest["kind"]].namespaced:
                manifest["metadata"].setdefault("namespace", "default")
            manifest["metadata"].setdefault("generation", 1)
            self.objects[manifest["kind"], manifest["metadata"]["name"]] = manifest

    def patch(self, kind, name, patch):
        before = self.objects[kind, name]
        after = self.objects[kind, name] = merged(before, copy.deepcopy(patch))
        if after.get("spec") != before.get("spec"):
            after["metadata"] = after["metadata"] | {"generation": before["metadata"]["generation"] + 1}

    def run(self, name, *nodes, ready=True, keep=False):
        """Replace a Deployment's pods by one on each of these nodes. `keep` leaves a rollout half done."""
        old = [key for key, o in self.objects.items() if key[0] == "Pod" and key[1].startswith(f"{name}-")]
        for key in [] if keep else old:
            del self.objects[key]
        template = self.objects["Deployment", name]["spec"]["template"]
        for node in nodes:
            metadata = template["metadata"] | {
                "name": f"{name}-{next(self._serial)}",
                "creationTimestamp": format_time(self.now),
                "ownerReferences": [{"kind": "ReplicaSet", "name": f"{name}-hash"}],
            }
            conditions = [{"type": "Ready", "status": str(ready and bool(node))}]
            if not node:
                conditions.append({"type": "PodScheduled", "status": "False", "reason": "Unschedulable"})
            spec = template["spec"] | {"nodeName": node}
            self.add(
                {"kind": "Pod", "metadata": metadata, "spec": spec, "status": {"conditions": conditions}}
            )
        counts = {"replicas": len(nodes) + keep * len(old), "updatedReplicas": len(nodes)}
        self.patch("Deployment", name, {"status": counts})

    def snapshot(self):
        return Snapshot.of(self.objects.values(), self.readings, self.now)

    def step(self, solver=solve_now, only=None):
        """One pass, with its writes made. Returns those that were not to edgeplace's own resources."""
        apps = only and [Key("default", name) for name in only]
        self.plan = decide(self.snapshot(), self.settings, solver, apps)
        self.writes = [write for sequence in self.plan.sequences() for write in sequence]
        for write in self.writes:
            if write.action == "create":
                self.add(write.body)
            elif write.action in ("delete", "evict"):
                del self.objects[write.kind, write.key.name]
            else:
                self.patch(write.kind, write.key.name, write.body)
        return [write for write in self.writes if KINDS[write.kind].group != "edgeplace.dev"]

    def settle(self):
        """Pass after pass, with pods following their pins, until nothing is written. Returns the moves."""
        moves = []
        for _ in range(20):
            for write in self.step():
                if write.kind == "Deployment" and (pin := self.workload(write.key.name).pin):
                    moves.append((write.key.name, *pin.nodes))
                    self.run(write.key.name, *pin.nodes)
            if not self.writes:
                return moves
        raise AssertionError(f"it never settled: {self.writes}")

    def workload(self, name):
        return self.snapshot().records["Deployment"][Key("default", name)]

    def status(self, app="app"):
        return self.snapshot().apps[Key("default", app)].status

    def condition(self, kind, app="app"):
        return self.status(app).condition(kind)

    def nodes(self, app="app"):
        return {service.name: list(service.nodes) for service in self.status(app).services}

    def spec(self, kind, name):
        return self.objects[kind, name]["spec"]
