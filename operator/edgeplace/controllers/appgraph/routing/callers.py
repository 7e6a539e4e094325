"""Who calls a routed service, and which of them the weights do not reach."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from edgeplace.cluster.proxies import is_ambient, is_gateway, pods_of, waypoint_of
from edgeplace.controllers.appgraph.app import App
from edgeplace.controllers.appgraph.demand.inflows import calls_per_request, planned_rates
from edgeplace.controllers.appgraph.demand.received import Received
from edgeplace.controllers.appgraph.resolve.component import Component
from edgeplace.controllers.appgraph.routing.hosts import Host
from edgeplace.controllers.appgraph.routing.obstacles import mislabelled
from edgeplace.snapshot.base import Key
from edgeplace.snapshot.pods import Pod
from edgeplace.snapshot.readings import Calls
from edgeplace.wording import some

_PROBES = 0.5
"""Requests a second at each pod that health checks and scrapes may account for. They pass no proxy."""
_AT_GATEWAY = "is a gateway, which ignores Subsets: use mechanism Locality"


@dataclass(frozen=True)
class Bypass:
    """The requests that the weights do not steer."""

    share: float = 0.0
    causes: tuple[str, ...] = ()
    """Each names a caller and a remedy."""

    @classmethod
    def among(cls, parts: Iterable[tuple[float, str | None]]) -> "Bypass":
        """From each caller's rate, with why it is not steered, or None."""
        rates: dict[str | None, float] = defaultdict(float)
        for rate, cause in parts:
            rates[cause] += rate
        total = sum(rates.values())
        # The least are left out, or the message would change as they came and went.
        bypassing = {cause: rate / total for cause, rate in rates.items() if cause and rate}
        least = max(bypassing.values(), default=0.0) / 10
        return cls(
            sum(bypassing.values()), tuple(sorted(c for c, share in bypassing.items() if share > least))
        )


@dataclass(frozen=True, eq=False)
class Callers:
    app: App
    component: Component
    host: Host

    @cached_property
    def received(self) -> Received:
        return Received.by(self.component)

    @cached_property
    def steered(self) -> list[Calls]:
        """Counted by proxies that should be following the weights."""
        return [call for call, cause in self._causes if not cause and call.counted_by != "destination"]

    @cached_property
    def unscraped(self) -> list[Calls]:
        """From callers that have a proxy, whose own series are missing."""
        return [call for call, cause in self._causes if not cause and call.counted_by == "destination"]

    @property
    def declared_bypass(self) -> Bypass:
        """Going by the cluster's objects, at the rates that the AppGraph gives its flows."""
        spec, members = self.app.graph.spec, {each.name: each for each in self.app.components}
        rates, counted = planned_rates(spec, self.app.demand.inflows), {call.caller for call in self.steered}
        parts = []
        for flow in (flow for flow in spec.flows if flow.head == self.component.name):
            if caller := members.get(flow.tail):
                key = caller.workload.key
                cause = None if key in counted else self._fault_of(key, caller.pods)
            else:
                cause = None if self.received.calls else self._ingress_fault
            parts.append((rates[flow.tail] * calls_per_request(spec, flow), cause))
        return Bypass.among(parts)

    @property
    def measured_bypass(self) -> Bypass:
        parts = [(call.rate, cause) for call, cause in self._causes]
        if sum(rate for rate, cause in parts if cause) > _PROBES * max(len(self.component.ready_on), 1):
            return Bypass.among(parts)
        if any(call.rate for call in self.steered):
            return Bypass()
        # With no requests to go by, bytes will do. They are all that ztunnel counts.
        return Bypass.among(
            (stream.inbound, self._fault_of(stream.caller, pods_of(stream.caller, self.host.snapshot)))
            for stream in self.received.streams
        )

    @cached_property
    def _causes(self) -> list[tuple[Calls, str | None]]:
        routed = set(self.app.readings.calls.get(self.host.service, ()))
        callers = {call.caller for call in self.received.calls}
        pods = {caller: pods_of(caller, self.host.snapshot) for caller in callers}
        return [(call, self._cause(call, call in routed, pods)) for call in self.received.calls]

    def _cause(self, call: Calls, routed: bool, pods: Mapping[Key, Sequence[Pod]]) -> str | None:
        caller, its_pods = call.caller, pods[call.caller]
        if call.counted_by == "ingress":
            return f"ingress controller {caller} chooses pods itself: use an Istio gateway"
        if call.counted_by == "destination":
            if caller.name in ("", "unknown"):
                return "callers with no sidecar reach it: inject them, or send them through an Istio gateway"
            return self._fault_of(caller, its_pods)
        if not routed:
            return f"{caller} calls it by a Service other than {self.host.service.name}"
        if call.counted_by == "waypoint":
            return None
        in_root = caller.namespace == self.host.settings.istio_namespace
        if self._by_subsets and (any(map(is_gateway, its_pods)) if its_pods else in_root):
            return f"{caller} {_AT_GATEWAY}"
        return self._wrong_locality(caller, [pod for pod in its_pods if pod.node == call.node])

    def _fault_of(self, caller: Key, pods: Sequence[Pod]) -> str | None:
        """What a caller's pods show. One that is being restarted into the mesh is given the benefit."""
        snapshot, service = self.host.snapshot, self.host.service
        if not pods:
            return None
        if all(is_ambient(pod, snapshot) for pod in pods):
            if waypoint_of(service, snapshot):
                return None
            return (
                f"{caller} has only ztunnel, which ignores weights: "
                f"label Service {service.name} with istio.io/use-waypoint"
            )
        # Files, like a cluster that is only simulated, show no pod's proxy.
        if snapshot.shows_proxies and not any(pod.has_proxy or is_ambient(pod, snapshot) for pod in pods):
            return f"{caller} has no sidecar: enable injection for it, and restart its pods"
        if not is_gateway(pods[-1]) and (
            sidecar := self.host.excluding_sidecar(caller.namespace, pods[-1].labels)
        ):
            return f"Sidecar {sidecar} hides {service.name} from {caller}: add it to the egress hosts"
        return self._wrong_locality(caller, pods)

    def _wrong_locality(self, caller: Key, pods: Sequence[Pod]) -> str | None:
        if found := mislabelled(pods, self.app.topology):
            return f"{caller} follows another site's weights: remove its {found[1]} label"
        return None

    @property
    def _ingress_fault(self) -> str | None:
        if self._by_subsets and (routes := self.host.ingress_routes):
            return f"the caller in {some(f'{route.kind} {route.key}' for route in routes)} {_AT_GATEWAY}"
        return None

    @property
    def _by_subsets(self) -> bool:
        return self.app.graph.spec.routing.mechanism == "Subsets"
