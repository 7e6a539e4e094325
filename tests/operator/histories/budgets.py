"""Judges each write of edgeplace's, and each pod that goes because of one, as it happens."""

from dataclasses import dataclass

from tests.operator.histories.objects import (
    HOSTNAME,
    REQUIRED,
    is_ready,
    is_terminating,
    labels_of,
    node_affinity,
    node_of,
)
from tests.operator.histories.scenario import MOVE_TIMEOUT
from tests.operator.histories.scheduler import admits, is_open
from tests.operator.histories.store import name_of


@dataclass
class Rollout:
    """One that edgeplace started."""

    before: dict
    template: dict
    leaving: tuple
    """Under Pods, which leaves the template as it was, the uids of the pods to replace."""
    time: int
    from_health: bool
    """Every replica was ready when it began."""
    optional: bool
    disturbed: bool = False
    finished: bool = False


class Budgets:
    def __init__(self, scenario, cluster, disturbances, fail):
        self._scenario, self._cluster, self._disturbances, self._fail = scenario, cluster, disturbances, fail
        self._store = cluster.store
        self.rollouts = {}
        self.releasing = False

    def on_disturbance(self):
        """No budget can be kept against what happens after a rollout has begun."""
        for rollout in self.rollouts.values():
            rollout.disturbed = True

    def on_write(self, before, after):
        if before["kind"] == "AppGraph":
            self._check_conflicts(after)
            self._check_pod_pins(before, after)
        elif before["kind"] in ("Deployment", "StatefulSet"):
            if before["spec"]["replicas"] != after["spec"]["replicas"]:
                self._fail(f"it wrote the replicas of {name_of(after)}")
            if before["spec"]["template"] != after["spec"]["template"] and not self.releasing:
                self._check_template(before, after)

    def on_pod_deletion(self, pod, by):
        name = labels_of(pod)["app"]
        service, rollout = self._scenario.services[name], self.rollout_of(name)
        direct = by in ("edgeplace", "eviction")
        if direct and is_held(service):
            self._fail(f"it deleted {name_of(pod)}, which is held")
        if direct and (node := self._store.find("Node", node_of(pod))) and not is_ready(node):
            self._fail(f"it deleted {name_of(pod)}, whose node may only be cut off")
        rolled = by == "controller" and rollout and rollout.from_health and not rollout.disturbed
        if self.releasing or not (direct or rolled) or not self._cluster.nodes.serves(pod):
            return
        if rolled and self._cluster.serving(name) > self._cluster.workload(name)["spec"]["replicas"]:
            return  # Only a surge ends, which disrupts nothing.
        for budget in self._cluster.budgets_of(pod):
            if self._cluster.spare_pods(budget) < 1:
                self._fail(f"stopping {name_of(pod)} breaks {name_of(budget)}")
        ready = sum(map(is_ready, self._cluster.pods_of(name)))  # Nobody can know of a loss sooner.
        if ready == 1 and not service.options.get("allowDowntime"):
            self._fail(f"it stopped the last pod of {name}, which does not allow downtime")

    def on_tick(self):
        for name, rollout in self.rollouts.items():
            if not rollout.finished and self.rollout_of(name):
                workload = self._cluster.workload(name)
                pods = [pod for pod in self._cluster.pods_of(name) if not self._is_left_running(pod)]
                counts = workload["spec"]["replicas"], workload["status"]["updatedReplicas"], len(pods)
                left = not any(pod["metadata"]["uid"] in rollout.leaving for pod in pods)
                seen = workload["status"]["observedGeneration"] == workload["metadata"]["generation"]
                rollout.finished = seen and left and len(set(counts)) == 1 and all(map(is_ready, pods))

    def _is_left_running(self, pod):
        """It is detached, on a node that is lost. No move waits for it."""
        node = self._store.find("Node", node_of(pod) or "")
        detached = any(owner["kind"] == "Deployment" for owner in pod["metadata"].get("ownerReferences", ()))
        return detached and node is not None and not is_ready(node)

    def rollout_of(self, name):
        """The last that edgeplace started, unless the user has written the template since."""
        rollout, workload = self.rollouts.get(name), self._cluster.workload(name)
        return rollout if rollout and workload and workload["spec"]["template"] == rollout.template else None

    def check_admitted_nodes(self, name, pod_spec):
        for node in self._store.all("Node"):
            if not may_use(self._scenario.services[name], name_of(node)) and admits(pod_spec, node):
                self._fail(f"it let {name} into the cloud")

    def _check_template(self, before, after):
        name, template = name_of(after), after["spec"]["template"]
        if self._scenario.mechanism == "Pods" or is_held(self._scenario.services[name]):
            self._fail(f"it edited {name}, which is not its to edit")
        # A first placement that fails is undone, so that the user's own pods go on serving.
        last = self.rollouts.get(name)
        unpinned = template == self._disturbances.written[name]["spec"]["template"]
        own_pods = (pod for pod in self._cluster.pods_of(name) if self._cluster.nodes.serves(pod))
        serves = any(node_affinity(pod["spec"]) == node_affinity(template["spec"]) for pod in own_pods)
        if not (last and not last.finished and unpinned and serves):
            self.check_admitted_nodes(name, template["spec"])
        terms = (
            node_affinity(before["spec"]["template"]["spec"]).get(REQUIRED, {}).get("nodeSelectorTerms", ())
        )
        rules = (rule for term in terms for rule in term["matchExpressions"] if rule["key"] == HOSTNAME)
        self._begin(before, template, [node for rule in rules for node in rule["values"]])

    def _check_pod_pins(self, before, after):
        """A move under Pods begins with a pin in the status that names the pods to replace."""
        pins = {each["name"]: each.get("pin", {}) for each in before.get("status", {}).get("services", ())}
        for each in after.get("status", {}).get("services", ()):
            old, new, workload = (
                pins.get(each["name"], {}),
                each.get("pin", {}),
                self._cluster.workload(each["name"]),
            )
            repinned = any(new.get(field) != old.get(field) for field in ("move", "nodes"))
            if workload and new.get("leaving") and new["move"] != old.get("move"):
                self._begin(workload, workload["spec"]["template"], old.get("nodes", ()), new["leaving"])
            elif repinned and (rollout := self.rollouts.get(each["name"])):
                rollout.leaving = ()  # The new pin lets its pods stay.

    def _begin(self, workload, template, pinned, leaving=()):
        name = name_of(workload)
        service, pods, last = (
            self._scenario.services[name],
            self._cluster.pods_of(name),
            self.rollout_of(name),
        )
        healthy = len(pods) >= workload["spec"]["replicas"] and all(map(is_ready, pods))
        undoing = last and not last.finished and self._store.now >= last.time + MOVE_TIMEOUT
        nodes = {*map(node_of, pods), *pinned}
        if optional := healthy and not undoing and all(self._may_stay(service, node) for node in nodes):
            self._check_max_moves(service)
        before = workload["spec"]["template"]
        self.rollouts[name] = Rollout(before, template, tuple(leaving), self._store.now, healthy, optional)

    def _may_stay(self, service, name):
        node, users = self._store.find("Node", name), self._disturbances.written[service.name]
        usable = node and is_open(node) and admits(users["spec"]["template"]["spec"], node)
        return usable and may_use(service, name) and name.rpartition("-")[0] not in self._disturbances.invalid

    def _check_max_moves(self, service):
        """A rescue waits for nothing, so one that begins at this same instant may as well have come after."""
        self.on_tick()
        moving, now = [], self._store.now
        for name in self.rollouts.keys() - {service.name} - self._disturbances.invalid:
            rollout = self.rollout_of(name)
            under_way = rollout and not rollout.finished and now < rollout.time + MOVE_TIMEOUT
            if under_way and (rollout.optional or rollout.time < now):
                moving.append(name)
        own = [name for name in moving if self._scenario.services[name].app == service.app]
        if len(own) >= self._scenario.apps[service.app]["maxMoves"]:
            self._fail(f"moving {service.name} beside {own} exceeds maxMoves")
        if len(moving) >= self._scenario.max_moves:
            self._fail(f"moving {service.name} beside {moving} exceeds --max-moves")

    def _check_conflicts(self, graph):
        for service in () if is_terminating(graph) else graph.get("status", {}).get("services", ()):
            reverts = self._disturbances.reverts[service["name"]]
            if service.get("reasonCode") == "Conflict" and reverts < 3:
                self._fail(f"it reports a Conflict over {service['name']} after {reverts} reverts")


def is_held(service):
    return service.do_not_disrupt or service.options.get("placement") == "Fixed"


def is_cloud(node):
    return node.startswith("cloud-")


def may_use(service, node):
    return service.options.get("allowCloud", True) or not is_cloud(node)
