"""What one reading of the cluster and its metrics says of whether requests follow a service's weights."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from edgeplace.api.reasons import Reason, RouteBasis
from edgeplace.api.status import RouteStatus
from edgeplace.controllers.appgraph.demand.usage import just_moved
from edgeplace.controllers.appgraph.routing.callers import Bypass, Callers
from edgeplace.controllers.appgraph.routing.splits import Balancing, Comparison, even_shares, nearest_shares
from edgeplace.wording import some
from edgeplace_solvers.arrays import Floats

_MANY, _STILL_MANY = 0.2, 0.1
"""The share of requests that must bypass the weights for that to be reported, and to go on being reported."""
_NO_TRAFFIC, _ENOUGH = 10, 30
"""Requests in a rate window."""
_MISSING, _MISSING_BESIDE_IDLE_PODS = 0.25, 0.08
"""The share of the requests that no pod is seen to serve, beyond which some series must be absent."""

_SEEN = {
    Balancing.EVEN: "they are spread over its pods",
    Balancing.NEAREST: "they stay near their origins",
}


@dataclass(frozen=True, eq=False)
class Evidence:
    reason: Reason
    """Routed, NotFollowed or Unverified."""
    message: str = ""
    basis: RouteBasis | None = None
    steered: float | None = None
    """The share of requests that placement can count on steering. None leaves the last figure."""
    shares: Floats | None = None
    """Origin by destination, as the loads show them."""


def evidence_of(callers: Callers, before: RouteStatus) -> Evidence | None:
    """None if this reading settles nothing."""
    app, name = callers.app, callers.component.name
    least = _STILL_MANY if before.reason == Reason.NOT_FOLLOWED else _MANY
    if app.readings.failure and before.reason == Reason.ROUTED:
        return None
    if (declared := callers.declared_bypass).share >= least:
        return _bypassed(name, declared, RouteBasis.OBJECTS)
    if not app.readings.enabled:
        return Evidence(Reason.UNVERIFIED, steered=1.0)
    if app.readings.failure:
        return None
    if (measured := callers.measured_bypass).share >= least:
        return _bypassed(name, measured, RouteBasis.CALLERS)
    if not app.graph.enforced:
        return Evidence(Reason.UNVERIFIED, steered=1.0 if callers.steered else None)
    if blind := _blindness(callers):
        # The callers that bypassed the weights have gone, though it cannot be told what the others do.
        cured = before.basis == RouteBasis.CALLERS and _requests(callers) >= _ENOUGH
        return Evidence(Reason.UNVERIFIED, blind, steered=1.0 if cured else None)
    if _unsettled(callers) or _requests(callers) < _ENOUGH:
        return None
    return _from_loads(callers, before)


def _bypassed(name: str, bypass: Bypass, basis: RouteBasis) -> Evidence:
    message = f"requests bypass the weights of {name}: {'; '.join(bypass.causes[:3])}"
    return Evidence(Reason.NOT_FOLLOWED, message, basis, 1 - bypass.share)


def _requests(callers: Callers) -> float:
    return sum(call.rate for call in callers.steered) * callers.app.readings.window


def _blindness(callers: Callers) -> str | None:
    """Why served and planned loads cannot be compared."""
    readings, name, key = callers.app.readings, callers.component.name, callers.component.workload.key
    if key in readings.streaming:
        return f"{name} serves gRPC streams, which stay with one pod whatever the weights become"
    unscraped = sum(call.rate for call in callers.unscraped)
    if unscraped > _MANY * sum(call.rate for call in callers.received.calls):
        whose = some(sorted({call.caller for call in callers.unscraped if call.rate}))
        return f"Prometheus has no series from the proxies of {whose}, which call {name}: scrape them"
    if _requests(callers) < _NO_TRAFFIC:
        if callers.received.streams and not callers.steered:
            return (
                f"{name} has only TCP traffic, where weights steer new connections and open ones never move"
            )
        return (
            f"too few HTTP requests for {name} pass a sidecar, a gateway or a waypoint to check its weights"
        )
    if not readings.served.get(key):
        return f"no sidecar of {name} counts what its pods serve, so its weights cannot be checked"
    return None


def _unsettled(callers: Callers) -> bool:
    """Whether the rates still cover pods that have since come or gone."""
    app, component = callers.app, callers.component
    return (
        component.name not in app.graph.status.weights
        or not component.ready_on
        or component.pinning.rolling
        or app.topology.names(component.ready_on) != component.status.running_on
        or any(app.now - pod.started < app.readings.window for pod in component.pods)
        or just_moved(component, app.graph.spec.placement.move_timeout)
    )


def _from_loads(callers: Callers, before: RouteStatus) -> Evidence | None:
    name, loads = callers.component.name, _comparison(callers)
    missing = 1 - loads.served.sum() / (loads.steered.sum() + loads.unsteered)
    if missing > (_MISSING_BESIDE_IDLE_PODS if (loads.busy_pods < loads.pods).any() else _MISSING):
        message = (
            f"the pods of {name} are seen to serve fewer requests than are sent: scrape all their sidecars"
        )
        return Evidence(Reason.UNVERIFIED, message)

    if loads.agrees:
        if before.basis == RouteBasis.LOAD and before.steered_percent < 100 and not loads.tells_from_even:
            message = (
                f"the weights of {name} were not followed, and now give the loads that no weights would: "
                "once the cause is mended, edit the AppGraph"
            )
            return Evidence(Reason.UNVERIFIED, message, RouteBasis.LOAD)
        return Evidence(Reason.ROUTED, steered=1.0)
    if not loads.differs:
        return None

    balancing, shares = loads.explanation
    if balancing is Balancing.EJECTING:
        message = f"proxies seem to have ejected some pods of {name}, and send their requests elsewhere"
        return Evidence(Reason.UNVERIFIED, message, RouteBasis.LOAD, 1.0, shares)
    message = (
        f"requests for {name} do not follow its weights, and {_SEEN[balancing]}: "
        "run `edgeplace doctor`, and look for a Sidecar or an EnvoyFilter that hides its DestinationRule"
    )
    return Evidence(
        Reason.NOT_FOLLOWED, message, RouteBasis.LOAD, float(balancing is Balancing.NEAREST), shares
    )


def _comparison(callers: Callers) -> Comparison:
    app, component, topology = callers.app, callers.component, callers.app.topology

    def by_site(amounts: Iterable[tuple[str, float]]) -> Floats:
        totals = np.zeros(len(topology.site_names))
        for node, amount in amounts:
            if node in topology.node_index:
                totals[topology.site_of[topology.node_index[node]]] += amount
        return totals

    served = {sample.node: sample.rate for sample in app.readings.served[component.workload.key]}
    nodes = topology.names(component.ready_on)
    pods = by_site((node, 1) for node in nodes)
    nearest = nearest_shares(pods, topology.network.latency)
    weights = nearest.copy() if app.graph.spec.routing.mechanism == "Locality" else even_shares(pods)
    for origin, row in app.graph.status.weights[component.name].items():
        shares = np.array([row.get(site, 0) for site in topology.site_names]) * (pods > 0)
        if origin in topology.site_index and shares.any():
            weights[topology.site_index[origin]] = shares / shares.sum()
    steered = by_site((call.node, call.rate) for call in callers.steered)
    return Comparison(
        weights=weights,
        nearest=nearest,
        pods=pods,
        busy_pods=by_site((node, 1) for node in nodes if served.get(node)),
        steered=steered,
        unsteered=max(sum(call.rate for call in callers.received.calls) - steered.sum(), 0.0),
        served=by_site(served.items()),
        window=app.readings.window,
    )
