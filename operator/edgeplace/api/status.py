"""What the operator reports. A status is also its only memory: a restart loses nothing else that matters."""

from typing import Literal

from pydantic import Field

from edgeplace.api.base import Origin, Report, keyed_by
from edgeplace.api.online import OnlineStatus, SupplyStatus
from edgeplace.api.readouts import Hertz, Joules, Seconds, Time, Watts


class Condition(Report):
    """One aspect of the resource's state."""

    type: str
    """The aspect."""
    status: Literal["True", "False", "Unknown"]
    """Whether it holds."""
    reason: str
    """The cause, in one word."""
    message: str = ""
    """The cause, and the remedy where there is one."""
    last_transition_time: Time
    """When `status` last changed."""
    observed_generation: int | None = None
    """The generation of the spec that this describes."""


class Status(Report):
    observed_generation: int | None = None
    """The generation of the spec that this describes."""
    conditions: tuple[Condition, ...] = Field(default=(), json_schema_extra=keyed_by("type"))
    """The state of each aspect."""

    def condition(self, kind: str) -> Condition | None:
        return next((condition for condition in self.conditions if condition.type == kind), None)


class Backoff(Report):
    """Nodes that a move failed to reach."""

    nodes: tuple[str, ...]
    """They are left out of this service's plans."""
    until: Time
    """When they may be tried again."""
    failures: int = 1
    """Each failure doubles the wait."""


class MoveProgress(Report):
    """How far a move has come. It fails if it gets no further for a whole `moveTimeout`."""

    pin: str
    """A digest of the move's pin."""
    ready: int
    """The most of its pods that have been ready."""
    time: Time
    """When edgeplace first saw that many."""


class PodPin(Report):
    """Where the webhook sends a service's new pods, under the Pods mechanism."""

    workload: str
    """The workload's kind and name."""
    nodes: tuple[str, ...]
    """The node of each replica, the most useful first. A scale-down takes from the end."""
    further: tuple[str, ...] = ()
    """The nodes for a scale-up, the best first."""
    standbys: tuple[str, ...] = ()
    """Where a pod goes if none of those can take it."""
    widened: bool = False
    """The scheduler refused a pod its node, so it chooses them itself for a while."""
    leaving: tuple[str, ...] = ()
    """The uids of the pods that the move is to replace. It restarts no others."""
    previous: tuple[str, ...] = ()
    """The nodes that a failed move goes back to."""
    template: str = ""
    """A digest of the pod template. A new release takes the move over."""
    move: int = 1
    """Counts the moves."""
    time: Time
    """When the last one began."""

    @property
    def permitted(self) -> tuple[str, ...]:
        return (*self.nodes, *self.further, *self.standbys)


class ServiceStatus(Report):
    """Where a service runs, and why."""

    name: str
    """The service."""
    phase: str | None = None
    """Where its move stands: Unpinned, Pending, Blocked, RollingOut, Settled, Failed or BackingOff."""
    nodes: tuple[str, ...] = ()
    """The chosen node of each replica."""
    running_on: tuple[str, ...] = ()
    """The node of each ready pod."""
    standbys: tuple[str, ...] = ()
    """Other nodes that its pods may fall back to."""
    reason: str = ""
    """Why these nodes, or what it is waiting for."""
    reason_code: str | None = None
    """The same, in one word."""
    pending: bool = False
    """The move to `nodes` is decided, but not yet written to the workload."""
    cause: str | None = None
    """Why a pending move was decided, in one word."""
    cycles: float | None = None
    """The cycles a request that were planned with."""
    cycles_from: Origin | None = None
    """Where `cycles` came from."""
    busy_cores: float | None = None
    """The cores that its requests keep busy, which other apps leave free."""
    other_work: float | None = None
    """The cycles a second that each of its pods is measured to use apart from its requests."""
    architectures: tuple[str, ...] | None = None
    """The CPU architectures that its pods have been ready on."""
    last_ready_pin: str | None = None
    """A digest of the last pin whose pods all became ready. That move is over, and is never rolled back."""
    pin: PodPin | None = None
    progress: MoveProgress | None = None
    backoff: Backoff | None = None
    loosened_at: Time | None = None
    """When its template pin was lifted or widened. The rollout counts as a move, for one `moveTimeout`."""


class SourceStatus(Report):
    """The demand that was planned with."""

    name: str
    """The source."""
    rate: float
    """Requests per second."""
    rate_from: Origin
    """Where `rate` came from."""


class LearntSizes(Report):
    """The measured sizes of a flow that declares none."""

    flow: str
    """The flow's ends, as `from>to`."""
    size: float | None = None
    """Bytes a request."""
    response_size: float | None = None
    """Bytes a response."""


class RouteStatus(Report):
    """Whether requests follow a routed service's weights."""

    service: str
    """The service."""
    reason: str
    """Routed, NotFollowed or Unverified."""
    message: str = ""
    """The cause, and the remedy where there is one."""
    basis: str | None = None
    """What showed a fault: the cluster's Objects, the Callers in the metrics, or each site's Load."""
    steered_percent: int = 100
    """The share of requests that the plan counts on steering. The rest are spread over the pods."""
    suspected: str | None = None
    """The reason that the latest readings point to. It replaces `reason` if it lasts."""
    suspected_since: Time | None = None
    """Since when every reading has pointed to it."""


class Move(Report):
    """One write of a workload's placement."""

    service: str
    """The service."""
    origin: tuple[str, ...] = Field(default=(), validation_alias="from", serialization_alias="from")
    """The nodes that it ran on."""
    to: tuple[str, ...] = ()
    """The nodes that it was sent to."""
    reason: str
    """The cause, in one word."""
    time: Time
    """When it was written."""


class Takeover(Report):
    """A write to a user's object that lacked edgeplace's edit. A run of them means a fight."""

    target: str
    """The object's kind and name."""
    generation: int
    """Its generation before the write."""
    content: str = ""
    """A digest of the user's part, which tells a new release from a revert."""
    time: Time
    """When it was written."""


SharedKind = Literal["Node", "CPULimit", "Link"]


class Headroom(Report):
    """How much more demand the plan can take, by the cost model, with its pods and weights as they are."""

    factor: float
    """How many times the present demand. Below 1, the plan is overloaded."""
    kind: SharedKind
    """What fills first."""
    name: str
    """Which one: a node, `SERVICE on NODE`, or `SITE -> SITE`."""


class LinkLoad(Report):
    """The app's traffic in one direction of a link."""

    origin: str = Field(validation_alias="from", serialization_alias="from")
    """The site that sends."""
    to: str
    """The site that receives."""
    bits_per_second: float
    """Requests and responses together."""


class LoadStatus(Report):
    """What the app uses of the nodes and links that it shares. Other apps are planned beside it."""

    cores: dict[str, float] = {}
    """Busy cores, by node."""
    links: tuple[LinkLoad, ...] = ()
    """Traffic, by link."""


class Trial(Report):
    """An optional move that is being checked against the observed latency."""

    origin: dict[str, tuple[str, ...]] = Field(validation_alias="from", serialization_alias="from")
    """Where each service's pods were before it."""
    latency: Seconds
    """The observed latency before it."""
    rates: dict[str, float]
    """The measured requests per second before it, by source."""
    subject: str
    """A digest of the AppGraph's generation and of its workloads. A change ends the check."""
    time: Time
    """When it was decided."""
    landed_at: Time | None = None
    """When all its pods were ready."""
    worse_since: Time | None = None
    """Since when every reading has been clearly worse."""


class Undone(Report):
    """Moves that made the app slower. They are not repeated until the AppGraph is edited."""

    nodes: tuple[str, ...]
    """Where they went. Only a rescue sends the app's pods there."""
    latency_before: Seconds
    """The observed latency before the last of them."""
    latency_after: Seconds
    """The observed latency after it."""
    generation: int
    """The generation of the spec that this holds for."""
    time: Time
    """When the last was found to be slower."""


class AppGraphStatus(Status):
    """The plan in force.

    Conditions: Ready, Placed, Routed, DeadlineMet, WithinCapacity, ReplicasApart, MetricsFresh,
    MetricsPlausible, Powered.
    """

    services: tuple[ServiceStatus, ...] = ()
    """Where each service runs, and why."""
    sources: tuple[SourceStatus, ...] = ()
    """The demand that was planned with."""
    sizes: tuple[LearntSizes, ...] = ()
    """The sizes that were learnt from Prometheus."""
    weights: dict[str, dict[str, dict[str, int]]] = {}
    """Whole percent, by service, origin site and destination site. A route with an obstacle has none."""
    routes: tuple[RouteStatus, ...] = ()
    """Whether requests follow them."""
    predicted_latency: Seconds | None = None
    """The cost model's latency for the plan. An overloaded plan has none."""
    current_latency: Seconds | None = None
    """Recommend only: the cost model's latency for the pods as they run now."""
    observed_latency: Seconds | None = None
    """Mean response time of the sources' requests, as Istio or the ingress controller measures it."""
    energy_per_request: Joules | None = None
    """The cost model's energy above idle, for the plan."""
    power: Watts | None = None
    """The cost model's power above idle, on nodes and links, at the current demand."""
    lower_bound: float | None = None
    """No placement has a smaller objective, in seconds, joules, their product or money, before queueing."""
    headroom: Headroom | None = None
    load: LoadStatus | None = None
    trial: Trial | None = None
    undone: Undone | None = None
    online: OnlineStatus | None = None
    moves: tuple[Move, ...] = ()
    """The last moves, oldest first."""
    takeovers: tuple[Takeover, ...] = ()
    """Recent first writes to users' objects, kept to notice a fight with another controller."""

    def service(self, name: str) -> ServiceStatus:
        return next((service for service in self.services if service.name == name), ServiceStatus(name=name))


class HardwareStatus(Report):
    """The figures in use for some of the site's nodes."""

    nodes: int
    """How many nodes have these figures."""
    frequency: Hertz
    """Clock speed at full performance."""
    frequency_from: Origin
    """Where `frequency` came from."""
    core_power: Watts
    """What one busy core adds."""
    power_from: Origin
    """Where `corePower` came from."""


class LinkStatus(Report):
    """The latency in use for a link."""

    site: str
    """The other site."""
    latency: Seconds
    """One-way latency."""
    latency_from: Origin
    """Where `latency` came from."""


class EdgeSiteStatus(Status):
    """The figures in use. Conditions: Ready, MetricsPlausible, Powered."""

    nodes: int = 0
    """How many nodes the site has."""
    ready_nodes: int = 0
    """How many of them are ready."""
    hardware: tuple[HardwareStatus, ...] = ()
    """The nodes, grouped by their figures."""
    links: tuple[LinkStatus, ...] = ()
    """The links that this site declares."""
    supply: SupplyStatus | None = None
    power: Watts | None = None
    """The site's whole draw: idle, work, links and other load. It is rewritten once it is a tenth out."""
    power_from: Literal["Metered", "Modelled"] | None = None
    """Metered if meters stand in for the model on some of the nodes."""
    idle_power: Watts | None = None
    """What its ready nodes would draw with no work."""


class EnergyBudgetStatus(Status):
    """The budget's accounts. Conditions: Ready, WithinBudget."""

    power: Watts | None = None
    """What the apps draw now above idle, by the cost model, with all else that wholeSites draw."""
    average_power: Watts | None = None
    """The average so far, over one window at the most."""
    average_watts: float | None = None
    """The same, unrounded. Over a long window, each step is too small to show in `averagePower`."""
    least_power: Watts | None = None
    """The least that the apps could draw at the current demand."""
    queue_joules: float = 0
    """The virtual queue: energy spent beyond the budget and not yet saved again."""
    energy_price: float = 0
    """The seconds of latency that the apps now give up to save a joule."""
    pressure: float = 0
    """Where the price stands between none (0) and the highest (1)."""
    price_scale: float = 0
    """The price at which the apps' time and energy weigh the same. V is derived from it."""
    accounted_seconds: float = 0
    """How much time `averagePower` covers."""
    updated_at: Time | None = None
    """The time up to which the accounts are made."""
