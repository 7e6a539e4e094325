"""The scheduler's filters, apart from room: which nodes would refuse a pod, and why."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from edgeplace.cluster.topology import Topology
from edgeplace.scheduling.node_resources import NodeResources, Occupant
from edgeplace.snapshot.base import Key
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.snapshot.nodes import HOSTNAME, REGION, ZONE, Node
from edgeplace.snapshot.pods import Pod, WorkloadKey
from edgeplace.snapshot.selectors import PodTerm, has_labels
from edgeplace.snapshot.volumes import Volume
from edgeplace.snapshot.workloads import Templated
from edgeplace_solvers.arrays import Bools

Exclusions = dict[str, Bools]
"""For each reason, the nodes that it rules out."""

_INVALID_SITE = "invalid EdgeSite"


def exclusions(
    workload: Templated,
    pods: Sequence[Pod],
    own: Collection[WorkloadKey],
    snapshot: Snapshot,
    topology: Topology,
    resources: NodeResources,
) -> Exclusions:
    """`own` are the workloads that are planned together with this one; `conflict` covers those."""
    rules = (
        *_node_rules(workload, pods, topology),
        *_unknown_nodes(pods, snapshot, topology),
        *_volume_rules(workload, pods, snapshot, topology),
        *_neighbour_rules(workload, own, topology, resources),
    )
    found: Exclusions = {}
    for reason, nodes in rules:
        if nodes.any():
            found[reason] = found.get(reason, False) | nodes
    return found


def allowed_by(found: Exclusions, topology: Topology) -> Bools:
    allowed = np.ones(len(topology.nodes), dtype=np.bool_)
    for nodes in found.values():
        allowed &= ~nodes
    return allowed


def widest_nodes(found: Exclusions, allow_cloud: bool, topology: Topology) -> Bools:
    """Where the scheduler could put the pod with no pin. It knows nothing of EdgeSites, valid or not."""
    widest = allowed_by({why: nodes for why, nodes in found.items() if why != _INVALID_SITE}, topology)
    return widest if allow_cloud else widest & ~topology.cloud


def selects(term: PodTerm, owner: Templated, other: Templated) -> bool:
    return term.matches(owner.namespace, other.namespace, other.pod_labels)


def conflict(one: Templated, other: Templated) -> bool:
    """Whether their pods cannot share a node."""
    return one.pod_spec.shares_port(other.pod_spec) or any(
        term.topology_key == HOSTNAME and selects(term, owner, target)
        for owner, target in ((one, other), (other, one))
        for term in owner.pod_spec.pod_anti_affinity
    )


def near(key: str, occupants: Sequence[Occupant], topology: Topology) -> Bools:
    """The nodes that have the same value of a label as some occupant's node."""
    domains = {topology.nodes[occupant.node].labels.get(key) for occupant in occupants} - {None}
    return topology.where(lambda node: node.labels.get(key) in domains)


def claims_of(workload: Templated, pods: Sequence[Pod]) -> list[Key]:
    """With those that only its pods name, as a StatefulSet's do."""
    names = {*workload.pod_spec.claims, *(claim for pod in pods for claim in pod.spec.claims)}
    return [Key(workload.namespace, name) for name in sorted(names)]


def _node_rules(workload: Templated, pods: Sequence[Pod], topology: Topology) -> Iterator[tuple[str, Bools]]:
    spec = workload.users_pod_spec
    yield "not ready", ~topology.ready
    yield "cordoned", topology.cordoned
    yield _INVALID_SITE, topology.misdescribed

    # Admission may add to a pod's selector and tolerations, as a RuntimeClass or a policy does. A pod that
    # lacks part of the template's selector is from an earlier template.
    admitted = pods[-1].spec if pods else spec
    tolerations = (*spec.tolerations, *admitted.tolerations)
    current = has_labels(admitted.node_selector, spec.node_selector)
    if selector := (admitted if current else spec).node_selector:
        yield "node selector", topology.where(lambda node: not has_labels(node.labels, selector))
    if affinity := spec.node_affinity:
        yield "node affinity", topology.where(lambda node: not affinity.matches(node.name, node.labels))
    if spec.node_name:
        yield "nodeName", topology.where(lambda node: node.name != spec.node_name)

    repelled = np.zeros(len(topology.nodes), dtype=np.bool_)
    for node in topology.tainted:
        repelled[node] = any(
            taint.effect != "PreferNoSchedule" and not any(t.tolerates(taint) for t in tolerations)
            for taint in topology.nodes[node].taints
        )
    yield "taint", repelled & topology.usable


def _unknown_nodes(
    pods: Sequence[Pod], snapshot: Snapshot, topology: Topology
) -> Iterator[tuple[str, Bools]]:
    """What was not read may be a taint or a request. So no pod is sent there, and none is sent away."""
    if snapshot.partly_read_nodes:
        unknown = snapshot.partly_read_nodes - {pod.node for pod in pods}
        yield "the node, or a pod on it, cannot be read", topology.where(lambda node: node.name in unknown)


def _volume_rules(
    workload: Templated, pods: Sequence[Pod], snapshot: Snapshot, topology: Topology
) -> Iterator[tuple[str, Bools]]:
    for key in claims_of(workload, pods):
        if (claim := snapshot.claims.get(key)) and (volume := snapshot.volumes.get(Key("", claim.volume))):
            yield "volume", np.array([not _reaches(node, volume) for node in topology.nodes], dtype=np.bool_)


def _reaches(node: Node, volume: Volume) -> bool:
    # Volumes that predate node affinity name their zones in a label, joined by two underscores.
    in_zone = all(
        node.labels[label] in volume.labels[label].split("__")
        for label in (ZONE, REGION)
        if label in volume.labels and label in node.labels
    )
    return in_zone and (volume.node_affinity is None or volume.node_affinity.matches(node.name, node.labels))


def _neighbour_rules(
    workload: Templated, own: Collection[WorkloadKey], topology: Topology, resources: NodeResources
) -> Iterator[tuple[str, Bools]]:
    spec, namespace = workload.pod_spec, workload.namespace

    def matched_by(terms: Sequence[PodTerm]) -> list[Occupant]:
        others = resources.occupants(without=own)
        return [t for t in others if all(term.matches(namespace, t.namespace, t.labels) for term in terms)]

    taken = np.zeros(len(topology.nodes), dtype=np.bool_)
    repelling: dict[str, list[Occupant]] = {}
    for occupant in resources.occupants(without=own, repelling_only=True):
        taken[occupant.node] |= spec.shares_port(occupant.spec)
        for term in occupant.spec.pod_anti_affinity:
            if term.matches(occupant.namespace, namespace, workload.pod_labels):
                repelling.setdefault(term.topology_key, []).append(occupant)
    yield "host port", taken
    for key, occupants in repelling.items():
        yield "pod anti-affinity", near(key, occupants, topology)
    for term in spec.pod_anti_affinity:
        yield "pod anti-affinity", near(term.topology_key, matched_by([term]), topology)
    for term in spec.pod_affinity:
        # The scheduler only counts pods that match every term at once.
        yield (
            "pod affinity",
            ~near(term.topology_key, [t for t in matched_by(spec.pod_affinity) if not t.assumed], topology),
        )
