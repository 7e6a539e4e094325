"""Keeps pods on the CPU architectures that they are known to run on. Nothing in a cluster says which ones an
image was built for, so the only evidence is a ready pod."""

from collections.abc import Collection, Sequence

import numpy as np

from edgeplace.cluster.topology import Topology
from edgeplace.snapshot.nodes import ARCH
from edgeplace.snapshot.pods import Pod, PodSpec
from edgeplace_solvers.arrays import Bools


def proven(pods: Sequence[Pod], before: Collection[str], same_release: bool, topology: Topology) -> set[str]:
    """`before` is the last pass's answer. A new release has to prove itself again."""
    nodes = topology.indices(pod.node for pod in pods if pod.ready)
    now = {topology.nodes[node].architecture for node in nodes} - {""}
    return now.union(before) if same_release or not now else now


def chooses_its_own(spec: PodSpec) -> bool:
    """Whether the template says which architectures it may run on."""
    terms = spec.node_affinity.node_selector_terms if spec.node_affinity else ()
    keys = {*spec.node_selector, *(each.key for term in terms for each in term.match_expressions)}
    return not keys.isdisjoint((ARCH, f"beta.{ARCH}"))


def other_than(architectures: Collection[str], topology: Topology) -> Bools:
    """A node that does not say what it is gets the benefit of the doubt."""
    others = np.zeros(len(topology.nodes), dtype=np.bool_)
    for name, nodes in topology.by_architecture.items():
        if name and name not in architectures:
            others |= nodes
    return others
