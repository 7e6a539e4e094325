"""What the life of a move needs of a mechanism."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import ClassVar

from edgeplace.api.status import PodPin, ServiceStatus
from edgeplace.cluster.view import ClusterView
from edgeplace.plan.writes import Event, Write
from edgeplace.snapshot.pins import Pin
from edgeplace.snapshot.pods import Pod
from edgeplace.snapshot.workloads import Workload
from edgeplace_solvers.arrays import Bools


@dataclass(frozen=True)
class Destination:
    nodes: tuple[int, ...]
    """One for each replica, the most useful first."""
    further: tuple[int, ...] = ()
    standbys: tuple[int, ...] = ()


@dataclass(frozen=True)
class Repin:
    """A change of pin."""

    pin: Pin | PodPin | None
    write: Write | None = None
    """None for a pin that is kept in the AppGraph's status."""
    events: tuple[Event, ...] = ()
    """To announce with that status."""
    loosens: bool = False
    """It starts a rollout that no pin steers, and that is never taken back."""


@dataclass(frozen=True, eq=False)
class Pinning(ABC):
    """How one workload is held to its nodes, as it stands."""

    cluster: ClusterView
    app: str
    workload: Workload
    pods: tuple[Pod, ...]
    """Not finished, being deleted or set aside. The oldest is first."""
    status: ServiceStatus

    needs_webhook: ClassVar[bool]
    """If so, it marks pods. Otherwise it edits the template, where others may take the edit out."""
    counts_replicas: ClassVar[bool]
    """Whether a pin says how many replicas each node gets."""
    scheduling_patience: ClassVar[float]
    """Seconds that a pod may be unschedulable before the pin is blamed."""

    def same(self, one: Sequence[Hashable], other: Sequence[Hashable]) -> bool:
        """Whether a pin would hold these two placements for one."""
        return Counter(one) == Counter(other) if self.counts_replicas else set(one) == set(other)

    def is_lost(self, pod: Pod) -> bool:
        return self.cluster.snapshot.is_lost(pod)

    @property
    def short_of_pods(self) -> bool:
        return len(self.cluster.topology.serving(self.pods)) < self.workload.replicas

    # The pin.

    @property
    @abstractmethod
    def pin(self) -> Pin | PodPin | None: ...

    @property
    def kept_pin(self) -> Pin | PodPin | None:
        """The pin after a pass that starts no move."""
        return self.pin

    @property
    def admission_only(self) -> bool:
        """Whether its pods only get their nodes when someone else replaces them."""
        return False

    @property
    def misplaced(self) -> bool:
        """Whether a pod that was made without the pin is in the place of one that the pin wants."""
        return False

    @property
    @abstractmethod
    def wanted(self) -> Sequence[str]:
        """The nodes that the pin sends the replicas to."""

    @property
    @abstractmethod
    def previous(self) -> Sequence[str]:
        """The nodes that a failed move goes back to, if any."""

    @property
    @abstractmethod
    def written_at(self) -> float | None: ...

    @property
    @abstractmethod
    def digest(self) -> str:
        """It differs for each move."""

    @property
    @abstractmethod
    def same_release(self) -> bool:
        """Whether the pods' template is still the one that was pinned."""

    # Its move.

    @property
    @abstractmethod
    def owns_rollout(self) -> bool:
        """Whether pods that are being replaced are the move's doing, and not the user's."""

    @property
    @abstractmethod
    def ready(self) -> int:
        """How many replicas are ready under the pin."""

    @property
    @abstractmethod
    def arrived(self) -> bool: ...

    @property
    @abstractmethod
    def rolling(self) -> bool:
        """Whether anyone is replacing its pods."""

    @property
    @abstractmethod
    def old_pods_serve(self) -> bool: ...

    @property
    @abstractmethod
    def held_up_by_others(self) -> bool:
        """Whether the move is late for a cause that no other pin would mend."""

    @property
    @abstractmethod
    def stalled_on(self) -> set[str]:
        """The nodes that the pin has sent a pod to, which is not ready."""

    @property
    @abstractmethod
    def overruled(self) -> bool:
        """Whether the last move, now that it is over, left pods elsewhere than it was meant to."""

    @abstractmethod
    def strands(self, widest: Bools) -> bool:
        """Whether the pin keeps a pod from running, that could on one of these nodes."""

    # What a move would cost.

    @abstractmethod
    def restarts_pods(self, nodes: Sequence[int]) -> bool: ...

    @property
    @abstractmethod
    def restarts_every_pod(self) -> bool:
        """Whether even the pods that keep their node are replaced."""

    @property
    @abstractmethod
    def max_unavailable(self) -> int:
        """How many pods a move may stop before their replacements are ready."""

    @property
    @abstractmethod
    def stops_first(self) -> bool: ...

    # Changes.

    @abstractmethod
    def move(self, destination: Destination, event: Event) -> Repin: ...

    @abstractmethod
    def go_back(self, event: Event) -> Repin:
        """To `previous`."""

    @abstractmethod
    def widen(self, nodes: Bools, event: Event) -> Repin: ...

    @abstractmethod
    def lift(self, event: Event) -> Repin: ...
