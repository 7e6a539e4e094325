"""For a rule that is written: which of the user's settings give way, and which hinder failover."""

from collections.abc import Iterator

from edgeplace.api.quantities import DURATION
from edgeplace.cluster.proxies import traffic_distribution
from edgeplace.controllers.appgraph.routing.edits import value_at
from edgeplace.controllers.appgraph.routing.failover import CONNECT_TIMEOUT_FIELD, OUTLIER_DETECTION
from edgeplace.controllers.appgraph.routing.hosts import Host
from edgeplace.snapshot.base import Json
from edgeplace.snapshot.istio import LOCALITY_SETTING
from edgeplace.wording import some

_SLOW_CONNECT = 5.0
"""Seconds."""
_COUNTS = ("consecutiveLocalOriginFailures", "consecutiveGatewayErrors")
_SLOW_COUNT = 20


def remarks(host: Host, failover: Json | None) -> Iterator[str]:
    """For the Locality mechanism. `failover` is what is written for it, and None if that was given up."""
    name, base = host.service.name, host.base
    if preference := traffic_distribution(host.service, host.snapshot):
        yield f"for Istio's proxies, the weights replace the trafficDistribution {preference} of {name}"
    if replaced := [
        path for path in (LOCALITY_SETTING, *(failover or ())) if value_at(base, path) is not None
    ]:
        fields = some(path.rpartition(".")[2] for path in replaced)
        yield f"your {fields} for {name} give{'s' * (len(replaced) == 1)} way while it is routed"
    if failover is None:
        yield f"proxies may not fail over for {name}: make your GitOps tool ignore its outlierDetection"
    for hindrance in _hindrances(base, failover or {}):
        yield f"failover for {name} is hindered by your {hindrance}"


def _hindrances(base: Json, failover: Json) -> Iterator[str]:
    errors = f"{OUTLIER_DETECTION}.consecutive5xxErrors"
    if value_at(base, errors) and errors not in failover:
        yield "consecutive5xxErrors, by which the application's own 500s can empty a site"
    for count in _COUNTS:
        if isinstance(value := value_at(base, f"{OUTLIER_DETECTION}.{count}"), int) and value > _SLOW_COUNT:
            yield f"high {count}"
    if _seconds(value_at(base, CONNECT_TIMEOUT_FIELD)) > _SLOW_CONNECT:
        yield "long connectTimeout, which a silent site takes to be noticed"
    for subset in base.get("subsets", ()):
        policy = subset.get("trafficPolicy", {})
        if own := [block for block in ("outlierDetection", "connectionPool") if block in policy]:
            yield f"subset {subset.get('name')}, whose {' and '.join(own)} edgeplace does not edit"


def _seconds(duration: object) -> float:
    try:
        return DURATION.parse(duration)
    except ValueError:
        return 0.0
