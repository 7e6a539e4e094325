"""The part of an Envoy's configuration that is the sandbox's own: its listener, log and headers."""

from collections.abc import Sequence

from edgeplace_lab.sandbox.daemon.addresses import LOCALHOST
from edgeplace_lab.sandbox.daemon.mesh.callers import Destination
from edgeplace_lab.sandbox.manifest import Manifest

ORIGIN_HEADER = "x-sandbox-origin"
SERVICE_HEADER = "x-sandbox-service"
CALLER_HEADER = "x-sandbox-caller"
VIA_HEADER = "x-sandbox-via"
LONG_POLL_SECONDS = 300

ACCESS_LOG_FIELDS = {
    "path": "%REQ(:PATH)%",
    "upstream": "%UPSTREAM_HOST%",
    "status": "%RESPONSE_CODE%",
    "flags": "%RESPONSE_FLAGS%",
    "milliseconds": "%DURATION%",
    "received": "%BYTES_RECEIVED%",
    "sent": "%BYTES_SENT%",
}

TYPE = "type.googleapis.com/envoy."
HTTP_OPTIONS = "envoy.extensions.upstreams.http.v3.HttpProtocolOptions"
ROUTES = "mesh"
UNLIMITED = dict.fromkeys(
    ("max_connections", "max_pending_requests", "max_requests", "max_retries"), 2**32 - 1
)
# Long polls of the daemon. Watched files would cost an inotify instance each, and say nothing back.
POLLING = {
    "resource_api_version": "V3",
    "api_config_source": {
        "api_type": "REST",
        "transport_api_version": "V3",
        "cluster_names": ["istiod"],
        "refresh_delay": "0.02s",
        "request_timeout": f"{2 * LONG_POLL_SECONDS}s",
    },
}


def polling_bootstrap(name: str, address: str, port: int) -> Manifest:
    """A proxy that listens on its own address, and asks the daemon, on the same port, for all the rest."""
    routes = {"route_config_name": ROUTES, "config_source": POLLING}
    return {
        "node": {"id": name, "cluster": "sandbox"},
        "dynamic_resources": {"cds_config": POLLING},
        "static_resources": {
            "listeners": [listener(address, port, routes)],
            "clusters": [istiod_cluster(LOCALHOST, port)],
        },
    }


def request_headers(destination: Destination) -> dict[str, str]:
    """What a stand-in pod has to know of a request, in place of Istio's exchange of metadata."""
    caller = destination.caller
    return {
        ORIGIN_HEADER: caller.site,
        SERVICE_HEADER: destination.key,
        CALLER_HEADER: caller.workload.header(),
        VIA_HEADER: caller.via,
    }


def listener(address: str, port: int, routes: Manifest, filters: Sequence[Manifest] = ()) -> Manifest:
    access_log = {
        "@type": f"{TYPE}extensions.access_loggers.stream.v3.StdoutAccessLog",
        "log_format": {"text_format_source": {"inline_string": "\t".join(ACCESS_LOG_FIELDS.values()) + "\n"}},
    }
    router = {"name": "router", "typed_config": {"@type": f"{TYPE}extensions.filters.http.router.v3.Router"}}
    manager = {
        "@type": f"{TYPE}extensions.filters.network.http_connection_manager.v3.HttpConnectionManager",
        "stat_prefix": "outbound",
        "generate_request_id": False,
        "rds": routes,
        "access_log": [{"name": "requests", "typed_config": access_log}],
        "http_filters": [*filters, router],
    }
    return {
        "name": "outbound",
        "address": socket_address(address, port),
        "enable_reuse_port": False,
        "filter_chains": [{"filters": [{"name": "http", "typed_config": manager}]}],
    }


def istiod_cluster(address: str, port: int) -> Manifest:
    return {
        "name": "istiod",
        "circuit_breakers": {"thresholds": [UNLIMITED]},
        "load_assignment": {
            "cluster_name": "istiod",
            "endpoints": [{"lb_endpoints": [endpoint(address, port)]}],
        },
    }


def socket_address(address: str, port: int) -> Manifest:
    return {"socket_address": {"address": address, "port_value": port}}


def endpoint(address: str, port: int) -> Manifest:
    return {"endpoint": {"address": socket_address(address, port)}}
