"""Which nodes a failed move is held against."""

from collections.abc import Collection

from edgeplace.scheduling.mechanisms.interface import Pinning
from edgeplace_solvers.arrays import Bools

_FAILURES_OF_NODES = 2
"""More in a row point to the release, and not to the nodes."""


def proven_nodes(pinning: Pinning) -> set[str]:
    """Those where it is known to run.

    A node that can no longer pull images goes on running its old pods. So while the service is short of pods,
    a ready one does not vouch for a node where another is late, until it has failed on other nodes too.
    """
    ready, backoff = {pod.node for pod in pinning.pods if pod.ready}, pinning.status.backoff
    doubted = pinning.short_of_pods and not (backoff and backoff.failures > _FAILURES_OF_NODES)
    return ready - {pod.node for pod in pinning.pods if not pod.ready} if doubted else ready


def blamed_nodes(pinning: Pinning, allowed: Bools, returning_to: Collection[str] = ()) -> set[str]:
    """Where its pods have stalled, or else the nodes that none has reached. It may use the `allowed` ones."""
    topology, webhook = pinning.cluster.topology, pinning.cluster.snapshot.webhook
    steered = not pinning.needs_webhook or (webhook is not None and not webhook.failure)
    suspects = (pinning.stalled_on or set(pinning.wanted if steered else ())) - set(returning_to)
    blamed = suspects - proven_nodes(pinning)
    if allowed.sum() > allowed[list(topology.indices(blamed))].sum():
        return blamed
    # With nowhere else to try, it stays where some of its pods serve.
    return suspects - set(topology.names(topology.serving(pinning.pods)))
