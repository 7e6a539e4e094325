"""The DestinationRule settings with which a proxy leaves a lost site, with no help from the operator.

Pods that are unreachable stay Ready for a while, or for ever if only a link is cut. A site keeps nearly all
its weight while one of its pods is still in the pool, so the proxy must be free to eject every one.
"""

import math

from edgeplace.snapshot.base import Json

REQUIRED: Json = {
    "maxEjectionPercent": 100,
    # If every pod is ejected the proxy uses them all again. More than 1 would do so while some are well.
    "minHealthPercent": 1,
    # Failures to connect are counted apart from the application's answers, and its 500s eject nothing.
    "splitExternalLocalOriginErrors": True,
    "consecutive5xxErrors": 0,
}
"""Of `outlierDetection`. These replace the user's values."""

DEFAULTS: Json = {
    "consecutiveLocalOriginFailures": 3,
    # A sidecar answers 503 for an application that has died behind it.
    "consecutiveGatewayErrors": 5,
    "interval": "1s",
    # Envoy multiplies it by the number of ejections in a row, up to five minutes.
    "baseEjectionTime": "10s",
}
"""Of `outlierDetection`. The user's values are kept."""

CONNECT_TIMEOUT = 1
"""Seconds, unless links are slow. Istio's own 10 would be the time that it takes to notice a silent site."""
_ROUND_TRIPS_TO_CONNECT = 4
"""The timeout covers the handshakes of TCP and TLS. They take up to three."""

OUTLIER_DETECTION = "trafficPolicy.outlierDetection"
CONNECT_TIMEOUT_FIELD = "trafficPolicy.connectionPool.tcp.connectTimeout"
_KEEPALIVE_FIELD = "trafficPolicy.connectionPool.tcp.tcpKeepalive"


def failover_fields(spec: Json, round_trip: float, only_http: bool) -> Json:
    """What to set in a rule, by dotted path. `round_trip` is the longest between its sites, in seconds."""
    policy = spec.get("trafficPolicy", {})
    theirs = policy.get("outlierDetection", {})
    wanted = DEFAULTS | theirs | REQUIRED
    if theirs.get("maxEjectionPercent") == 100 and "consecutive5xxErrors" in theirs:
        # The user has chosen to let the application's errors eject every pod.
        wanted["consecutive5xxErrors"] = theirs["consecutive5xxErrors"]
    fields = {f"{OUTLIER_DETECTION}.{k}": v for k, v in wanted.items() if theirs.get(k) != v}
    tcp, timeout = policy.get("connectionPool", {}).get("tcp", {}), f"{_connect_timeout(round_trip)}s"
    if "connectTimeout" not in tcp:
        fields[CONNECT_TIMEOUT_FIELD] = timeout
    # Each idle connection to a silent site would swallow a request. A TCP session is the application's own,
    # and had better outlive a short cut.
    if only_http and "tcpKeepalive" not in tcp:
        fields[_KEEPALIVE_FIELD] = {"time": timeout, "interval": timeout, "probes": 2}
    return fields


def _connect_timeout(round_trip: float) -> float:
    """It doubles, so that a measured round trip seldom changes it: a change drains the connections."""
    needed = max(1.0, _ROUND_TRIPS_TO_CONNECT * round_trip / CONNECT_TIMEOUT)
    return CONNECT_TIMEOUT * (1 << math.ceil(math.log2(needed)))
