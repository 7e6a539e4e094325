"""The user's Istio objects that bear on a Service, found as Istio looks them up."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from edgeplace.plan.settings import Settings
from edgeplace.snapshot.base import Json, Key
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.snapshot.istio import IstioObject


def own_key(service: Key) -> Key:
    """Of the objects that edgeplace makes for a Service."""
    return Key(service.namespace, f"edgeplace-{service.name}")


@dataclass(frozen=True, eq=False)
class Host:
    service: Key
    snapshot: Snapshot
    settings: Settings

    @cached_property
    def name(self) -> str:
        return f"{self.service.name}.{self.service.namespace}.svc.{self.settings.cluster_domain}"

    @property
    def own_key(self) -> Key:
        return own_key(self.service)

    @cached_property
    def users_rules(self) -> list[IstioObject]:
        """The Service's own: in its namespace, and for it alone."""
        return [rule for rule in self._defaults(self.service.namespace) if not rule.host.startswith("*")]

    @property
    def overriding_rules(self) -> list[IstioObject]:
        """Those that some callers would find before the Service's own."""
        return [rule for rule in self._rules if not self._is_default(rule)]

    @property
    def users_routes(self) -> list[IstioObject]:
        """The VirtualServices that sidecars follow to it."""
        return _users(
            routes
            for routes in self.snapshot.virtual_services.values()
            if "mesh" in routes.gateways and any(self._is_within(h, routes.namespace) for h in routes.hosts)
        )

    @property
    def inherited(self) -> Json:
        """What the rule that applies today says. A rule for the host would hide it, TLS settings included."""
        for namespace in (self.service.namespace, self.settings.istio_namespace):
            if nearest := max(self._defaults(namespace), key=lambda rule: len(rule.host), default=None):
                # A policy that its namespace keeps to itself must not be pressed on other callers.
                scope = ("exportTo",) if namespace == self.service.namespace else ()
                return {k: nearest.spec[k] for k in ("trafficPolicy", "subsets", *scope) if k in nearest.spec}
        return {}

    @cached_property
    def _rules(self) -> list[IstioObject]:
        rules = self.snapshot.destination_rules.values()
        return _users(rule for rule in rules if self._is_within(rule.host, rule.namespace))

    def _defaults(self, namespace: str) -> list[IstioObject]:
        return [rule for rule in self._rules if rule.namespace == namespace and self._is_default(rule)]

    def _is_default(self, rule: IstioObject) -> bool:
        """Whether it is for callers at large, rather than for some that it selects or lives beside."""
        mesh_wide = rule.namespace == self.settings.istio_namespace and rule.exported_to != (".",)
        return not rule.selector and (rule.namespace == self.service.namespace or mesh_wide)

    def _is_within(self, host: str, namespace: str) -> bool:
        if host.startswith("*"):
            return self.name.endswith(host[1:])
        return host == self.name or (namespace, host) == self.service


def _users(objects: Iterable[IstioObject]) -> list[IstioObject]:
    return sorted((o for o in objects if not (o.record and o.record.created)), key=lambda o: o.key)
