"""The load on each node and link, so that an app is planned beside all the others."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from edgeplace.api.status import AppGraphStatus
from edgeplace.cluster.topology import Topology
from edgeplace.snapshot.base import Key
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.snapshot.pods import WorkloadKey
from edgeplace_solvers.arrays import Floats


@dataclass(frozen=True)
class AppLoad:
    """What one app's plan puts on the cluster."""

    cores: Mapping[int, float] = field(default_factory=dict)
    """By node, at full speed."""
    bits: Mapping[tuple[int, int], float] = field(default_factory=dict)
    """Each second, by link."""
    running_on: Collection[int] = ()
    """The nodes whose measured load includes the app's already."""


class Loads:
    """It changes as one pass goes from app to app. A plan counts from when it is decided."""

    def __init__(self, snapshot: Snapshot, topology: Topology) -> None:
        self._snapshot, self._topology = snapshot, topology
        self._apps = {
            key: reported_load(app.status, app.enforced, topology)
            for key, app in snapshot.apps.items()
            if not app.problems
        }
        self._speed = topology.speed_ratio
        self._measured = _measured_cores(snapshot, topology)

    def record(self, app: Key, load: AppLoad) -> None:
        self._apps[app] = load

    def other_cores(self, app: Key | None = None, own: Collection[WorkloadKey] = ()) -> Floats:
        """By node, at full speed: what other apps have planned, and what is measured beyond that."""
        planned, unplanned = np.zeros(len(self._speed)), self._measured_without(own) * self._speed
        for key, load in self._apps.items():
            for node, cores in load.cores.items() if key != app else ():
                planned[node] += cores
                unplanned[node] -= cores * (node in load.running_on)
        busy: Floats = (planned + np.maximum(unplanned, 0.0)).round(9)
        return busy

    def other_traffic(self, app: Key) -> Floats | None:
        """By link: the share of its bandwidth that other apps take. None if they use no link."""
        others = [load.bits for key, load in self._apps.items() if key != app and load.bits]
        if not others:
            return None
        bits = np.zeros_like(self._topology.network.seconds_per_byte)
        for by_link in others:
            for link, amount in by_link.items():
                bits[link] += amount
        return bits / 8 * self._topology.network.seconds_per_byte

    def _measured_without(self, own: Collection[WorkloadKey]) -> Floats:
        measured, used = self._measured.copy(), self._snapshot.readings.pod_cpu
        for owner in own:
            for pod in self._snapshot.pods_by_workload.get(owner, ()):
                if (node := self._topology.node_index.get(pod.node)) is not None:
                    # Where its own share is unknown, an app that counted the rest would flee from itself.
                    measured[node] -= used.get(pod.key, np.inf)
        return np.maximum(measured, 0.0)


def reported_load(status: AppGraphStatus, enforced: bool, topology: Topology) -> AppLoad:
    nodes, sites = topology.node_index, topology.site_index
    running_on = {node for service in status.services for node in topology.indices(service.running_on)}
    if status.load is None:
        # A status with no plan, or from before links were counted, has only each service's cores.
        cores: dict[int, float] = {}
        for service in status.services:
            for node in (at := topology.indices(service.nodes if enforced else service.running_on)):
                cores[node] = cores.get(node, 0.0) + (service.busy_cores or 0.0) / len(at)
        return AppLoad(cores, {}, running_on)
    return AppLoad(
        {nodes[name]: cores for name, cores in status.load.cores.items() if name in nodes},
        {
            (sites[link.origin], sites[link.to]): link.bits_per_second
            for link in status.load.links
            if link.origin in sites and link.to in sites
        },
        running_on,
    )


def _measured_cores(snapshot: Snapshot, topology: Topology) -> Floats:
    """A node's own figure includes what runs outside pods. Its pods' figures serve where it has none."""
    readings, in_pods = snapshot.readings, np.zeros(len(topology.nodes))
    for key, cores in readings.pod_cpu.items():
        if (pod := snapshot.pods.get(key)) and pod.node in topology.node_index:
            in_pods[topology.node_index[pod.node]] += cores
    return np.maximum(
        topology.cores * [readings.busy.get(name, 0.0) for name in topology.node_names], in_pods
    )
