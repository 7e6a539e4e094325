"""A component: one service of an AppGraph, joined to its workload and its pods."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import cycle, islice
from typing import NamedTuple

from edgeplace.api.appgraph import Service
from edgeplace.api.reasons import Phase, ServiceReason
from edgeplace.api.status import ServiceStatus
from edgeplace.cluster.topology import Topology
from edgeplace.cluster.view import ClusterView
from edgeplace.scheduling.eligibility import Exclusions, allowed_by
from edgeplace.scheduling.mechanisms.interface import Pinning
from edgeplace.scheduling.phase import is_backing_off
from edgeplace.snapshot.pods import Pod
from edgeplace.snapshot.readings import Readings
from edgeplace.snapshot.workloads import Workload
from edgeplace_solvers.arrays import Bools


class Note(NamedTuple):
    """What a service's status says of it: a reason for programs, and a message for people."""

    reason: ServiceReason
    message: str


@dataclass(frozen=True, eq=False)
class Component:
    """Its nodes are given as indices into the topology, one for each replica, in ascending order."""

    cluster: ClusterView
    spec: Service
    pinning: Pinning
    phase: Phase
    exclusions: Exclusions
    widest: Bools
    """The nodes that a pin may be widened to."""
    avoided: Bools | None
    """The nodes near other apps' pods that its template would rather keep away from."""
    hold: Note | None
    """Why it is not to be moved."""
    architectures: tuple[str, ...]
    """Those that its pods have been ready on."""

    @property
    def workload(self) -> Workload:
        return self.pinning.workload

    @property
    def pods(self) -> tuple[Pod, ...]:
        return self.pinning.pods

    @property
    def status(self) -> ServiceStatus:
        """As the last pass left it."""
        return self.pinning.status

    @property
    def topology(self) -> Topology:
        return self.cluster.topology

    @property
    def readings(self) -> Readings:
        return self.cluster.snapshot.readings

    @property
    def now(self) -> float:
        return self.cluster.now

    @property
    def name(self) -> str:
        return self.spec.name

    @property
    def replicas(self) -> int:
        """One scaled to zero is planned as one, so that it has a place to wake up in."""
        return max(self.workload.replicas, 1)

    @property
    def sites(self) -> int:
        """The fewest sites that it may run at."""
        return 1 if self.spec.sites == "Auto" else min(self.spec.sites, self.replicas)

    @cached_property
    def allowed(self) -> Bools:
        return allowed_by(self.exclusions, self.topology)

    @cached_property
    def requests(self) -> Counter[str]:
        """A template lacks what admission adds, such as Istio's sidecar, so the newest pod has a say."""
        return Counter(self.workload.pod_spec.requests) | Counter(self.pods[-1].requests if self.pods else {})

    @property
    def cpu_limit(self) -> float:
        """A LimitRange gives pods a limit that their template lacks. A sidecar's limit is not the app's."""
        spec = self.workload.pod_spec
        if math.isinf(spec.cpu_limit) and self.pods and not self.workload.rolling:
            return self.pods[-1].spec.cpu_limit_of({container.name for container in spec.containers})
        return spec.cpu_limit

    @cached_property
    def scheduled_on(self) -> tuple[int, ...]:
        return self.topology.indices(pod.node for pod in self.pods)

    @cached_property
    def ready_on(self) -> tuple[int, ...]:
        return self.topology.serving(self.pods)

    @property
    def unschedulable(self) -> bool:
        return any(pod.unschedulable for pod in self.pods)

    @property
    def long_unschedulable(self) -> bool:
        patience = self.pinning.scheduling_patience
        return any(pod.unschedulable and pod.is_older_than(patience, self.now) for pod in self.pods)

    def is_held(self, reason: ServiceReason) -> bool:
        return self.hold is not None and self.hold.reason is reason

    @property
    def may_roam(self) -> bool:
        """Whether it can do without a pin. Nothing else would keep its pods off a Cloud site."""
        return self.spec.allow_cloud or not self.topology.cloud.any()

    @property
    def backing_off(self) -> bool:
        return is_backing_off(self.status, self.now)

    @cached_property
    def rolled_out(self) -> bool:
        """Its pods are where they are going to be."""
        return len(self.scheduled_on) == self.workload.replicas and not self.pinning.rolling

    @cached_property
    def effective_nodes(self) -> tuple[int, ...] | None:
        """Where its replicas are, or will be with no further move."""
        if self.pinning.pin and (self.pinning.admission_only or not (self.rolled_out and self.scheduled_on)):
            return self.spread_over(self.pinning.wanted)
        return self.spread_over([pod.node for pod in self.pods if pod.node])

    @cached_property
    def desired_nodes(self) -> tuple[int, ...] | None:
        """Where the last decision wants them."""
        pinning, decided = self.pinning, self.status.nodes
        if self.hold:
            return self.scheduled_on or self.spread_over(decided)
        if pinning.pin is None and self.backing_off and self.rolled_out and not self.status.pending:
            return self.effective_nodes  # The pin was lifted, and the scheduler's choice works.
        if decided and (
            pinning.pin is None or (self.status.pending and not pinning.same(decided, pinning.pin.nodes))
        ):
            return self.spread_over(decided)
        return self.spread_over(pinning.wanted) if self.misplaced else self.effective_nodes

    @cached_property
    def misplaced(self) -> bool:
        """Whether pods that were made while the webhook was away are to be put right."""
        if not (self.rolled_out and self.pinning.misplaced):
            return False
        wanted = self.spread_over(self.pinning.wanted)
        return wanted is not None and bool(self.allowed[list(wanted)].all()) and not self.backing_off

    def spread_over(self, names: Sequence[str]) -> tuple[int, ...] | None:
        """One node a replica, though their number has changed. None if a node no longer exists."""
        topology = self.topology
        nodes = topology.indices(names)
        if not nodes or len(nodes) < len(names):
            return None
        # Sites take turns, as under the spread that a pin asks for, and so do the nodes of each site.
        turns = Counter[int]()
        ranked = []
        for _, node in sorted(
            (turn, node) for node, count in Counter(nodes).items() for turn in range(count)
        ):
            turns[site := int(topology.site_of[node])] += 1
            ranked.append((turns[site], node))
        return tuple(sorted(islice(cycle(node for _, node in sorted(ranked)), self.replicas)))
