"""Gateway API objects that Istio turns into rules and routes of its own. They are only read."""

from edgeplace.snapshot.base import Key, Part, Record, at


class Reference(Part):
    kind: str = ""
    name: str = ""
    namespace: str = ""

    def key(self, default_namespace: str) -> Key:
        return Key(self.namespace or default_namespace, self.name)


class RouteRule(Part):
    backend_refs: tuple[Reference, ...] = ()


class GatewayRoute(Record):
    """An HTTPRoute or a GRPCRoute."""

    kind: str
    parents: tuple[Reference, ...] = at("spec.parentRefs", ())
    rules: tuple[RouteRule, ...] = at("spec.rules", ())

    def is_attached_to(self, service: Key) -> bool:
        """Whether it routes the Service's own requests, within the mesh."""
        return any(p.kind == "Service" and p.key(self.namespace) == service for p in self.parents)

    def exposes(self, service: Key) -> bool:
        """Whether it sends a Gateway's requests to the Service."""
        backends = (backend for rule in self.rules for backend in rule.backend_refs)
        return any(parent.kind in ("", "Gateway") for parent in self.parents) and any(
            backend.kind in ("", "Service") and backend.key(self.namespace) == service for backend in backends
        )


class BackendPolicy(Record):
    """A BackendTLSPolicy or an XBackendTrafficPolicy."""

    kind: str
    targets: tuple[Reference, ...] = at("spec.targetRefs", ())

    def covers(self, service: Key) -> bool:
        return any(t.kind == "Service" and Key(self.namespace, t.name) == service for t in self.targets)
