"""When an app has to be reconciled again, though nothing has happened."""

from edgeplace.api.reasons import ConditionType, Phase, Reason
from edgeplace.api.status import AppGraphStatus
from edgeplace.controllers.appgraph.app import App
from edgeplace.controllers.appgraph.placement.choice import Choice

IDLE = 300.0
REFUSED = 15.0
BUSY = 5.0
SETTLING = 1.0
TURN = 1.0
"""Seconds for each app. In a large cluster some reading always changes, so apps with no news take turns."""


def requeue_after(app: App, choice: Choice, status: AppGraphStatus, priced: bool, settling: bool) -> float:
    """In seconds. `settling` says that an Istio write waits for the one before it to reach the proxies."""
    waits = [IDLE, choice.recheck or IDLE]
    # With no traffic, weights only change with pods or readings, and those wake the app themselves.
    steering = bool(status.weights) and any(source.rate_from == "Measured" for source in status.sources)
    on_battery = status.online is not None and app.readings.enabled
    steering = steering or any(route.suspected for route in status.routes)
    interval, timed = max(app.graph.spec.routing.interval, 1.0), status.observed_latency is not None
    if steering or on_battery or priced or (timed and status.trial):
        waits.append(interval)
    elif timed:
        waits.append(max(interval, TURN * len(app.cluster.snapshot.apps)))
    # The status says until when a failed move is not tried again, and must not go on saying so.
    waits += [s.backoff.until - app.now for s in status.services if s.backoff and s.backoff.until > app.now]
    placed = status.condition(ConditionType.PLACED)
    recovering = any(c.unschedulable or (c.backing_off and not c.ready_on) for c in app.components)
    if recovering or (placed and placed.reason in (Reason.MOVING, Reason.UNSCHEDULABLE)):
        waits.append(BUSY)
    # The first step of a move waits for its pin to reach every webhook.
    settling |= any(
        s.pin and s.phase == Phase.ROLLING_OUT and app.now - s.pin.time < BUSY for s in status.services
    )
    return SETTLING if settling else min(waits)
