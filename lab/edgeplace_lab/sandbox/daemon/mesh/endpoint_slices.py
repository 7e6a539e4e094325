"""EndpointSlices, from which the real istiod learns of pods.

The API server takes no loopback address in one, but serves whatever is stored, so they are put in etcd.
"""

import json

from edgeplace_lab.sandbox.daemon.etcd import Etcd
from edgeplace_lab.sandbox.daemon.mesh.registry import Registry
from edgeplace_lab.sandbox.manifest import Manifest

_STORED = "/registry/endpointslices/"


class EndpointSlices:
    def __init__(self, etcd: Etcd, pod_port: int) -> None:
        self._etcd = etcd
        self._pod_port = pod_port
        self._written: dict[str, Manifest] = {}

    def listed(self) -> set[tuple[str, str, bool]]:
        """Each endpoint's Service, address and readiness."""
        return {
            (key, endpoint["addresses"][0], endpoint["conditions"]["ready"])
            for key, written in self._written.items()
            for endpoint in written["endpoints"]
        }

    async def write(self, registry: Registry) -> None:
        wanted = {
            key: self._slice(registry, service)
            for key, service in registry.services.items()
            if service["spec"].get("selector") and service["spec"].get("ports")
        }
        await self._etcd.delete([_STORED + key for key in self._written.keys() - wanted.keys()])
        for key, manifest in wanted.items():
            if self._written.get(key) != manifest:
                await self._etcd.put(_STORED + key, json.dumps(manifest))
        self._written = wanted

    def _slice(self, registry: Registry, service: Manifest) -> Manifest:
        metadata = {field: service["metadata"][field] for field in ("name", "namespace", "creationTimestamp")}
        endpoints = [
            {
                "addresses": [each.pod["status"]["podIP"]],
                "conditions": {"ready": each.ready, "serving": each.ready, "terminating": False},
                "nodeName": each.pod["spec"]["nodeName"],
                "targetRef": {"kind": "Pod"}
                | {key: each.pod["metadata"][key] for key in ("name", "namespace")},
            }
            for each in registry.endpoints(service)
        ]
        return {
            "apiVersion": "discovery.k8s.io/v1",
            "kind": "EndpointSlice",
            "metadata": metadata | {"labels": {"kubernetes.io/service-name": metadata["name"]}},
            "addressType": "IPv4",
            "ports": [{"name": service["spec"]["ports"][0].get("name", ""), "port": self._pod_port}],
            "endpoints": endpoints,
        }
