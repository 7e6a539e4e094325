"""The Pods mechanism: the pin is kept in the AppGraph's status, and the webhook gives each new pod its node.

A move names the pods that are in the wrong place when it begins, and replaces those one at a time. A
replacement that the webhook missed joins them, up to a limit. So however it fares, a move comes to an end.
"""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from itertools import chain, cycle, islice

from edgeplace.api.status import PodPin
from edgeplace.plan.writes import Event
from edgeplace.scheduling.mechanisms.interface import Destination, Pinning, Repin
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.snapshot.pods import REVISION_LABELS, Pod, WorkloadKey
from edgeplace.snapshot.selectors import has_labels
from edgeplace.snapshot.workloads import Workload, digest
from edgeplace_solvers.arrays import Bools

_MOST_RESTARTS = 3
"""For each replica, in one move."""


def pinned_workload(pin: PodPin, namespace: str) -> WorkloadKey:
    kind, _, name = pin.workload.partition("/")
    return WorkloadKey(kind, namespace, name)


def can_detach(workload: Workload, pods: Sequence[Pod], snapshot: Snapshot) -> bool:
    """Whether a pod can go on serving, outside its ReplicaSet, until its replacement is ready."""
    services = (s for s in snapshot.services_of_a_revision if s.namespace == workload.namespace)
    if not workload.may_surge or any(has_labels(p.labels, s.selector) for s in services for p in pods):
        return False
    return REVISION_LABELS[workload.kind] not in workload.selector.match_labels


class PodPinning(Pinning):
    needs_webhook = True
    counts_replicas = True
    # The webhook only names a node that has room.
    scheduling_patience = 10.0

    @cached_property
    def pin(self) -> PodPin | None:
        pin = self.status.pin
        return pin if pin and pinned_workload(pin, self.workload.namespace) == self.workload.ref else None

    @cached_property
    def wanted(self) -> Sequence[str]:
        if (pin := self.pin) is None:
            return ()
        nodes = self.cluster.snapshot.nodes
        more = [name for name in (*pin.further, *pin.nodes) if name in nodes and nodes[name].usable]
        return tuple(islice(chain(pin.nodes, cycle(more or pin.nodes)), max(self.workload.replicas, 1)))

    @property
    def previous(self) -> Sequence[str]:
        return self.pin.previous if self.pin else ()

    @property
    def written_at(self) -> float | None:
        return self.pin.time if self.pin else None

    @cached_property
    def digest(self) -> str:
        return digest([self.pin.move, self.pin.time] if self.pin else None)

    @property
    def same_release(self) -> bool:
        return self.pin is not None and self.pin.template == self.workload.template_digest

    @property
    def owns_rollout(self) -> bool:
        return self.same_release and not (self.pin and self.pin.widened)

    @property
    def ready(self) -> int:
        return (Counter(pod.node for pod in self.serving) & Counter(self.wanted)).total()

    @property
    def arrived(self) -> bool:
        workload = self.workload
        if self.pin is None or workload.record or workload.rolling or self.leaving:
            return False
        return len(self.serving) >= workload.replicas

    @property
    def rolling(self) -> bool:
        return self.workload.rolling or bool(self.leaving) or any(pod.detached for pod in self.pods)

    @property
    def old_pods_serve(self) -> bool:
        return bool(self.cluster.topology.serving(self.leaving))

    @property
    def held_up_by_others(self) -> bool:
        """A StatefulSet makes no pod in place of one on a lost node."""
        if self.workload.kind != "StatefulSet" or any(
            not pod.ready and not self.is_lost(pod) for pod in self.pods
        ):
            return False
        return any(map(self.is_lost, self.cluster.snapshot.pods_by_workload.get(self.workload.ref, ())))

    @property
    def stalled_on(self) -> set[str]:
        late = (pod for pod in self.pods if not pod.ready and pod not in self.leaving)
        return {pod.record.node for pod in late if pod.record and pod.record.node}

    @property
    def overruled(self) -> bool:
        nodes = [pod.node for pod in self.pods]
        return bool(self.pin and self.pin.leaving) and not self.same(nodes, self.wanted)

    def strands(self, widest: Bools) -> bool:
        refused = any(pod.unschedulable and pod.place for pod in self.pods)
        return refused and self.pin is not None and not self.pin.widened

    def restarts_pods(self, nodes: Sequence[int]) -> bool:
        return self.restarts_every_pod or bool(self._to_replace(self.cluster.topology.names(nodes)))

    @property
    def restarts_every_pod(self) -> bool:
        """It takes a rollout to get the Template mechanism's pin out."""
        return self.workload.pin is not None

    @property
    def max_unavailable(self) -> int:
        return self.workload.max_unavailable if self.restarts_every_pod else int(self.stops_first)

    @cached_property
    def stops_first(self) -> bool:
        return not can_detach(self.workload, self.pods, self.cluster.snapshot)

    def move(self, destination: Destination, event: Event) -> Repin:
        here = tuple(pod.node for pod in self.pods if pod.ready and pod.node)
        pin = self._pin_to(destination, previous=self.pin.nodes if self.pin else here)
        return Repin(pin, events=(event,))

    def go_back(self, event: Event) -> Repin:
        index = self.cluster.topology.node_index
        nodes = tuple(index[name] for name in self.previous if name in index)
        return Repin(self._pin_to(Destination(nodes), previous=()), events=(event,))

    def widen(self, nodes: Bools, event: Event) -> Repin:
        assert self.pin is not None
        update = {"widened": True, "leaving": (), "previous": (), "time": int(self.cluster.now)}
        return Repin(self.pin.model_copy(update=update), events=(event,))

    def lift(self, event: Event) -> Repin:
        return Repin(None, events=(event,))

    @property
    def kept_pin(self) -> PodPin | None:
        """It names any pods that the webhook missed, and that have so joined its move."""
        if self.pin is None:
            return None
        named = dict.fromkeys((*self.pin.leaving, *(pod.identity for pod in self.leaving)))
        return self.pin.model_copy(update={"leaving": tuple(named)}) if self.leaving else self.pin

    def restated(self, destination: Destination) -> PodPin:
        """The pin, brought up to date with pods that are at rest. That is no move."""
        assert self.pin is not None
        pin = self._pin_to(destination, previous=())
        return pin.model_copy(update={"move": self.pin.move, "time": self.pin.time, "leaving": ()})

    @cached_property
    def serving(self) -> list[Pod]:
        """The ready pods that the workload counts as its own."""
        return [pod for pod in self.pods if pod.ready and not pod.detached and not self.is_lost(pod)]

    @cached_property
    def leaving(self) -> list[Pod]:
        """The pods that the move has yet to remove. A change of replicas may have found a use for some."""
        if (
            not (self.pin and self.pin.leaving and self.owns_rollout)
            or self.status.last_ready_pin == self.digest
        ):
            return []
        surplus, found = Counter(pod.place for pod in self.pods) - Counter(self.wanted), []
        named, newest_first = self.pin.leaving, self.pods[::-1]
        retrying = len(named) < _MOST_RESTARTS * self.workload.replicas and not self.admission_only
        for pod in sorted(newest_first, key=lambda pod: (not pod.detached, pod.identity not in named)):
            if surplus[pod.place] > 0 and (pod.identity in named or (retrying and _was_missed(pod))):
                surplus[pod.place] -= 1
                found.append(pod)
        return found

    @cached_property
    def misplaced(self) -> bool:
        if self.pin is None or self.pin.widened or self.pin.leaving or self.admission_only:
            return False
        surplus = Counter(pod.node for pod in self.pods if pod.node) - Counter(self.wanted)
        return any(surplus[pod.node] and _was_missed(pod) for pod in self.pods)

    @property
    def admission_only(self) -> bool:
        """A Rollout whose only pod cannot be moved without downtime gets its node with its next release."""
        workload = self.workload
        return workload.kind == "Rollout" and workload.replicas < 2 and self.stops_first

    def _pin_to(self, destination: Destination, previous: tuple[str, ...]) -> PodPin:
        names, workload = self.cluster.topology.names, self.workload
        nodes = names(destination.nodes)
        leaving = () if self.restarts_every_pod else tuple(pod.identity for pod in self._to_replace(nodes))
        return PodPin(
            workload=f"{workload.kind}/{workload.name}",
            nodes=nodes,
            further=names(destination.further),
            standbys=names(destination.standbys),
            leaving=leaving,
            previous=() if self.same(previous, nodes) else previous,
            template=workload.template_digest,
            move=self.pin.move + 1 if self.pin else 1,
            time=int(self.cluster.now),
        )

    def _to_replace(self, nodes: Sequence[str]) -> list[Pod]:
        """Where a node has too many pods, those that are ready and oldest stay."""
        room, found = Counter(islice(cycle(nodes), self.workload.replicas)), []
        for pod in sorted((pod for pod in self.pods if pod.place), key=lambda pod: not pod.ready):
            room[pod.place] -= 1
            if room[pod.place] < 0 and (self.is_lost(pod) or not self.admission_only):
                found.append(pod)
        return found


def _was_missed(pod: Pod) -> bool:
    return bool(pod.node) and not (pod.record and pod.record.admission)
