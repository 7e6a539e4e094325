"""Whether a service's weights are followed. What metrics say counts only once it has lasted."""

from collections.abc import Mapping

from edgeplace.api.reasons import Reason, RouteBasis
from edgeplace.api.status import RouteStatus
from edgeplace.controllers.appgraph.app import App
from edgeplace.controllers.appgraph.routing.evidence import Evidence
from edgeplace.controllers.appgraph.routing.subsets import PROPAGATION

_WINDOWS = 2
"""One rate window for what came before to leave the average, and one to be sure."""
_STEP = 10
"""Percent. The steered share moves only by this much or more, so that noise does not replan the app."""
_LARGE_CHANGE = 10
"""Percent of an origin's requests."""


def last_verdict(app: App, name: str) -> RouteStatus:
    """An edit of the AppGraph lets go of a fault that can no longer be seen."""
    status = app.graph.status
    found = next((route for route in status.routes if route.service == name), None)
    edited = status.observed_generation != app.graph.generation
    if found is None or (edited and found.reason == Reason.UNVERIFIED):
        return RouteStatus(service=name, reason=Reason.UNVERIFIED)
    return found


def next_verdict(app: App, before: RouteStatus, evidence: Evidence | None) -> RouteStatus:
    if before.basis == RouteBasis.OBJECTS and not (evidence and evidence.basis is RouteBasis.OBJECTS):
        before = RouteStatus(service=before.service, reason=Reason.UNVERIFIED)
    if evidence is None:
        return _unchallenged(before)

    if not _counts_at_once(app, before, evidence):
        if before.suspected != evidence.reason or before.suspected_since is None:
            return before.model_copy(
                update={"suspected": evidence.reason.value, "suspected_since": int(app.now)}
            )
        if app.now < before.suspected_since + _WINDOWS * app.readings.window + PROPAGATION:
            return before

    percent, basis = before.steered_percent, evidence.basis
    if evidence.steered is None:
        basis = basis or (RouteBasis(before.basis) if before.basis and percent < 100 else None)
    elif evidence.steered in (0, 1) or abs(100 * evidence.steered - percent) >= _STEP:
        percent = round(100 * evidence.steered)
    return RouteStatus(
        service=before.service,
        reason=evidence.reason.value,
        message=evidence.message,
        basis=basis.value if basis else None,
        steered_percent=percent,
    )


def after_reweighting(
    verdict: RouteStatus, old: Mapping[str, Mapping[str, int]], new: Mapping[str, Mapping[str, int]]
) -> RouteStatus:
    """Loads lag behind a change of weights, so a doubt that rests on them starts afresh."""
    moved = (
        sum(max(weight - old[origin].get(site, 0), 0) for site, weight in row.items())
        for origin, row in new.items()
        if origin in old
    )
    return _unchallenged(verdict) if max(moved, default=0) >= _LARGE_CHANGE else verdict


def _counts_at_once(app: App, before: RouteStatus, evidence: Evidence) -> bool:
    if evidence.basis is RouteBasis.OBJECTS or not app.readings.enabled:
        return True
    if evidence.reason == before.reason:
        # Pods that seem to be ejected change what the plan counts on, so that has to last too.
        return evidence.shares is None or before.basis == RouteBasis.LOAD
    return evidence.reason is Reason.ROUTED and before.reason == Reason.UNVERIFIED and before.basis is None


def _unchallenged(verdict: RouteStatus) -> RouteStatus:
    return verdict.model_copy(update={"suspected": None, "suspected_since": None})
