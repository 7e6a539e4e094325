"""Who holds what on each node: the pods that are there, and those that plans have reserved room for."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from edgeplace.cluster.topology import Topology
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.snapshot.pods import PodSpec, WorkloadKey
from edgeplace.snapshot.workloads import Templated
from edgeplace_solvers.arrays import Floats


@dataclass(frozen=True)
class Occupant:
    """A pod on a node, or one that is on its way there."""

    node: int
    namespace: str
    labels: Mapping[str, str]
    spec: PodSpec
    requests: Mapping[str, int]
    assumed: bool = False
    """As the scheduler says of a pod that has been given a node, and is not there yet."""


def spaces_for(requests: Floats, free: Floats) -> Floats:
    """How many pods with these requests each node has room for."""
    spaces: Floats = np.maximum(free[:, requests > 0] // requests[requests > 0], 0).min(axis=1)
    return spaces


def _repels(spec: PodSpec) -> bool:
    return bool(spec.host_ports or spec.pod_anti_affinity)


class NodeResources:
    """It changes as one pass goes from app to app, so that no room is given out twice."""

    def __init__(self, snapshot: Snapshot, topology: Topology) -> None:
        self._topology, self._pods = topology, snapshot.pods_by_workload
        self._occupants: dict[WorkloadKey | None, list[Occupant]] = {}
        """Filled on first use, since a pass looks at few of a large cluster's workloads."""
        bound = [
            (owner, pod)
            for owner, pods in self._pods.items()
            for pod in pods
            if pod.node in topology.node_index
        ]
        self._bound_nodes = np.array([topology.node_index[pod.node] for _, pod in bound], dtype=np.int64)
        self._bound_requests = [pod.requests for _, pod in bound]
        self._repelling = {owner for owner, pod in bound if _repels(pod.spec)}
        self._free: dict[str, Floats] = {}

    def free(self, resources: Sequence[str], without: Iterable[WorkloadKey] = ()) -> Floats:
        """Nodes by resources, as if the workloads in `without` were not there."""
        free = np.column_stack([self._column(resource) for resource in resources])
        for owner in without:
            for occupant in self._occupants_of(owner):
                free[occupant.node] += [occupant.requests.get(resource, 0) for resource in resources]
        return free

    def reserve(self, workload: Templated, nodes: Iterable[int]) -> None:
        """Hold room on `nodes` for the replicas that are not there yet, in place of any that it held."""
        occupants = self._occupants_of(workload.ref)
        for occupant in [occupant for occupant in occupants if occupant.assumed]:
            occupants.remove(occupant)
            self._book(occupant, +1)
        spec = workload.pod_spec
        requests = dict(Counter(spec.requests) | Counter(occupants[-1].requests if occupants else {}))
        for node in (Counter(nodes) - Counter(occupant.node for occupant in occupants)).elements():
            occupants.append(Occupant(node, workload.namespace, workload.pod_labels, spec, requests, True))
            self._book(occupants[-1], -1)
        if _repels(spec):
            self._repelling.add(workload.ref)

    def nodes_of(self, owner: WorkloadKey) -> list[int]:
        return [occupant.node for occupant in self._occupants_of(owner)]

    def occupants(self, without: Collection[WorkloadKey], repelling_only: bool = False) -> Iterator[Occupant]:
        """With `repelling_only`, those of workloads with a host port or an anti-affinity, which are few."""
        for owner in self._repelling if repelling_only else self._pods.keys() | self._occupants.keys():
            if owner not in without:
                yield from self._occupants_of(owner)

    def _occupants_of(self, owner: WorkloadKey | None) -> list[Occupant]:
        if owner not in self._occupants:
            self._occupants[owner] = [
                Occupant(node, pod.namespace, pod.labels, pod.spec, pod.requests)
                for pod in self._pods.get(owner, ())
                if (node := self._topology.node_index.get(pod.node)) is not None
            ]
        return self._occupants[owner]

    def _book(self, occupant: Occupant, sign: int) -> None:
        for resource, amount in occupant.requests.items():
            self._column(resource)[occupant.node] += sign * amount

    def _column(self, resource: str) -> Floats:
        if resource not in self._free:
            room = [node.room.get(resource, 0) for node in self._topology.nodes]
            asked = [requests.get(resource, 0) for requests in self._bound_requests]
            taken = np.bincount(self._bound_nodes, asked, len(room))
            self._free[resource] = np.array(room, dtype=np.float64) - taken
        return self._free[resource]
