"""The CPU that a service's pods are measured to use beyond what its requests explain."""

from edgeplace.controllers.appgraph.demand.usage import total_usage
from edgeplace.controllers.appgraph.resolve.component import Component

_LEAST_CORES = 0.05
_LEAST_SHARE = 0.25
"""Less than either, in cores a pod or as a share of its requests' work, is taken for measuring error."""


def other_work(component: Component, request_work: float) -> float:
    """Cycles a second for each replica, where its requests are planned at `request_work` in all."""
    if (usage := total_usage(component)) is None:
        # While its pods are being replaced, the last figure holds.
        return (component.status.other_work or 0.0) if component.readings.pod_cpu else 0.0
    beyond = usage.cycles_per_second - request_work
    if beyond <= _LEAST_SHARE * request_work:
        return 0.0
    cores = usage.cores * beyond / usage.cycles_per_second
    return beyond / usage.pods if cores > _LEAST_CORES * usage.pods else 0.0
