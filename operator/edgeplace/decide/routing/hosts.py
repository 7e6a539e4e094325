"""The user's Istio objects for a Service: the rule to edit, the policy to inherit, and what is in the way."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from edgeplace.decide.conditions import Verdict
from edgeplace.decide.context import Context
from edgeplace.snapshot.base import Json, Key
from edgeplace.snapshot.istio import ROUTING_ANNOTATION, IstioObject


@dataclass(frozen=True)
class Host:
    service: Key
    context: Context

    @property
    def name(self) -> str:
        return f"{self.service.name}.{self.service.namespace}.svc.{self.context.settings.cluster_domain}"

    @property
    def own_key(self) -> Key:
        """Of the objects that edgeplace makes for it."""
        return Key(self.service.namespace, f"edgeplace-{self.service.name}")

    @cached_property
    def users_rules(self) -> list[IstioObject]:
        rules = self._users(self.context.snapshot.destination_rules.values())
        return [r for r in rules if r.namespace == self.service.namespace and self._is(r.host, r.namespace)]

    @property
    def inherited(self) -> Json:
        """What the rule that applies today says. A rule for the host would hide it, TLS settings included."""
        rules = self._users(self.context.snapshot.destination_rules.values())
        for namespace in (self.service.namespace, self.context.settings.istio_namespace):
            covering = [r for r in rules if r.namespace == namespace and self._is_within(r.host)]
            if nearest := max(covering, key=lambda rule: len(rule.host), default=None):
                return {key: nearest.spec[key] for key in ("trafficPolicy", "subsets") if key in nearest.spec}
        return {}

    def obstacle(self, app: str, mechanism: str, base: Json) -> Verdict | None:
        """Why weights would be ignored or do harm. `base` is the rule's spec without edgeplace's part."""
        snapshot, rules = self.context.snapshot, self.users_rules
        if len(rules) > 1:
            names = " and ".join(rule.name for rule in rules)
            return Verdict(
                False, "SeveralRules", f"DestinationRules {names} both cover {self.name}: merge them"
            )
        for rule in rules:
            if any(owner.kind == "Canary" for owner in rule.owners):
                return Verdict(
                    False, "OwnedByFlagger", f"Flagger would overwrite DestinationRule {rule.name}"
                )
        for objects in (snapshot.destination_rules, snapshot.virtual_services):
            if (taken := objects.get(self.own_key)) and taken.record is None and taken not in rules:
                return Verdict(False, "NameTaken", f"{taken.kind} {taken.name} exists and is not edgeplace's")
        for rule in filter(None, [*rules, snapshot.destination_rules.get(self.own_key)]):
            if ROUTING_ANNOTATION in rule.annotations and (rule.record is None or rule.record.app != app):
                return Verdict(False, "RouteConflict", f"another AppGraph steers {self.service.name}")
        if shadow := self._shadow():
            message = f"DestinationRule {shadow.key} hides the weights from callers in its namespace"
            return Verdict(False, "Shadowed", message)
        if mechanism == "Subsets":
            return self._users_routes()
        if trap := _locality_trap(base):
            return Verdict(
                False, "IncompatibleRule", f"the DestinationRule for {self.service.name} has {trap}"
            )
        return None

    def _shadow(self) -> IstioObject | None:
        snapshot = self.context.snapshot
        callers = {call.caller.namespace for call in snapshot.readings.calls.get(self.service, ())}
        for rule in self._users(snapshot.destination_rules.values()):
            elsewhere = rule.namespace not in (self.service.namespace, self.context.settings.istio_namespace)
            # Until callers have been seen, only a rule for this very host is taken to be meant for them.
            applies = (
                rule.namespace in callers and self._is_within(rule.host)
                if callers
                else rule.host == self.name
            )
            if elsewhere and applies:
                return rule
        return None

    def _users_routes(self) -> Verdict | None:
        for routes in self._users(self.context.snapshot.virtual_services.values()):
            if "mesh" in routes.gateways and any(self._is(host, routes.namespace) for host in routes.hosts):
                message = (
                    f"VirtualService {routes.key} already routes {self.service.name}: use mechanism Locality"
                )
                return Verdict(False, "VirtualServiceExists", message)
        return None

    def _is(self, host: str, namespace: str) -> bool:
        return host == self.name or Key(namespace, host) == self.service

    def _is_within(self, host: str) -> bool:
        return host == self.name or (host.startswith("*") and self.name.endswith(host[1:]))

    @staticmethod
    def _users(objects: Iterable[IstioObject]) -> list[IstioObject]:
        mine = (
            o for o in objects if not (o.record and o.record.created) and "workloadSelector" not in o.spec
        )
        return sorted(mine, key=lambda o: o.key)


def _locality_trap(spec: Json) -> str | None:
    policy = spec.get("trafficPolicy", {})
    balancer = policy.get("loadBalancer", {})
    subset_policies = [subset.get("trafficPolicy", {}) for subset in spec.get("subsets", [])]
    traps = {
        "consistentHash, which conflicts with locality weights": "consistentHash" in balancer,
        "portLevelSettings, which mask the weights": any(
            "portLevelSettings" in p for p in (policy, *subset_policies)
        ),
        "a subset with its own loadBalancer, which masks the weights": any(
            "loadBalancer" in p for p in subset_policies
        ),
        "locality failover, which Istio does not allow beside weights": any(
            key.startswith("failover") for key in balancer.get("localityLbSetting", {})
        ),
    }
    return next((trap for trap, present in traps.items() if present), None)
