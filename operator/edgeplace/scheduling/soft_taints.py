"""Nodes with a PreferNoSchedule taint, which the scheduler weighs above a pin's preferred nodes."""

from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from edgeplace.cluster.topology import Topology
from edgeplace.scheduling.node_resources import NodeResources, spaces_for
from edgeplace.snapshot.workloads import Workload
from edgeplace_solvers.arrays import Bools


def avoidable(
    workload: Workload,
    app: Sequence[Workload],
    allowed: Bools,
    in_use: Collection[str],
    topology: Topology,
    resources: NodeResources,
) -> Bools:
    """The nodes from which the workload's pods would go to a standby instead.

    The taint is only a preference, so none is given unless the other nodes have room for the whole app.
    Nor is one that the workload already has, since that would restart it.
    """
    tolerations, tainted = workload.users_pod_spec.tolerations, np.zeros_like(allowed)
    for node in topology.tainted:
        tainted[node] = any(
            taint.effect == "PreferNoSchedule" and not any(t.tolerates(taint) for t in tolerations)
            for taint in topology.nodes[node].taints
        )
    avoided: Bools = tainted & allowed
    avoided[list(topology.indices(in_use))] = False
    if not avoided.any():
        return avoided
    largest = Counter[str]()
    for each in app:
        largest |= Counter(each.pod_spec.requests)
    free = resources.free(list(largest), without=[each.ref for each in app])[allowed & ~tainted]
    spaces = spaces_for(np.array(list(largest.values()), dtype=np.float64), free)
    enough = spaces.sum() >= sum(max(each.replicas, 1) for each in app)
    # Its replicas may need a node each.
    return avoided & bool(enough and np.count_nonzero(spaces) >= workload.replicas)
