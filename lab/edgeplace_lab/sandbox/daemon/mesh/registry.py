"""What Istio's objects mean for one caller: which route a request takes, and which pods get what share."""

import functools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from edgeplace_lab.sandbox.daemon.mesh import rules
from edgeplace_lab.sandbox.daemon.mesh.balancing import Endpoint, Upstream, balanced, evenly
from edgeplace_lab.sandbox.daemon.mesh.callers import DOMAIN, Caller, Destination, mesh_labels
from edgeplace_lab.sandbox.manifest import Manifest, is_true, key_of, labels_of, selects, site_of


@dataclass(frozen=True)
class Route:
    weights: Mapping[str, int]
    """By the name of the upstream. One with no definition answers 503, as a missing subset does."""
    upstreams: Mapping[str, Upstream]
    settings: Manifest
    """The VirtualService's route, for its timeout and retries."""


@dataclass(frozen=True)
class Registry:
    """All that istiod knows. Its own kinds of object come oldest first."""

    nodes: Mapping[str, Manifest]
    pods: Mapping[str, Manifest]
    services: Mapping[str, Manifest]
    rules: Sequence[Manifest] = ()
    virtual_services: Sequence[Manifest] = ()
    sidecars: Sequence[Manifest] = ()

    def route(self, destination: Destination) -> Route | None:
        """None where Istio answers 404: for a missing Service, or if no route matches."""
        if destination.key not in self.services:
            return None
        if destination.caller.via == "none":
            name, pods = destination.upstream_name(""), self.endpoints(self.services[destination.key])
            return Route({name: 1}, {name: evenly(pods)}, {"retries": {"attempts": 0}})
        settings: Manifest | None = {"route": [{"destination": {"host": destination.host}}]}
        namespace = destination.namespace
        if virtual := rules.virtual_service(self.virtual_services, destination):
            namespace = virtual["metadata"]["namespace"]
            routes = virtual["spec"].get("http") or []
            settings = next((route for route in routes if rules.takes(route, destination.caller)), None)
        if not settings or not settings.get("route"):
            return None
        weights: dict[str, int] = defaultdict(int)
        targets = {destination}
        for entry in settings["route"]:
            host = rules.qualified(entry["destination"]["host"], namespace)
            service, _, home = host.removesuffix(DOMAIN).partition(".")
            target = Destination(destination.caller, home, service)
            targets.add(target)
            if weight := entry.get("weight", 0) if len(settings["route"]) > 1 else 1:
                weights[target.upstream_name(entry["destination"].get("subset", ""))] += weight
        upstreams: dict[str, Upstream] = {}
        for target in sorted(targets):
            upstreams |= self._upstreams(target)
        return Route(weights, upstreams, settings)

    def endpoints(self, service: Manifest) -> list[Endpoint]:
        """A Service's pods, ready or not, but for those that are ending."""
        selector, found = service["spec"].get("selector"), []
        for pod in self._pods_by_namespace.get(service["metadata"]["namespace"], ()):
            if not (selector and selects(selector, labels_of(pod))):
                continue
            node, status = self.nodes.get(pod["spec"].get("nodeName")), pod["status"]
            ending = "deletionTimestamp" in pod["metadata"] or status.get("phase") in ("Succeeded", "Failed")
            # A status that someone else wrote may name any address, and only loopback is ours to call.
            if node and status.get("podIP", "").startswith("127.") and not ending:
                found.append(Endpoint(pod, mesh_labels(labels_of(pod), node), is_true(pod, "Ready")))
        return sorted(found, key=lambda endpoint: key_of(endpoint.pod))

    def site_of(self, endpoint: Endpoint) -> str:
        return site_of(self.nodes[endpoint.pod["spec"]["nodeName"]])

    def inbound_limit(self, pod: Manifest, service: Manifest) -> int | None:
        """The requests that a pod's sidecar lets in at once. A Sidecar's pool replaces a rule's."""
        caller = Caller.of_pod(pod, self.nodes[pod["spec"]["nodeName"]])
        own = [each["spec"] for each in self.sidecars if each["metadata"]["namespace"] == caller.namespace]
        selecting = [
            spec
            for spec in sorted(own, key=lambda spec: "workloadSelector" not in spec)
            if selects(spec.get("workloadSelector", {}).get("labels", {}), caller.labels)
        ]
        pool = selecting[0].get("inboundConnectionPool") if selecting else None
        if pool is None:
            itself = Destination(caller, caller.namespace, service["metadata"]["name"])
            rule = rules.destination_rule(self.rules, itself)
            pool = rules.policy_for(rule, {}, port_of(service)).get("connectionPool", {})
        return pool.get("http", {}).get("http2MaxRequests") or None

    def _upstreams(self, destination: Destination) -> dict[str, Upstream]:
        """The whole Service and each of its subsets, whether or not a route names them.

        Envoy takes routes and upstreams separately, and answers 503 while a route is ahead of its upstream.
        """
        service = self.services.get(destination.key)
        if service is None:
            return {}
        rule, endpoints = rules.destination_rule(self.rules, destination), self.endpoints(service)
        subsets: dict[str, Manifest] = {"": {}}
        for subset in rule.get("subsets") or []:
            subsets.setdefault(subset["name"], subset)
        return {
            destination.upstream_name(name): balanced(
                destination.caller,
                service,
                [each for each in endpoints if selects(subset.get("labels") or {}, each.labels)],
                rules.policy_for(rule, subset, port_of(service)),
            )
            for name, subset in subsets.items()
        }

    @functools.cached_property
    def _pods_by_namespace(self) -> dict[str, list[Manifest]]:
        found = defaultdict(list)
        for pod in self.pods.values():
            found[pod["metadata"]["namespace"]].append(pod)
        return found


def port_of(service: Manifest) -> int | None:
    """Every request goes to a Service's first port."""
    return next((int(entry["port"]) for entry in service["spec"].get("ports", [])), None)
