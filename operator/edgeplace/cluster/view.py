"""The read-only view of the cluster that every controller is given."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

from edgeplace.cluster.supplies import Supplies
from edgeplace.cluster.topology import Topology
from edgeplace.snapshot.base import Key
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.snapshot.pods import WorkloadKey


@dataclass(frozen=True, eq=False)
class ClusterView:
    """A snapshot, with what is worked out from it once for a whole pass."""

    snapshot: Snapshot
    topology: Topology

    @classmethod
    def of(cls, snapshot: Snapshot, earlier: Topology | None = None) -> Self:
        return cls(snapshot, Topology.of(snapshot, earlier))

    @property
    def now(self) -> float:
        return self.snapshot.now

    @cached_property
    def managers(self) -> dict[WorkloadKey, Key]:
        """The AppGraph that may write each workload: the oldest that enforces it."""
        managers: dict[WorkloadKey, Key] = {}
        for key, app in self.snapshot.apps.items():
            for ref in app.workload_refs.values() if app.enforced else ():
                managers.setdefault(ref, key)
        return managers

    @cached_property
    def supplies(self) -> Supplies:
        return Supplies(self.snapshot, self.topology)
