"""Builds an app's components: which nodes each may use, and whether it may be moved at all."""

from collections.abc import Collection, Sequence

import numpy as np

from edgeplace.api.appgraph import Service
from edgeplace.api.reasons import ServiceReason
from edgeplace.cluster.topology import Topology
from edgeplace.cluster.view import ClusterView
from edgeplace.controllers.appgraph.resolve.component import Component, Note
from edgeplace.plan.reverts import RevertTracker
from edgeplace.scheduling import architectures
from edgeplace.scheduling.blame import proven_nodes
from edgeplace.scheduling.eligibility import Exclusions, allowed_by, exclusions, near, widest_nodes
from edgeplace.scheduling.mechanisms.interface import Pinning
from edgeplace.scheduling.mechanisms.pods import PodPinning
from edgeplace.scheduling.mechanisms.selection import uses_pods
from edgeplace.scheduling.mechanisms.template import TemplatePinning
from edgeplace.scheduling.node_resources import NodeResources
from edgeplace.scheduling.phase import is_backing_off, phase_of
from edgeplace.scheduling.soft_taints import avoidable
from edgeplace.scheduling.unmodelled import unmodelled, unsafe_to_move
from edgeplace.snapshot.pods import Pod, WorkloadKey
from edgeplace.snapshot.resources import AppGraph
from edgeplace.snapshot.workloads import Workload
from edgeplace_solvers.arrays import Bools


def resolve(
    graph: AppGraph, cluster: ClusterView, resources: NodeResources, reverts: RevertTracker
) -> tuple[Component, ...]:
    """Only for a graph with no problems."""
    snapshot, topology, policy = cluster.snapshot, cluster.topology, graph.spec.placement
    own = {ref: snapshot.workloads[ref] for ref in graph.workload_refs.values()}
    workloads, components, by_pods = list(own.values()), [], uses_pods(graph, cluster)
    for spec, workload in zip(graph.spec.services, workloads, strict=True):
        pods, status = snapshot.living_pods(workload.ref), graph.status.service(spec.name)
        pinning: Pinning = (PodPinning if by_pods else TemplatePinning)(
            cluster, graph.name, workload, pods, status
        )
        hold = _hold(spec, pinning, workloads, reverts)
        if hold and workload.record:
            # To take its template pin out would restart it too.
            pinning = TemplatePinning(cluster, graph.name, workload, pods, status)
        known = architectures.proven(pods, status.architectures or (), pinning.same_release, topology)

        ruled_out = exclusions(workload, pods, own, snapshot, topology, resources)
        widest = widest_nodes(ruled_out, spec.allow_cloud, topology)
        if not spec.allow_cloud:
            ruled_out["allowCloud is false"] = topology.cloud
        if (foreign := _foreign_nodes(spec, workload, pods, known, ruled_out, topology)).any():
            ruled_out["another CPU architecture"] = foreign
        if status.backoff and status.backoff.nodes and is_backing_off(status, cluster.now):
            failed = topology.indices(set(status.backoff.nodes) - proven_nodes(pinning))
            ruled_out["a move there failed"] = np.isin(np.arange(len(topology.nodes)), failed)
        if policy.enforcement == "Standby":
            in_use = {*status.nodes, *(pod.node for pod in pods), *pinning.wanted}
            allowed = allowed_by(ruled_out, topology)
            if (tainted := avoidable(workload, workloads, allowed, in_use, topology, resources)).any():
                ruled_out["PreferNoSchedule taint"] = tainted

        components.append(
            Component(
                cluster=cluster,
                spec=spec,
                pinning=pinning,
                phase=phase_of(pinning, policy.move_timeout),
                exclusions=ruled_out,
                widest=widest,
                avoided=_avoided(workload, own, topology, resources),
                hold=hold,
                architectures=tuple(sorted(known)),
            )
        )
    return tuple(components)


def _hold(spec: Service, pinning: Pinning, own: Sequence[Workload], reverts: RevertTracker) -> Note | None:
    cluster, workload, pods = pinning.cluster, pinning.workload, pinning.pods
    topology = cluster.topology
    if spec.placement == "Fixed":
        return Note(ServiceReason.FIXED, "its placement is Fixed")
    if what := unmodelled(workload, pods, own, cluster.snapshot):
        return Note(ServiceReason.NOT_MODELLED, f"treated as Fixed: it has {what}")
    if why := unsafe_to_move(workload, pods, spec, cluster.snapshot, pinning.restarts_every_pod):
        return Note(ServiceReason.UNSAFE_TO_MOVE, f"treated as Fixed: {why}")
    if _is_starting_unpinned(pinning):
        message = "left to the scheduler until its pods are ready, since its last move failed"
        return Note(ServiceReason.LEFT_TO_SCHEDULER, message)
    unpinned = not pinning.needs_webhook and pinning.pin is None
    if unpinned and (contest := reverts.contested(workload.kind, workload, workload.template_digest)):
        return Note(ServiceReason.CONFLICT, contest)
    if topology.misdescribed[list(topology.indices(pod.node for pod in pods))].any():
        return Note(ServiceReason.INVALID_SITE, "treated as Fixed: the EdgeSite that it runs at is invalid")
    return None


def _is_starting_unpinned(pinning: Pinning) -> bool:
    """A pod that is only slow to start would never do so if it were moved again at each timeout."""
    workload, pin, pods = pinning.workload, pinning.pin, pinning.pods
    if not (pinning.status.backoff and workload.replicas):
        return False
    ready = sum(pod.ready for pod in pods)
    if isinstance(pinning, PodPinning) and is_backing_off(pinning.status, pinning.cluster.now):
        lost = any(map(pinning.is_lost, pods))
        if (pinning.pin is None or pinning.pin.widened) and ready < workload.replicas and not lost:
            return True
    return pin is None and (not ready or (workload.has_old_pods and ready < len(pods)))


def _avoided(
    workload: Workload, own: Collection[WorkloadKey], topology: Topology, resources: NodeResources
) -> Bools | None:
    avoided = np.zeros(len(topology.nodes), dtype=np.bool_)
    for term in workload.users_pod_spec.preferred_anti_affinity:
        others = resources.occupants(without=own)
        if matched := [pod for pod in others if term.matches(workload.namespace, pod.namespace, pod.labels)]:
            avoided |= near(term.topology_key, matched, topology)
    return avoided if avoided.any() else None


def _foreign_nodes(
    spec: Service,
    workload: Workload,
    pods: Sequence[Pod],
    known: set[str],
    ruled_out: Exclusions,
    topology: Topology,
) -> Bools:
    if spec.architectures:
        return architectures.other_than(spec.architectures, topology)
    foreign = architectures.other_than(known, topology)
    # An image that may not run is better than no pod at all.
    last_resort = not topology.serving(pods) and not (allowed_by(ruled_out, topology) & ~foreign).any()
    if not known or last_resort or architectures.chooses_its_own(workload.users_pod_spec):
        return np.zeros_like(foreign)
    return foreign
