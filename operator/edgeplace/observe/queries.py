"""The default PromQL. Nothing that a user of a namespace writes ever goes into it."""

from pathlib import Path

from edgeplace.errors import InputError
from edgeplace.observe.documents import parse_documents
from edgeplace.observe.promql import Builder, narrowed
from edgeplace.observe.text import read_text
from edgeplace.snapshot.readings import DEFAULT_WINDOW
from edgeplace.suggest import did_you_mean

_MOST_REST = 1.5
"""Seconds that a CPU can be at rest each second, with room for jitter. More means that a counter dipped."""
_SLOWEST_PING = "0.25"
"""The last of Goldpinger's buckets below its timeout of 300 ms."""

_NODE = "node, node_name, instance"
_PROXY = "job, node, namespace, pod"
_CALLER = "source_workload_namespace, source_workload"
_SERVICE = "destination_service_namespace, destination_service_name"
_WORKLOAD = "destination_workload_namespace, destination_workload"
_BACKEND = "service, exported_service, namespace, exported_namespace, controller_namespace"
"""A scrape that sets a label which the controller sets too renames the controller's to `exported_`."""
_CONTROLLER = f"{_BACKEND}, controller_pod, job, instance, node, pod"

_SOURCE, _DESTINATION = '{reporter="source"}', '{reporter="destination"}'
_CALLEE = '{reporter=~"destination|waypoint"}'
_WAYPOINT = '{reporter="waypoint"}'
_UNTIMED = "0|1..|[45].."
"""Status codes whose durations say nothing of the work: errors are quick, and a WebSocket's 101 lasts."""
_MESSAGES_A_CALL = 3
"""A unary gRPC call has two. The rest is room for counters that are read at different moments."""
_TRAEFIK, _NGINX = "traefik_service", "nginx_ingress_controller"


def default_queries(window: float = DEFAULT_WINDOW, selector: str = "") -> dict[str, str]:
    """`selector` holds label matchers that every series must satisfy."""
    promql = Builder(window, selector)
    return _machines(promql) | {"roundTrip": _round_trip(promql)} | _mesh(promql) | _ingress(promql)


def history_query(step: float, selector: str = "") -> str:
    """Requests a second as callers, callees and ingress controllers count them, each under its own labels."""
    promql = Builder(step, selector)
    counters = (
        (_SERVICE, f"istio_requests_total{_SOURCE}"),
        (_WORKLOAD, f"istio_requests_total{_CALLEE}"),
        (_BACKEND, f"{_TRAEFIK}_requests_total"),
        (_BACKEND, f"{_NGINX}_requests"),
    )
    return " or ".join(
        f"sum by ({labels}, job) (rate({promql.series(counter)}[{step:.0f}s]))"
        for labels, counter in counters
    )


def _machines(promql: Builder) -> dict[str, str]:
    resting = promql.total(f"{_NODE}, cpu", 'node_cpu_seconds_total{mode=~"idle|iowait|steal"}')
    # `max` keeps one series of a container that two jobs scrape.
    containers = promql.rate('container_cpu_usage_seconds_total{pod!="", container!="", container!="POD"}')
    by_container = f"max by (namespace, pod, container) (sum without (cpu) {containers})"
    # Some runtimes give only the pod's own cgroup, and that of its pause container.
    cgroups = promql.rate('container_cpu_usage_seconds_total{pod!="", container=""}')
    limits = ("node_cpu_frequency_max_hertz", "node_cpu_scaling_frequency_max_hertz")
    kepler = promql.average('kepler_node_cpu_watts{zone="package"}')
    # The mmio zone is a second view of the same package.
    rapl = promql.total(_NODE, 'node_rapl_package_joules_total{path!~".*mmio.*"}')
    return {
        "nodeBusy": f"1 - avg by ({_NODE}) ({resting} < {_MOST_REST})",
        "podCpu": f"sum by (namespace, pod) ({by_container}) or max by (namespace, pod) {cgroups}",
        "nodeFrequency": f"avg by ({_NODE}) ({' or '.join(map(promql.series, limits))})",
        "nodePower": (
            f'sum by ({_NODE}, zone) {kepler} or label_replace({rapl}, "zone", "package", "instance", ".*")'
        ),
        "nodeNames": f"max by (instance, nodename) ({promql.series('node_uname_info')})",
    }


def _round_trip(promql: Builder) -> str:
    """Goldpinger times failed pings too, and counts its failures without saying whom they were for."""
    pinger, histogram = "goldpinger_instance", "goldpinger_peers_response_time_s"
    pair, ping = f"{pinger}, host_ip", 'call_type="ping"'

    def lately(labels: str, counter: str) -> str:
        return f"sum by ({labels}) (rate({promql.series(counter)}[{max(promql.window, 180):.0f}s]))"

    pings = lately(pair, f"{histogram}_count{{{ping}}}")
    timely = lately(pair, f'{histogram}_bucket{{{ping}, le="{_SLOWEST_PING}"}}')
    late = f"({pings} - {timely})"
    errors = lately(pinger, 'goldpinger_errors_total{type="ping"}')
    # Failures that are not timeouts are refusals, which come back at once and so look like a short link.
    refused = f"{errors} - sum by ({pinger}) {late} > avg by ({pinger}) ({pings} > 0) / 10"
    mean = promql.mean(pair, histogram, f"{{{ping}}}")
    sound = f"({mean} < {_SLOWEST_PING}) unless ({late} > 1e-6) unless on ({pinger}) ({refused})"
    # Each ping opens a new connection, so it takes two round trips.
    return f"({sound}) / 2"


def _mesh(promql: Builder) -> dict[str, str]:
    calls, served = f"{_SERVICE}, {_CALLER}, {_PROXY}", f"{_WORKLOAD}, {_PROXY}"
    arrivals = f"{_CALLER}, {served}"

    def from_unmeshed(counts: str, counter: str) -> str:
        return f"({counts} unless on ({_CALLER}) count by ({_CALLER}) ({promql.series(counter + _SOURCE)}))"

    def tcp(counter: str) -> str:
        sent, taken = (
            promql.total(f"reporter, {arrivals}", counter + end) for end in (_SOURCE, _DESTINATION)
        )
        return f"{sent} or {from_unmeshed(taken, counter)}"

    def milliseconds(labels: str, reporter: str) -> str:
        succeeded = narrowed(reporter, f'response_code!~"{_UNTIMED}", grpc_response_status=~"0|"')
        return promql.mean(labels, "istio_request_duration_milliseconds", succeeded)

    def sizes(labels: str, part: str, reporter: str) -> str:
        return from_unmeshed(promql.mean(labels, f"istio_{part}_bytes", reporter), requests)

    requests = "istio_requests_total"
    return {
        "callRate": promql.total(calls, requests + _SOURCE),
        "callMilliseconds": milliseconds(calls, _SOURCE),
        "requestBytes": promql.mean(calls, "istio_request_bytes", _SOURCE),
        "responseBytes": promql.mean(calls, "istio_response_bytes", _SOURCE),
        "servedRate": promql.total(served, requests + _DESTINATION),
        "servedMilliseconds": milliseconds(served, _DESTINATION),
        "arrivalRate": from_unmeshed(promql.total(arrivals, requests + _DESTINATION), requests),
        "arrivalRequestBytes": sizes(arrivals, "request", _DESTINATION),
        "arrivalResponseBytes": sizes(arrivals, "response", _DESTINATION),
        # A gateway that is sent through the waypoint has counted its requests already.
        "waypointRate": from_unmeshed(promql.total(calls, requests + _WAYPOINT), requests),
        "waypointMilliseconds": from_unmeshed(milliseconds(calls, _WAYPOINT), requests),
        "waypointRequestBytes": sizes(calls, "request", _WAYPOINT),
        "waypointResponseBytes": sizes(calls, "response", _WAYPOINT),
        "streamedMessageRate": _streamed_messages(promql),
        # Istio names these from the server's side, whichever end reports them.
        "tcpRequestByteRate": tcp("istio_tcp_received_bytes_total"),
        "tcpResponseByteRate": tcp("istio_tcp_sent_bytes_total"),
    }


def _streamed_messages(promql: Builder) -> str:
    """A gRPC call is counted when it ends, and its messages as they pass."""
    labels = f"reporter, {_SERVICE}, {_WORKLOAD}"
    sent, answered = (
        promql.total(labels, f"istio_{part}_messages_total") for part in ("request", "response")
    )
    messages = f"({sent} + {answered})"
    calls = promql.total(labels, 'istio_requests_total{request_protocol="grpc"}')
    return f"({messages} > 0) unless ({messages} <= {_MESSAGES_A_CALL} * {calls})"


def _ingress(promql: Builder) -> dict[str, str]:
    traefik_rate = promql.total(_CONTROLLER, f"{_TRAEFIK}_requests_total")

    def sizes(traefik: str, nginx: str) -> str:
        bytes_a_second = promql.total(_CONTROLLER, f"{_TRAEFIK}_{traefik}_bytes_total")
        return f"{bytes_a_second} / {traefik_rate} or {promql.mean(_CONTROLLER, f'{_NGINX}_{nginx}_size')}"

    # The duration of an error, a WebSocket or an event stream is no latency.
    seconds = (
        promql.mean(
            _CONTROLLER,
            f"{_TRAEFIK}_request_duration_seconds",
            f'{{protocol!~"websocket|sse", code!~"{_UNTIMED}"}}',
        ),
        promql.mean(_CONTROLLER, f"{_NGINX}_response_duration_seconds", f'{{status!~"{_UNTIMED}"}}'),
    )
    return {
        "ingressRate": f"{traefik_rate} or {promql.total(_CONTROLLER, f'{_NGINX}_requests')}",
        "ingressMilliseconds": f"1000 * ({' or '.join(seconds)})",
        "ingressRequestBytes": sizes("requests", "request"),
        "ingressResponseBytes": sizes("responses", "response"),
    }


def load_queries(
    overrides: Path | None, window: float = DEFAULT_WINDOW, selector: str = ""
) -> dict[str, str]:
    """The defaults, but for those that a YAML mapping replaces. An empty query is never asked."""
    queries = default_queries(window, selector)
    for document in parse_documents(read_text(overrides), str(overrides)) if overrides else ():
        if not isinstance(document, dict):
            raise InputError(f"{overrides}: expected a mapping from query names to PromQL")
        for name, promql in document.items():
            if name not in queries:
                raise InputError(f"{overrides}: there is no query {name!r}{did_you_mean(name, queries)}")
            if not isinstance(promql, str):
                raise InputError(f"{overrides}: {name}: expected PromQL, as text")
            queries[name] = promql
    return queries
