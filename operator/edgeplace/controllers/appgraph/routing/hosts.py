"""The user's Istio objects that bear on a Service, found as Istio looks them up."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

from edgeplace.cluster.proxies import traffic_distribution
from edgeplace.controllers.appgraph.routing.edits import users_spec, value_at
from edgeplace.plan.settings import Settings
from edgeplace.snapshot.base import Json, Key
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.snapshot.gateway_api import GatewayRoute
from edgeplace.snapshot.istio import LOCALITY_SETTING, IstioObject
from edgeplace.snapshot.selectors import has_labels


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
        return [rule for rule in self._beside if not rule.selector and not rule.host.startswith("*")]

    @property
    def users_rule(self) -> IstioObject | None:
        return next(iter(self.users_rules), None)

    @property
    def to_take_over(self) -> IstioObject | None:
        """The user's rule, if it lacks edgeplace's last weights or subsets."""
        rule = self.users_rule
        if rule is None or rule.record is None:
            return rule
        weighted = rule.record.written in (None, value_at(rule.spec, LOCALITY_SETTING))
        return None if weighted and rule.record.subsets.keys() <= rule.subset_labels.keys() else rule

    @cached_property
    def base(self) -> Json:
        """The spec of the rule that gets the weights, without edgeplace's part."""
        return users_spec(self.users_rule) if self.users_rule else {"host": self.name, **self._inherited}

    @property
    def prefers_near(self) -> bool:
        """Whether, with no weights, the user's settings keep requests near their origin."""
        service = self.snapshot.services.get(self.service)
        if service and service.internal_policy == "Local":
            return True
        policy = self.base.get("trafficPolicy", {})
        balancer = policy.get("loadBalancer", {})
        locality = balancer.get("localityLbSetting")
        if "zoneAwareLbSetting" in balancer or (locality and "distribute" in locality):
            return False
        if locality is None and traffic_distribution(self.service, self.snapshot):
            return True
        # Outlier detection turns on Istio's failover by locality.
        return "outlierDetection" in policy and (locality or {}).get("enabled") is not False

    @property
    def overriding_rules(self) -> list[IstioObject]:
        """Those that some callers would find before the Service's own."""
        return [rule for rule in self._rules if self._comes_first(rule)]

    @property
    def restricted_rule(self) -> IstioObject | None:
        """One for some callers only, which a new rule would hide. A copy would press it on the others."""
        if self.users_rule:
            return None
        # Within the Service's namespace the new rule can be given the same callers, if they all agree.
        scope = self._inherited.get("exportTo", ())
        same = {frozenset(scope)} if scope and "*" not in scope else set()
        return next(
            (
                rule
                for rule in self._hidden
                if rule.selector or (frozenset(rule.exported_to) not in same if same else not rule.is_public)
            ),
            None,
        )

    @property
    def users_routes(self) -> list[IstioObject | GatewayRoute]:
        """The VirtualServices, HTTPRoutes and GRPCRoutes that sidecars follow to it."""
        virtual_services = _users(
            routes
            for routes in self.snapshot.virtual_services.values()
            if "mesh" in routes.gateways and any(self._is_within(h, routes.namespace) for h in routes.hosts)
        )
        return [
            *virtual_services,
            *(r for r in self.snapshot.gateway_routes if r.is_attached_to(self.service)),
        ]

    @property
    def ingress_routes(self) -> list[IstioObject | GatewayRoute]:
        """Those that send a gateway's requests to it."""
        virtual_services = _users(
            routes
            for routes in self.snapshot.virtual_services.values()
            if set(routes.gateways) - {"mesh"}
            and any(self._is_within(host, routes.namespace) for host in routes.destinations)
        )
        return [*virtual_services, *(r for r in self.snapshot.gateway_routes if r.exposes(self.service))]

    def excluding_sidecar(self, namespace: str, labels: Mapping[str, str]) -> Key | None:
        """The Sidecar resource that keeps the Service from such a pod's proxy, and so its rule too."""
        sidecars = sorted(self.snapshot.sidecars.values(), key=lambda sidecar: (sidecar.created, sidecar.key))
        candidates = (
            *(
                s
                for s in sidecars
                if s.namespace == namespace and s.selector and has_labels(labels, s.selector)
            ),
            *(s for s in sidecars if s.namespace == namespace and not s.selector),
            *(s for s in sidecars if s.namespace == self.settings.istio_namespace and not s.selector),
        )
        if not (candidates and candidates[0].egress):
            return None
        for entry in (entry for listener in candidates[0].egress for entry in listener.hosts):
            where, _, host = entry.partition("/")
            if (namespace if where == "." else where) in ("*", self.service.namespace) and self._matches(
                host
            ):
                return None
        return candidates[0].key

    @cached_property
    def _inherited(self) -> Json:
        """What the rules that apply today say. A rule for the host hides them, TLS settings included."""
        inherited: Json = {}
        subsets: dict[str, Json] = {}
        for rule in self._hidden:
            if "trafficPolicy" in rule.spec:
                inherited.setdefault("trafficPolicy", rule.spec["trafficPolicy"])
            if rule.exported_to and rule.namespace == self.service.namespace:
                inherited.setdefault("exportTo", list(rule.exported_to))
            for subset in rule.subsets:
                subsets.setdefault(str(subset.get("name")), subset)
        return inherited | ({"subsets": list(subsets.values())} if subsets else {})

    @cached_property
    def _hidden(self) -> list[IstioObject]:
        """The rules that one for the host would take the place of. Istio merges them, oldest first."""
        wildcards = [rule for rule in self._beside if rule.host.startswith("*")]
        root = self.settings.istio_namespace
        rules = wildcards or [rule for rule in self._rules if rule.namespace == root and not rule.is_private]

        def specificity(rule: IstioObject) -> tuple[bool, int]:
            return (False, len(rule.host)) if rule.host.startswith("*") else (True, 0)

        nearest = max(map(specificity, rules), default=None)
        return sorted((r for r in rules if specificity(r) == nearest), key=lambda r: (r.created, r.name))

    @cached_property
    def _rules(self) -> list[IstioObject]:
        rules = self.snapshot.destination_rules.values()
        return _users(rule for rule in rules if self._is_within(rule.host, rule.namespace))

    @property
    def _beside(self) -> list[IstioObject]:
        return [rule for rule in self._rules if rule.namespace == self.service.namespace]

    def _comes_first(self, rule: IstioObject) -> bool:
        if rule.namespace == self.service.namespace:
            return bool(rule.selector) and not rule.host.startswith("*")
        return rule.is_private if rule.namespace == self.settings.istio_namespace else rule.is_local

    def _is_within(self, host: str, namespace: str) -> bool:
        return self._matches(host) or (namespace, host) == self.service

    def _matches(self, host: str) -> bool:
        return self.name.endswith(host[1:]) if host.startswith("*") else host == self.name


def _users(objects: Iterable[IstioObject]) -> list[IstioObject]:
    return sorted((o for o in objects if not (o.record and o.record.created)), key=lambda o: o.key)
