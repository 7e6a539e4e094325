"""The operator: its real cache, `decide` and writer, on the history's clock and with the history's faults."""

import math

from edgeplace.controllers.loop import decide
from edgeplace.kube import ApiError
from edgeplace.observe.cache import Cache
from edgeplace.plan.settings import Settings
from edgeplace.plan.solutions import SolutionCache
from edgeplace.plan.solving import solve_now
from edgeplace.runtime.relevance import affected_by
from edgeplace.runtime.writer import Writer
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.snapshot.kinds import KINDS
from tests.operator.histories.store import RefusedError
from tests.operator.histories.webhook import Admission

_KIND_OF = {kind.plural: kind.name for kind in KINDS.values()}
_LAG = 5
"""It takes this long to hear of its own writes' effects, which lets one pass see several."""
_DOZE = 35
"""Passes that find nothing to do come ever later than asked for. That is only harder on the operator."""


class Process:
    def __init__(self, cluster, scenario, on_write):
        """`on_write` is given each write that succeeded, with its object before and after."""
        self._cluster, self._store, self._on_write = cluster, cluster.store, on_write
        self._settings, self._changes = Settings(max_moves=scenario.max_moves), []
        self._solver_delay = scenario.solver_delay
        # Every app's mechanism is Auto, so whether the webhook is installed decides.
        self.admission = Admission(self._store) if scenario.mechanism == "Pods" else None
        self._cache, self._last_review = Cache(self._on_change), None
        for kind in KINDS.values():
            self._cache.refresh(kind, self)
        self._writer = Writer(self, self._cache)
        self.crash = None
        """After how many more writes it dies, and for how many seconds."""
        self.races = 0
        """How many of its next guarded writes find that someone else has just touched the object."""
        self.passes = 0
        self.restart(after=0)

    def restart(self, after):
        self._solutions, self._answers, self._topology = SolutionCache(), {}, None
        self._down_until = self._store.now + after
        self.wake()

    def wake(self):
        self._cluster_due, self._doze = self._store.now, _DOZE
        self._due = dict.fromkeys(self._snapshot().apps, self._store.now)

    def admit(self, pod):
        if not (self.admission and self.admission.reachable and self.running):
            return pod
        # A ReplicaSet makes its pods in a burst, faster than the watch tells of them.
        if (
            burst := (self._store.now, pod["metadata"].get("generateName"))
        ) != self._last_review or not burst[1]:
            self._last_review = burst
            self._hear()
        return self.admission.review(pod)

    @property
    def running(self):
        return self._store.now >= self._down_until

    @property
    def next_due(self):
        times = (self._cluster_due, *self._due.values(), *(when for when, _ in self._answers.values()))
        return max(min(times), self._down_until)

    def watch(self, lag=0):
        """Hear of what has changed, and note which apps are due because of it."""
        self._hear()
        self._last_review = None
        if self._changes:
            affected, when = affected_by(self._changes, self._snapshot()), self._store.now + lag
            for key in affected.urgently | affected.directly | affected.perhaps:
                self._due[key] = min(self._due.get(key, math.inf), when)
            if any(change.kind != "Pod" for change in self._changes):
                self._cluster_due = min(self._cluster_due, when)
            self._changes.clear()
            self._doze = _DOZE

    def work(self, eager):
        """One pass, if one is due. An `eager` operator's next comes before any controller has reacted."""
        self.watch()
        if self.next_due > self._store.now:
            return
        self._pass()
        if eager:
            self.work(eager=False)
        self._cluster.settle()
        self.watch(_LAG)

    def _hear(self):
        for (kind, _), (manifest, deleted) in self._store.changes.items():
            if kind in KINDS:
                self._cache.put(KINDS[kind], manifest, deleted)
        self._store.changes.clear()

    def _on_change(self, change):
        self._changes.append(change)
        if self.admission:
            self.admission.admitter.observe(change.kind, change.before, change.after)

    def _snapshot(self):
        webhook = self.admission and self.admission.as_probed()
        return Snapshot(self._cache.records(), now=float(self._store.now), webhook=webhook)

    def _pass(self):
        now, snapshot = self._store.now, self._snapshot()
        for slot, (when, request) in list(self._answers.items()):
            if when <= now:
                self._solutions.remember(request, solve_now(request))
                self._due[request.app] = now
                del self._answers[slot]
        due = [key for key in snapshot.apps if self._due.get(key, now) <= now]
        self._due = {key: when for key, when in self._due.items() if when > now}

        plan = decide(snapshot, self._settings, self._solve, due, earlier=self._topology)
        self.passes += 1
        self._topology = plan.topology
        self._due |= {app.graph.key: now + max(math.ceil(app.recheck), self._doze) for app in plan.apps}
        self._cluster_due = now + max(math.ceil(plan.recheck), self._doze) if plan.recheck else math.inf
        self._doze *= 3 if self._doze < 300 else 10
        outcomes = [outcome for sequence in plan.sequences() for outcome in self._make(sequence)]
        if self.running and any(outcome.error for outcome in outcomes):
            self._due |= dict.fromkeys(due, now + _LAG)
            self._cluster_due = now + _LAG

    def _make(self, sequence):
        self._sequence = sequence
        return self._writer.make(sequence)

    def _solve(self, request):
        if not self._solver_delay:
            return self._solutions.around(solve_now)(request)
        if (answer := self._solutions.recall(request)) is None:
            self._answers.setdefault(
                (request.app, request.purpose), (self._store.now + self._solver_delay, request)
            )
        return answer

    # What the cache and the writer need of an API client.

    def pages(self, kind):
        return [{"metadata": {"resourceVersion": "0"}, "items": self._store.all(kind.name)}]

    def request(self, method, path, body, *_):
        if self.crash:
            writes, seconds = self.crash
            self.crash = (writes - 1, seconds) if writes else None
            if not writes:
                self.restart(after=seconds)
        if not self.running:
            raise ApiError(0, "the operator has died")
        parts = path.split("/")
        at = max(i for i, part in enumerate(parts) if part in _KIND_OF)
        try:
            return self._serve(method, body, _KIND_OF[parts[at]], *parts[at + 1 :])
        except RefusedError as error:
            raise ApiError(error.status, str(error)) from None

    def _serve(self, method, body, kind, name, subresource=None):
        store = self._store
        if method == "GET":
            return store.get(kind, name)
        if self.races and "resourceVersion" in body.get("metadata", {}):
            self.races -= 1
            store.patch(kind, name, {"metadata": {"annotations": {"touched": str(store.version)}}})
        before = store.get(kind, name)
        if method == "PATCH":
            after = store.patch(kind, name, body)
        elif subresource == "eviction":
            store.require(before, body.get("deleteOptions", {}).get("preconditions", {}))
            after = self._cluster.evict(before)
        else:
            store.require(before, body.get("preconditions", {}))
            after = self._cluster.delete_pod(before, by="edgeplace")
        about = (write for write in self._sequence if (write.kind, write.key.name) == (kind, name))
        write = next(write for write in about if (write.action == "status") == (subresource == "status"))
        self._on_write(write, before, after)
        return after
