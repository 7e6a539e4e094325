"""The Template mechanism: a node affinity in the pod template, which the workload's controller rolls out."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from edgeplace.plan.writes import Event
from edgeplace.scheduling.mechanisms.interface import Destination, Pinning, Repin
from edgeplace.scheduling.pinning import make_pin, pin_write, unpin_write, widen_write, widened
from edgeplace.snapshot.pins import Pin
from edgeplace.snapshot.pods import Pod
from edgeplace_solvers.arrays import Bools


class TemplatePinning(Pinning):
    needs_webhook = False
    counts_replicas = False
    # A rollout's new pod may have to wait for the room that an old one is leaving.
    scheduling_patience = 60.0

    @property
    def pin(self) -> Pin | None:
        return self.workload.pin

    @property
    def wanted(self) -> Sequence[str]:
        return self.pin.nodes if self.pin else ()

    @property
    def previous(self) -> Sequence[str]:
        record = self.workload.record
        return record.previous.nodes if record and record.previous else ()

    @property
    def written_at(self) -> float | None:
        return self.workload.record.written_at if self.workload.record else None

    @property
    def digest(self) -> str:
        return self.workload.pin_digest

    @property
    def same_release(self) -> bool:
        record = self.workload.record
        return record is not None and record.template == self.workload.template_digest

    @property
    def owns_rollout(self) -> bool:
        return self.workload.pinned_last

    @property
    def ready(self) -> int:
        return sum(pod.ready for pod in self._moved)

    @property
    def arrived(self) -> bool:
        return self.pin is not None and not self.workload.rolling and self.ready >= self.workload.replicas

    @property
    def rolling(self) -> bool:
        # Pods off the chosen nodes are on a standby, or else the cache has yet to lose the old ones.
        strays = self.pin is not None and any(pod.node and pod.node not in self.wanted for pod in self.pods)
        return self.workload.rolling or (strays and len(self._moved) < len(self.pods))

    @property
    def old_pods_serve(self) -> bool:
        return self.workload.has_old_pods and bool(self.cluster.topology.serving(self.pods))

    @property
    def held_up_by_others(self) -> bool:
        workload = self.workload
        if any(not pod.ready for pod in self._moved):
            return False
        terminating = any(pod.deleted for pod in self.cluster.snapshot.pods_by_workload.get(workload.ref, ()))
        return workload.unseen or workload.paused or (workload.stops_first and terminating)

    @property
    def stalled_on(self) -> set[str]:
        return {pod.node for pod in self._moved if pod.node and not pod.ready}

    @property
    def overruled(self) -> bool:
        """The scheduler used a standby, or left a chosen node without a replica."""
        used, chosen = {pod.node for pod in self.pods}, set(self.wanted)
        stacked = used != chosen and len(self.pods) == len(self.wanted)
        return self.pin is not None and (not used <= chosen or stacked)

    def strands(self, widest: Bools) -> bool:
        if (pin := self.pin) is None:
            return False
        topology = self.cluster.topology
        permitted = topology.indices(pin.permitted)
        down = not (topology.usable[list(permitted)].any() or topology.serving(self.pods))
        if not (down or any(pod.unschedulable for pod in self._moved)):
            return False
        # Unless the scheduler could do more without the pin, an edit would only restart the pods.
        outside = set(np.flatnonzero(widest)) - set(permitted)
        return bool(outside) or (pin.spread is not None and bool(widest.any()))

    def restarts_pods(self, nodes: Sequence[int]) -> bool:
        return True

    @property
    def restarts_every_pod(self) -> bool:
        return True

    @property
    def max_unavailable(self) -> int:
        return self.workload.max_unavailable

    @property
    def stops_first(self) -> bool:
        return self.workload.stops_first

    def move(self, destination: Destination, event: Event) -> Repin:
        pin = make_pin(self.workload, sorted(destination.nodes), destination.standbys, self.cluster.topology)
        return Repin(pin, pin_write(self.workload, self.app, pin, self.cluster.now, [event]))

    def go_back(self, event: Event) -> Repin:
        record = self.workload.record
        assert record is not None
        assert record.previous is not None
        write = pin_write(
            self.workload, self.app, record.previous, self.cluster.now, [event], reversible=False
        )
        return Repin(record.previous, write)

    def widen(self, nodes: Bools, event: Event) -> Repin:
        cluster, admitted = self.cluster, np.flatnonzero(nodes).tolist()
        assert self.pin is not None
        pin = widened(self.pin, admitted, cluster.topology, prefers=not self.stalled_on)
        return Repin(pin, widen_write(self.workload, self.app, pin, cluster.now, [event]), loosens=True)

    def lift(self, event: Event) -> Repin:
        return Repin(None, unpin_write(self.workload, [event]), loosens=True)

    @cached_property
    def _moved(self) -> list[Pod]:
        """The pods that were made with the present pin."""
        return [pod for pod in self.pods if self.pin.is_on(pod.spec)] if self.pin else []
