"""An Envoy that the real istiod configures. Only its listener is ours, as no iptables lead requests in."""

import json
from ipaddress import IPv4Address

from edgeplace.snapshot.nodes import HOSTNAME, REGION, ZONE
from edgeplace_lab.sandbox.daemon.addresses import ADMINS, ISTIOD_XDS, PROXIES
from edgeplace_lab.sandbox.daemon.mesh import envoy
from edgeplace_lab.sandbox.daemon.mesh.callers import DOMAIN, GATEWAY_LABELS, SUBZONE, Caller, Destination
from edgeplace_lab.sandbox.daemon.mesh.proxy import Proxy
from edgeplace_lab.sandbox.manifest import Manifest

_GATEWAY = "sandbox"
_NODE_TYPES = {"gateway": "router", "sidecar": "sidecar", "waypoint": "waypoint"}
_ADS = {"resource_api_version": "V3", "ads": {}}


def node(caller: Caller, address: str) -> Manifest:
    """How a proxy introduces itself. istiod works out the labels that say where it runs."""
    labels, place, namespace = caller.labels, caller.locality, caller.namespace
    return {
        "id": f"{_NODE_TYPES[caller.via]}~{address}~{caller.workload.pod}.{namespace}~{namespace}{DOMAIN}",
        "cluster": "sandbox",
        "locality": {"region": place.region, "zone": place.zone, "sub_zone": place.subzone},
        "metadata": {
            "NAMESPACE": namespace,
            "CLUSTER_ID": "Kubernetes",
            "ISTIO_VERSION": "1.31.0",
            "NODE_NAME": labels[HOSTNAME],
            "LABELS": {key: labels[key] for key in labels.keys() - {REGION, ZONE, SUBZONE, HOSTNAME}},
        },
    }


def bootstrap(proxy: Proxy, destination: Destination, port: int) -> Manifest:
    gateway = destination.caller.via == "gateway"
    headers = envoy.request_headers(destination)
    headers[":authority"] = _public_name(destination) if gateway else destination.host
    lines = (f"r:headers():replace({json.dumps(name)}, {json.dumps(text)})" for name, text in headers.items())
    # Istio's routes go by host, which a load's URL does not have.
    addressing = {
        "@type": f"{envoy.TYPE}extensions.filters.http.lua.v3.Lua",
        "default_source_code": {"inline_string": f"function envoy_on_request(r) {' '.join(lines)} end"},
    }
    routes = {"route_config_name": "http.80" if gateway else str(port), "config_source": _ADS}
    listener = envoy.listener(
        proxy.address, proxy.port, routes, [{"name": "lua", "typed_config": addressing}]
    )
    http2 = {
        "@type": f"type.googleapis.com/{envoy.HTTP_OPTIONS}",
        "explicit_http_config": {"http2_protocol_options": {}},
    }
    istiod = envoy.istiod_cluster(ISTIOD_XDS, proxy.port)
    istiod["typed_extension_protocol_options"] = {envoy.HTTP_OPTIONS: http2}
    stream = {
        "api_type": "GRPC",
        "transport_api_version": "V3",
        "grpc_services": [{"envoy_grpc": {"cluster_name": "istiod"}}],
    }
    identity = node(destination.caller, proxy.address)
    # Or it would be given ambient mode's tunnel, and wait for a certificate that never comes.
    identity["metadata"]["DISABLE_HBONE_SEND"] = "true"
    return {
        "node": identity,
        "admin": {"address": envoy.socket_address(_admin_address(proxy), proxy.port)},
        "dynamic_resources": {"ads_config": stream, "cds_config": _ADS},
        "static_resources": {"listeners": [listener], "clusters": [istiod]},
    }


def admin_url(proxy: Proxy) -> str:
    return f"http://{_admin_address(proxy)}:{proxy.port}"


def gateway_objects(destination: Destination, port: int) -> dict[str, Manifest]:
    """What publishes a Service on the gateways, by each kind's plural."""
    server = {"port": {"number": 80, "name": "http", "protocol": "HTTP"}, "hosts": ["*"]}
    route = {"route": [{"destination": {"host": destination.host, "port": {"number": port}}}]}
    name = _public_name(destination)
    specs = {
        ("Gateway", _GATEWAY): {"selector": GATEWAY_LABELS, "servers": [server]},
        ("VirtualService", name): {"hosts": [name], "gateways": [_GATEWAY], "http": [route]},
    }
    return {
        f"{kind.lower()}s": {
            "apiVersion": "networking.istio.io/v1",
            "kind": kind,
            "metadata": {"name": name},
            "spec": spec,
        }
        for (kind, name), spec in specs.items()
    }


def _public_name(destination: Destination) -> str:
    return f"{destination.service}.{destination.namespace}.test"


def _admin_address(proxy: Proxy) -> str:
    return str(ADMINS + (int(IPv4Address(proxy.address)) - int(PROXIES)))
