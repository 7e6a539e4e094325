"""What runs on real nodes from the start."""

from collections.abc import Iterable
from pathlib import Path
from string import Template

import yaml

from edgeplace.errors import UnavailableError
from edgeplace_lab.sandbox.manifest import Manifest
from edgeplace_lab.sandbox.real.addresses import DNS, SERVER

IMAGES = {name: f"localhost/sandbox/{name}:1" for name in ("coredns", "traefik")}
"""By the name of the program, and of its Deployment in kube-system."""
PROMETHEUS_URL = "http://prometheus.kube-system:9090"
"""As pods reach it."""

_MOST_RESTARTS = 2
_TRAEFIK_KINDS = (
    "IngressRoute",
    "IngressRouteTCP",
    "IngressRouteUDP",
    "Middleware",
    "MiddlewareTCP",
    "ServersTransport",
    "ServersTransportTCP",
    "TLSOption",
    "TLSStore",
    "TraefikService",
)


def objects(prometheus_port: int) -> list[Manifest]:
    template = Template(Path(__file__).with_suffix(".yaml").read_text())
    text = template.safe_substitute(IMAGES, dns=DNS, server=SERVER, prometheus_port=prometheus_port)
    return [*map(_traefik_definition, _TRAEFIK_KINDS), *yaml.safe_load_all(text)]


def all_ready(pods: Iterable[Manifest]) -> bool:
    """Raises, with its last words, if one of them keeps ending."""
    statuses = [each for pod in pods for each in pod["status"].get("containerStatuses", [])]
    for status in statuses:
        if status["restartCount"] >= _MOST_RESTARTS and (ending := status["lastState"].get("terminated")):
            raise UnavailableError(
                f"{status['name']} keeps ending: {ending.get('message') or ending['reason']}"
            )
    return IMAGES.keys() <= {status["name"] for status in statuses if status["ready"]}


def _traefik_definition(kind: str) -> Manifest:
    """Traefik's own CRDs come only with its chart. This one takes the same objects, but checks no field."""
    plural = f"{kind.lower()}s"
    schema = {"openAPIV3Schema": {"type": "object", "x-kubernetes-preserve-unknown-fields": True}}
    return {
        "apiVersion": "apiextensions.k8s.io/v1",
        "kind": "CustomResourceDefinition",
        "metadata": {"name": f"{plural}.traefik.io"},
        "spec": {
            "group": "traefik.io",
            "scope": "Namespaced",
            "names": {"kind": kind, "plural": plural},
            "versions": [{"name": "v1alpha1", "served": True, "storage": True, "schema": schema}],
        },
    }
