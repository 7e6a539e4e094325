"""Routes, clusters and endpoints as istiod would write them, in the JSON form of Envoy's xDS API."""

from collections.abc import Mapping

from edgeplace.api.quantities import DURATION
from edgeplace_lab.sandbox.daemon.mesh.balancing import Upstream
from edgeplace_lab.sandbox.daemon.mesh.callers import Destination
from edgeplace_lab.sandbox.daemon.mesh.envoy import (
    HTTP_OPTIONS,
    POLLING,
    ROUTES,
    TYPE,
    UNLIMITED,
    endpoint,
    request_headers,
)
from edgeplace_lab.sandbox.daemon.mesh.registry import Route
from edgeplace_lab.sandbox.manifest import Manifest

Resources = dict[tuple[str, str], list[Manifest]]
"""The answer to each discovery request, by its kind and the name that it asks for."""

_BALANCERS = {"ROUND_ROBIN": "ROUND_ROBIN", "RANDOM": "RANDOM"}
_RETRY_ON = "connect-failure,refused-stream,unavailable,cancelled,retriable-status-codes"
_PREVIOUS_HOSTS = {
    "name": "envoy.retry_host_predicates.previous_hosts",
    "typed_config": {"@type": f"{TYPE}extensions.retry.host.previous_hosts.v3.PreviousHostsPredicate"},
}
_PREVIOUS_PRIORITIES = {
    "name": "envoy.retry_priorities.previous_priorities",
    "typed_config": {
        "@type": f"{TYPE}extensions.retry.priority.previous_priorities.v3.PreviousPrioritiesConfig",
        "update_frequency": 2,
    },
}


def resources(
    routes: Mapping[Destination, Route], pod_port: int, detours: Mapping[str, str] | None = None
) -> Resources:
    """`detours` gives the address to call in place of a pod's own."""
    upstreams = {name: upstream for route in routes.values() for name, upstream in route.upstreams.items()}
    host = {"name": ROUTES, "domains": ["*"], "routes": [_route(*entry) for entry in routes.items()]}
    table = {"@type": f"{TYPE}config.route.v3.RouteConfiguration", "name": ROUTES, "virtual_hosts": [host]}
    return {
        ("clusters", ""): [_cluster(*entry) for entry in upstreams.items()],
        **{
            ("endpoints", name): [_assignment(name, each, pod_port, detours or {})]
            for name, each in upstreams.items()
        },
        ("routes", ROUTES): [table],
    }


def _route(destination: Destination, route: Route) -> Manifest:
    clusters = [{"name": name, "weight": weight} for name, weight in route.weights.items()]
    action = {
        "weighted_clusters": {"clusters": clusters},
        "timeout": _duration(route.settings.get("timeout", "0s")),
    }
    retries = route.settings.get("retries", {"attempts": 2})
    if retries.get("attempts", 0) > 0:
        action["retry_policy"] = _retry_policy(retries)
    headers = [
        {"header": {"key": name, "value": value}, "append_action": "OVERWRITE_IF_EXISTS_OR_ADD"}
        for name, value in request_headers(destination).items()
    ]
    return {"match": {"prefix": destination.path}, "request_headers_to_add": headers, "route": action}


def _retry_policy(retries: Manifest) -> Manifest:
    conditions = [part.strip() for part in (retries.get("retryOn") or _RETRY_ON).split(",")]
    names = [part for part in conditions if part and not part.isdigit()]
    policy = {"num_retries": retries["attempts"], "host_selection_retry_max_attempts": 5}
    if codes := [int(part) for part in conditions if part.isdigit()]:
        policy["retriable_status_codes"] = codes
        names.append("retriable-status-codes")
    policy["retry_on"] = ",".join(dict.fromkeys(names))
    if retries.get("retryIgnorePreviousHosts") is not False:
        policy["retry_host_predicate"] = [_PREVIOUS_HOSTS]
    if retries.get("retryRemoteLocalities"):
        policy["retry_priority"] = _PREVIOUS_PRIORITIES
    if "perTryTimeout" in retries:
        policy["per_try_timeout"] = _duration(retries["perTryTimeout"])
    if "backoff" in retries:
        policy["retry_back_off"] = {"base_interval": _duration(retries["backoff"])}
    return policy


def _cluster(name: str, upstream: Upstream) -> Manifest:
    outliers = upstream.policy.get("outlierDetection")
    balancing: Manifest = {"healthy_panic_threshold": {"value": upstream.panic_percent}}
    if upstream.weighted:
        balancing["locality_weighted_lb_config"] = {}
    return {
        "@type": f"{TYPE}config.cluster.v3.Cluster",
        "name": name,
        "type": "EDS",
        "eds_cluster_config": {"eds_config": POLLING},
        "lb_policy": _BALANCERS.get(upstream.policy.get("loadBalancer", {}).get("simple"), "LEAST_REQUEST"),
        "common_lb_config": balancing,
        **_connection_pool(upstream.policy.get("connectionPool", {})),
        **({} if outliers is None else {"outlier_detection": _outlier_detection(outliers)}),
    }


def _connection_pool(pool: Manifest) -> Manifest:
    tcp, http = pool.get("tcp", {}), pool.get("http", {})
    limits = {
        "max_connections": tcp.get("maxConnections"),
        "max_pending_requests": http.get("http1MaxPendingRequests"),
        "max_requests": http.get("http2MaxRequests"),
        "max_retries": http.get("maxRetries"),
    }
    settings: Manifest = {
        "connect_timeout": _duration(tcp.get("connectTimeout", "10s")),
        "circuit_breakers": {"thresholds": [UNLIMITED | _given(limits)]},
    }
    if (keepalive := tcp.get("tcpKeepalive")) is not None:
        # Whole seconds, as the kernel takes no less.
        times = {
            f"keepalive_{field}": int(DURATION.parse(keepalive[field]))
            for field in ("time", "interval")
            if field in keepalive
        }
        probes = _given({"keepalive_probes": keepalive.get("probes")})
        settings["upstream_connection_options"] = {"tcp_keepalive": times | probes}
    idle, age = http.get("idleTimeout", tcp.get("idleTimeout")), tcp.get("maxConnectionDuration")
    lifetime = {
        "idle_timeout": idle and _duration(idle),
        "max_connection_duration": age and _duration(age),
        "max_requests_per_connection": http.get("maxRequestsPerConnection"),
    }
    if common := _given(lifetime):
        options = {
            "@type": f"type.googleapis.com/{HTTP_OPTIONS}",
            "common_http_protocol_options": common,
            "explicit_http_config": {"http_protocol_options": {}},
        }
        settings["typed_extension_protocol_options"] = {HTTP_OPTIONS: options}
    return settings


def _outlier_detection(outliers: Manifest) -> Manifest:
    detection: Manifest = {"enforcing_success_rate": 0}
    counts = {
        "consecutive5xxErrors": "consecutive_5xx",
        "consecutiveGatewayErrors": "consecutive_gateway_failure",
    }
    for field, name in counts.items():
        if (count := outliers.get(field)) is not None:
            detection |= {name: count, f"enforcing_{name}": 100 if count else 0}
    for field, name in (("interval", "interval"), ("baseEjectionTime", "base_ejection_time")):
        if field in outliers:
            detection[name] = _duration(outliers[field])
    if outliers.get("maxEjectionPercent"):
        detection["max_ejection_percent"] = outliers["maxEjectionPercent"]
    if outliers.get("splitExternalLocalOriginErrors"):
        detection |= {"split_external_local_origin_errors": True, "enforcing_local_origin_success_rate": 0}
        # Zero does not turn this one off: it leaves Envoy's default of five.
        if count := outliers.get("consecutiveLocalOriginFailures"):
            name = "consecutive_local_origin_failure"
            detection |= {name: count, f"enforcing_{name}": 100}
    return detection


def _assignment(name: str, upstream: Upstream, port: int, detours: Mapping[str, str]) -> Manifest:
    groups = [
        {
            "locality": {
                "region": group.locality.region,
                "zone": group.locality.zone,
                "sub_zone": group.locality.subzone,
            },
            "load_balancing_weight": group.weight,
            "priority": group.priority,
            "lb_endpoints": [
                endpoint(detours.get(each.address, each.address), port)
                | {"health_status": "HEALTHY" if each.ready else "UNHEALTHY"}
                for each in group.endpoints
            ],
        }
        for group in upstream.groups
    ]
    return {
        "@type": f"{TYPE}config.endpoint.v3.ClusterLoadAssignment",
        "cluster_name": name,
        "endpoints": groups,
    }


def _given(fields: Manifest) -> Manifest:
    return {name: value for name, value in fields.items() if value}


def _duration(text: str) -> str:
    return f"{DURATION.parse(text):.6f}s"
