"""Runs one scenario from the first placement to the AppGraphs' deletion."""

from tests.operator.histories.availability import excuse_for, is_down_to_luck, is_free_to_leave
from tests.operator.histories.budgets import Budgets, may_use
from tests.operator.histories.cluster import Cluster
from tests.operator.histories.disturbances import Disturbances
from tests.operator.histories.objects import controller_of, is_ready, is_terminating, labels_of, node_of
from tests.operator.histories.process import Process
from tests.operator.histories.store import name_of

START = 1_800_000_000
RESTORED_WITHIN = 1200
"""Seconds after the last disturbance, which allow for an eviction, failed rescues and one backoff."""
DAY = 86400
_MOST_PASSES = 600
_TOLD = ("Pinned", "Moved", "RolledBack", "Unpinned", "Widened")


class BrokenPromiseError(AssertionError):
    pass


class History:
    def __init__(self, scenario, with_operator=True):
        self.scenario, self.log, self.last_write = scenario, [], START
        self.cluster = cluster = Cluster(START - 7200, scenario.skew)
        self.store = cluster.store
        self.disturbances = Disturbances(scenario, cluster)
        self.budgets = Budgets(scenario, cluster, self.disturbances, self.fail)
        cluster.on_pod_deletion, cluster.on_disturbance = (
            self.budgets.on_pod_deletion,
            self.budgets.on_disturbance,
        )

        self.process = None
        for manifest in (*scenario.infrastructure(), *self.disturbances.written.values()):
            self.store.create(manifest)
        self.run_until(START)
        for app in scenario.apps:
            self.store.create(scenario.graph(app))
        if with_operator:
            self.process = self.disturbances.process = Process(cluster, scenario, self._on_write)
            cluster.admit = self._admit

    def check(self):
        self.suffer()
        self._check_availability()
        self._check_rest()
        self._check_cloud()
        self._check_restoration()

    def suffer(self):
        for time, act, *arguments in self.scenario.steps:
            self.run_until(START + time)
            self._note(f"{act} {' '.join(map(str, arguments))}")
            getattr(self.disturbances, act)(*arguments)
            self.budgets.on_disturbance()
        self.run_until(self.store.now + RESTORED_WITHIN)

    def run_until(self, end):
        """The clock jumps to whatever is due next. What is due at `end` itself is left to the next call."""
        while self.store.now < end:
            self.cluster.settle()
            self.budgets.on_tick()
            if self.process:
                self.process.work(self.scenario.eager)
                self.budgets.on_tick()
                if self.process.passes > _MOST_PASSES:
                    self.fail("it never comes to rest")
            due = (self.cluster.nodes.next_due, self.process and self.process.next_due, end)
            self.store.now = max(min(filter(None, due)), self.store.now + 1)

    def _check_availability(self):
        # A retry of a failed move may be under way just now, with the downtime that the user has allowed.
        short = set(self._short())
        for _ in range(4):
            if short:
                self.run_until(self.store.now + 60)
                short &= set(self._short())
        for name in sorted(short):
            serving = self.cluster.serving(name)
            if excuse_for(self, name) is None:
                self.fail(f"{name} is left with {serving} pods, and could have more")
            if not is_down_to_luck(self, name):
                control = History(self.scenario, with_operator=False)
                control.suffer()
                if serving < min(control.cluster.serving(name), self._replicas(name)):
                    self.fail(f"{name} has {serving} pods, and would have more with no operator")

    def _short(self):
        names = map(name_of, self.cluster.workloads())
        return [name for name in names if self.cluster.serving(name) < self._replicas(name)]

    def _replicas(self, name):
        return self.cluster.workload(name)["spec"]["replicas"]

    def _check_rest(self):
        """A move to a node where pods do not start is retried for ever, so those nodes are mended first."""
        if self.cluster.nodes.broken:
            self._note("every node starts pods again")
            self.cluster.nodes.broken.clear()
            self.budgets.on_disturbance()
        self.process.crash, self.process.races = None, 0
        deadline = self.store.now + 10 * DAY
        while self.store.now < self.last_write + 2 * DAY:
            if self.last_write > deadline:
                self.fail("it never comes to rest")
            self.run_until(self.last_write + 2 * DAY)

    def _check_cloud(self):
        for name, service in self.scenario.services.items():
            intruders = [
                pod for pod in self.cluster.pods_of(name) if not may_use(service, node_of(pod) or "")
            ]
            if intruders and is_free_to_leave(self, name):
                self.fail(f"{name} is left in the cloud")

    def _check_restoration(self):
        self._note("the AppGraphs are deleted")
        self.budgets.releasing = True
        self.process.crash, self.process.races = (self.scenario.seed % 8, 10), self.scenario.seed % 2
        for app in self.scenario.apps:
            self.store.delete("AppGraph", app)
        self.run_until(self.store.now + 120)
        if graphs := self.store.all("AppGraph"):
            self.fail(f"AppGraph {name_of(graphs[0])} is never let go")
        for workload in self.cluster.workloads():
            written = self.disturbances.written[name_of(workload)]
            notes = workload["metadata"].get("annotations", {}).keys() - {"touched"}
            if workload["spec"] != written["spec"] or notes:
                self.fail(
                    f"{name_of(workload)} is not restored: {notes or workload['spec']['template']['spec']}"
                )

        makers = {
            each["metadata"]["uid"] for kind in ("ReplicaSet", "StatefulSet") for each in self.store.all(kind)
        }
        for pod in self.store.all("Pod"):
            notes = pod["metadata"].get("annotations", {}).keys() - {"touched", "karpenter.sh/do-not-disrupt"}
            detached = controller_of(pod) not in makers
            if not is_terminating(pod) and (notes or detached):
                self.fail(f"{name_of(pod)} is not restored: {notes or 'it is still detached'}")

    def _admit(self, pod):
        admitted = self.process.admit(pod)
        if admitted != pod:
            self.budgets.check_admitted_nodes(labels_of(pod)["app"], admitted["spec"])
        return admitted

    def _on_write(self, write, before, after):
        # While a service cannot start anywhere, its backoff is renewed in the status each day.
        services = before.get("status", {}).get("services", ()) if write.action == "status" else ()
        if not any(service.get("phase") == "Failed" for service in services):
            self.last_write = self.store.now
        said = [f"{event.reason}: {event.message}" for event in write.events if event.reason in _TOLD]
        if write.kind == "Pod" and after and labels_of(before) != labels_of(after):
            said = ["attached" if len(labels_of(after)) > len(labels_of(before)) else "detached"]
        if said or write.action in ("delete", "evict") or write.kind in ("Deployment", "StatefulSet"):
            self._note(f"  edgeplace: {write.action} {write.key.name}. {'; '.join(said)}")
        self.budgets.on_write(before, after)

    def _note(self, text):
        self.log.append(f"{self.store.now - START:>7}s {text}")

    def fail(self, why):
        self._note(why)
        log = self.log if len(self.log) <= 40 else [*self.log[:30], "    ...", *self.log[-9:]]
        lines = (f"seed {self.scenario.seed}: {why}", *self.scenario.describe(), *log, *self._state())
        raise BrokenPromiseError("\n".join(lines))

    def _state(self):
        for pod in self.store.all("Pod"):
            state = "terminating" if is_terminating(pod) else "ready" if is_ready(pod) else "not ready"
            yield f"pod {name_of(pod)} on {node_of(pod)}: {state}"
        for graph in self.store.all("AppGraph"):
            for each in graph.get("status", {}).get("services", ()):
                yield f"{each['name']}: {each.get('phase')} on {each.get('nodes')}: {each.get('reason')}"
