"""Whether the scheduler would put one pod on one node.

The plan has checked all this for the template that it knew. A release may have changed the template since,
and other pods may have taken the room.
"""

from collections import Counter
from collections.abc import Collection

from edgeplace.snapshot.nodes import Node
from edgeplace.snapshot.pods import Pod
from edgeplace.snapshot.selectors import has_labels


def is_beyond_checking(pod: Pod) -> bool:
    """If so, any node that it was given might be one that it cannot use."""
    spec = pod.spec
    spread = any(each.when_unsatisfiable == "DoNotSchedule" for each in spec.topology_spread_constraints)
    return bool(spread or spec.resource_claims or spec.scheduler_name != "default-scheduler")


def fits(pod: Pod, node: Node, neighbours: Collection[Pod]) -> bool:
    """`neighbours` are on the node or on their way there. One that is terminating still holds its room."""
    spec = pod.spec
    if not node.usable or not has_labels(node.labels, spec.node_selector):
        return False
    if spec.node_affinity and not spec.node_affinity.matches(node.name, node.labels):
        return False
    for taint in node.taints:
        if taint.effect != "PreferNoSchedule" and not any(each.tolerates(taint) for each in spec.tolerations):
            return False
    taken = Counter[str]()
    for other in neighbours:
        if spec.shares_port(other.spec) or _repels(pod, other) or _repels(other, pod):
            return False
        taken.update(other.requests)
    return all(taken[name] + amount <= node.room.get(name, 0) for name, amount in pod.requests.items())


def _repels(pod: Pod, other: Pod) -> bool:
    """Pods that share a node share every wider domain too."""
    terms = pod.spec.pod_anti_affinity
    return any(term.matches(pod.namespace, other.namespace, other.labels) for term in terms)
