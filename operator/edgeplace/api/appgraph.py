"""AppGraph: an application as a DAG over the user's own workloads."""

import re
from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field, WithJsonSchema

from edgeplace.api import DEFAULT_SITE
from edgeplace.api.base import Name, ObjectName, Spec, keyed_by, rule, rules
from edgeplace.api.quantities import Cycles, Duration, Period, Share, Size, written
from edgeplace.api.site import MAX_SITES

MAX_SERVICES = 256
MAX_ENDPOINTS = 128
MAX_FLOWS = 1024

PlacementAlgorithm = Literal["auto", "edem", "dem", "ffdde", "llffd", "moead", "momfea-ms"]
ObjectiveName = Literal["Latency", "Energy", "Balanced", "Cost"]
PLACEMENT_ALGORITHMS: tuple[str, ...] = get_args(PlacementAlgorithm)
OBJECTIVES: tuple[str, ...] = get_args(ObjectiveName)


def _site_count(value: Any) -> Any:
    if value == "Auto":
        return value
    if not (re.fullmatch(r"[0-9]{1,9}(\.0)?", str(value)) and 1 <= float(value) <= MAX_SITES):
        raise ValueError(f"{_SITE_COUNTS}, not {str(value)[:40]!r}")
    return int(float(value))


_SITE_COUNTS = f"expected Auto, or a whole number from 1 to {MAX_SITES}"
SiteCount = Annotated[
    int | Literal["Auto"],
    BeforeValidator(_site_count),
    WithJsonSchema(
        {
            "x-kubernetes-int-or-string": True,
            "maxLength": 16,  # The API server prices a rule by the longest text that it could meet.
            "x-kubernetes-validations": [
                rule(
                    f"type(self) == string ? self == 'Auto' : self >= 1 && self <= {MAX_SITES}", _SITE_COUNTS
                )
            ],
        }
    ),
]


class Source(Spec):
    """Where requests enter the application."""

    name: Name
    """Its name in flows."""
    site: Name = DEFAULT_SITE
    """An EdgeSite or a zone. `default` is the nodes with no zone, or else a place outside every site."""
    rate: Annotated[float, Field(ge=0, le=1e9)] | None = None
    """Requests per second, until Prometheus has one. Default: what the pods' CPU use suggests, else 1."""


class Sink(Spec):
    """Where a Pipeline's results leave the application."""

    name: Name
    """Its name in flows."""
    site: Name = DEFAULT_SITE
    """An EdgeSite or a zone."""


class WorkloadRef(Spec):
    """The workload that runs a service, in the AppGraph's namespace. Default: the Deployment of its name."""

    kind: Literal["Deployment", "StatefulSet", "Rollout"] = "Deployment"
    """The workload's kind. An Argo Rollout is placed only by the Pods mechanism."""
    name: ObjectName | None = None
    """The workload's name. Default: the service's name."""


class Route(Spec):
    """Steer a Kubernetes Service's traffic between sites, through Istio."""

    service: ObjectName | None = None
    """The Service, in the AppGraph's namespace. Default: the service's name."""


class Service(Spec):
    """One vertex of the graph that does work."""

    name: Name
    """Its name in flows."""
    workload: WorkloadRef = WorkloadRef()
    cycles: Cycles | None = None
    """CPU cycles a request, such as 30M. Default: learnt from Prometheus, else 10M."""
    placement: Literal["Managed", "Fixed"] = "Managed"
    """A Fixed service stays where its pods are, and the others are planned around it."""
    sites: SiteCount = 1
    """How many sites its replicas run at, or Auto to let the planner choose. At most one for each replica."""
    replica_spread: Literal["Apart", "Any"] = "Apart"
    """Apart keeps replicas on two nodes or more, and keeps the pod template's preferred anti-affinity and
    ScheduleAnyway spreads, wherever that can be done. Any lets the objective alone decide."""
    allow_cloud: bool = True
    """False keeps it off Cloud sites, even in a rescue. That takes a pin: it does not hold while the webhook
    is away, or after a template's first pin has failed."""
    allow_downtime: bool = False
    """Lets it be moved though that stops every pod first, as with the Recreate strategy or a StatefulSet of
    one replica."""
    disposable_volumes: tuple[Name, ...] = Field(default=(), max_length=64)
    """The hostPath and emptyDir volumes that a move may leave behind. Others keep it where it is, unless
    they are plainly scratch space."""
    architectures: tuple[Name, ...] = Field(default=(), max_length=16)
    """The CPU architectures that its images run on, such as amd64 and arm64. Default: those that its pod
    template selects, or else those that its pods have been ready on."""
    route: Route | None = None

    @property
    def workload_name(self) -> str:
        return self.workload.name or self.name

    @property
    def routed_service(self) -> str | None:
        return (self.route.service or self.name) if self.route else None


class Flow(Spec):
    """One edge of the graph."""

    tail: Name = Field(alias="from")
    """A source or a service."""
    head: Name = Field(alias="to")
    """A service or a sink."""
    size: Size | None = None
    """Bytes a request, such as 200k. Default: learnt from Prometheus, else 1k."""
    response_size: Size | None = None
    """Calls only: bytes a response. Default: learnt from Prometheus, else 0."""
    per_request: float = Field(default=1, ge=0, le=1e6)
    """Calls only: how many such calls each of the caller's requests makes."""


class PlacementPolicy(Spec):
    """How nodes are chosen, and when pods are moved to them."""

    algorithm: PlacementAlgorithm = "auto"
    """The solver. All but auto are published algorithms."""
    objective: ObjectiveName = "Balanced"
    """What is minimised within the deadline. Balanced is latency x energy. Cost is money, by the sites'
    pricePerCoreHour and the links' pricePerGB."""
    mechanism: Literal["Auto", "Pods", "Template"] = "Auto"
    """Pods gives each pod its node at admission, and never edits the workload. Template adds a node affinity
    to the pod template. Auto is Pods where the webhook is installed and the app has no template pins yet."""
    enforcement: Literal["Standby", "Strict"] = "Standby"
    """Standby also admits a few other nodes, so that pods outlive a node while the operator is down."""
    min_gain: Share = written("10%", "A working placement is only left for one this much better.")
    cooldown: Duration = written("5m", "The wait after a move. A lost node or a low battery skips it.")
    max_moves: int = Field(default=3, ge=1, le=MAX_SERVICES)
    """How many of the app's services may be moving at once."""
    move_timeout: Period = written("5m", "A move that takes longer is rolled back.")


class OnlinePolicy(Spec):
    """How the app follows its sites' batteries."""

    algorithm: Literal["auto", "dso", "none"] = "auto"
    """auto forecasts harvest and load; dso acts at the reserve; none ignores batteries."""


class RoutingPolicy(Spec):
    """How the services that have a `route` are steered."""

    algorithm: Literal["auto", "lyapunov-hs", "lyapunov-il"] = "auto"
    """The router. auto is the optimum of each interval, spread where sites are close."""
    mechanism: Literal["Locality", "Subsets"] = "Locality"
    """Locality writes a DestinationRule's locality weights; Subsets writes VirtualService routes."""
    standby_weight: int = Field(default=1, ge=0, le=50)
    """The percent that each origin gives its best other site, so that proxies can fail over."""
    interval: Period = written("15s", "How often weights are reconsidered. At least 1s is used.")


def _names(field: str) -> str:
    return f"self.{field}.map(v, v.name)"


def _flow_ends(end: str, other: str) -> dict[str, Any]:
    # The set functions cost a unit for each pair, where a nested `exists` runs out of budget at the size
    # limits. Naming the culprit may too, and then the plain message stands in.
    known = f"{_names('services')} + {_names(f'{other}s')}"
    culprit = f"self.flows.filter(f, !(f.{end} in {known}))[0].{end}"
    return rule(
        f"sets.contains({known}, self.flows.map(f, f.{end}))",
        f"every flow's `{end}` must name a service or a {other}",
        messageExpression=f"'{end}: no service or {other} is named %s'.format([{culprit}])",
        fieldPath=".flows",
    )


class AppGraphSpec(Spec):
    """An application as a directed acyclic graph over workloads in this namespace."""

    model_config = rules(
        _flow_ends("from", "source"),
        _flow_ends("to", "sink"),
        rule(
            f"!sets.intersects({_names('services')}, {_names('sources')} + {_names('sinks')})"
            f" && !sets.intersects({_names('sources')}, {_names('sinks')})",
            "sources, services and sinks must all have different names",
        ),
        rule(
            "self.pattern == 'Pipeline' || size(self.sinks) == 0",
            "only a Pipeline has sinks: in Calls, responses return to the source",
            fieldPath=".sinks",
        ),
    )

    pattern: Literal["Pipeline", "Calls"] = "Pipeline"
    """Pipeline is one-way dataflow; Calls is request and response."""
    mode: Literal["Enforce", "Recommend"] = "Enforce"
    """Recommend only reports the plan in status, and undoes what Enforce wrote."""
    sources: tuple[Source, ...] = Field(
        min_length=1, max_length=MAX_ENDPOINTS, json_schema_extra=keyed_by("name")
    )
    """Where requests enter."""
    services: tuple[Service, ...] = Field(
        min_length=1, max_length=MAX_SERVICES, json_schema_extra=keyed_by("name")
    )
    """The workloads to place."""
    sinks: tuple[Sink, ...] = Field(default=(), max_length=MAX_ENDPOINTS, json_schema_extra=keyed_by("name"))
    """Pipeline only: where results leave."""
    flows: tuple[Flow, ...] = Field(min_length=1, max_length=MAX_FLOWS)
    """The graph's edges. They must form no cycle."""
    deadline: Period | None = None
    """The latency to stay within. Where no plan meets it, the fastest is taken."""
    placement: PlacementPolicy = PlacementPolicy()
    online: OnlinePolicy = OnlinePolicy()
    routing: RoutingPolicy = RoutingPolicy()

    @property
    def vertex_names(self) -> list[str]:
        """In the solvers' order: services, sources, sinks."""
        vertices: list[Service | Source | Sink] = [*self.services, *self.sources, *self.sinks]
        return [vertex.name for vertex in vertices]
