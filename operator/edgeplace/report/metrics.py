"""The operator's own Prometheus metrics."""

from collections.abc import Callable, Iterator

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from edgeplace.snapshot.cluster import Snapshot

_APP = ("app_namespace", "app")
_BUDGET = ("budget_namespace", "budget")

STATE_GAUGES = {
    "app_condition": ("1 if the AppGraph's condition is True.", (*_APP, "condition", "reason")),
    "app_predicted_latency_seconds": ("The cost model's latency.", _APP),
    "app_observed_latency_seconds": ("The mean latency that Istio measures.", _APP),
    "app_deadline_seconds": ("The AppGraph's deadline.", _APP),
    "app_headroom_ratio": ("How many times its demand the app can take.", (*_APP, "kind", "bottleneck")),
    "app_power_watts": ("The cost model's power above idle.", _APP),
    "app_offloaded_services": ("Services that the online algorithm has moved away.", _APP),
    "source_requests_per_second": ("The demand that was planned with.", (*_APP, "source")),
    "service_ready_pods": ("Ready pods, by node.", (*_APP, "app_service", "on_node")),
    "route_weight_percent": (
        "The share of an origin's requests.",
        (*_APP, "app_service", "origin", "destination"),
    ),
    "site_nodes": ("The site's nodes.", ("site",)),
    "site_ready_nodes": ("The site's ready nodes.", ("site",)),
    "site_power_watts": ("The site's whole draw: idle, work, links and other load.", ("site",)),
    "site_idle_power_watts": ("What its ready nodes would draw with no work.", ("site",)),
    "site_battery_charge_ratio": ("How full the battery is.", ("site",)),
    "site_battery_reserve_ratio": ("The battery's reserve.", ("site",)),
    "site_harvest_watts": ("The power that flows into the battery.", ("site",)),
    "budget_limit_watts": ("The EnergyBudget's average power.", _BUDGET),
    "budget_power_watts": ("What its apps draw now.", _BUDGET),
    "budget_average_power_watts": ("What they have drawn on average.", _BUDGET),
    "budget_least_power_watts": ("The least that they could draw.", _BUDGET),
    "budget_queue_joules": ("The virtual queue.", _BUDGET),
}

Sample = tuple[str, tuple[str, ...], float | None]


class Telemetry:
    def __init__(self, state: Callable[[], Snapshot | None]) -> None:
        """`state` gives what this replica answers for: nothing, unless it leads."""
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        registry.register(_StateCollector(state))
        self.leader = Gauge(
            "edgeplace_leader", "1 while this replica is the one that writes.", registry=registry
        )
        self.prometheus_up = Gauge("edgeplace_prometheus_up", "0 while queries fail.", registry=registry)
        self.last_pass = Gauge(
            "edgeplace_planner_heartbeat_timestamp_seconds", "When the planner last ran.", registry=registry
        )
        self.passes = Histogram(
            "edgeplace_pass_duration_seconds", "Time to decide and write.", registry=registry
        )
        self.solves = Histogram(
            "edgeplace_solve_duration_seconds", "Time to solve a placement.", ["algorithm"], registry=registry
        )
        self.backlog = Gauge(
            "edgeplace_solver_backlog", "Placements that are waiting or being solved.", registry=registry
        )
        self.writes = Counter(
            "edgeplace_writes", "Writes to the API server.", ["kind", "action", "result"], registry=registry
        )
        self.moves = Counter("edgeplace_moves", "Placement writes.", [*_APP, "reason"], registry=registry)
        self.admissions = Counter(
            "edgeplace_admissions", "Reviews that the webhook answered.", ["result"], registry=registry
        )
        self.admission_seconds = Histogram(
            "edgeplace_admission_duration_seconds",
            "Time from a review's first byte to its answer.",
            buckets=(0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 0.5, 1, 2),
            registry=registry,
        )
        self.webhook_failing = Gauge(
            "edgeplace_webhook_failing", "1 while it cannot be registered or reached.", registry=registry
        )
        self.errors = Counter(
            "edgeplace_internal_errors", "Exceptions that are edgeplace's own fault.", registry=registry
        )


class _StateCollector(Collector):
    """Reads statuses at each scrape, so that a deleted object's series go with it."""

    def __init__(self, state: Callable[[], Snapshot | None]) -> None:
        self._state = state

    def collect(self) -> Iterator[GaugeMetricFamily]:
        families = {
            name: GaugeMetricFamily(f"edgeplace_{name}", text, labels=labels)
            for name, (text, labels) in STATE_GAUGES.items()
        }
        if snapshot := self._state():
            for name, labels, value in (*_apps(snapshot), *_sites(snapshot), *_budgets(snapshot)):
                if value is not None:
                    families[name].add_metric(labels, value)
        yield from families.values()


def _apps(snapshot: Snapshot) -> Iterator[Sample]:
    for key, app in snapshot.apps.items():
        status = app.status
        for condition in status.conditions:
            yield "app_condition", (*key, condition.type, condition.reason), float(condition.status == "True")
        yield "app_predicted_latency_seconds", key, status.predicted_latency
        yield "app_observed_latency_seconds", key, status.observed_latency
        yield "app_deadline_seconds", key, None if app.problems else app.spec.deadline
        if headroom := status.headroom:
            yield "app_headroom_ratio", (*key, headroom.kind, headroom.name), headroom.factor
        yield "app_power_watts", key, status.power
        yield "app_offloaded_services", key, len(status.online.offloaded) if status.online else 0
        for source in status.sources:
            yield "source_requests_per_second", (*key, source.name), source.rate
        for service in status.services:
            for node in dict.fromkeys(service.running_on):
                yield "service_ready_pods", (*key, service.name, node), service.running_on.count(node)
        for name, table in status.weights.items():
            for origin, row in table.items():
                for destination, weight in row.items():
                    yield "route_weight_percent", (*key, name, origin, destination), weight


def _sites(snapshot: Snapshot) -> Iterator[Sample]:
    for name, site in snapshot.sites.items():
        yield "site_nodes", (name,), site.status.nodes
        yield "site_ready_nodes", (name,), site.status.ready_nodes
        yield "site_power_watts", (name,), site.status.power
        yield "site_idle_power_watts", (name,), site.status.idle_power
        if battery := site.spec_or_defaults.battery:
            yield "site_battery_reserve_ratio", (name,), battery.reserve
        if supply := snapshot.readings.supplies.get(name):
            yield "site_battery_charge_ratio", (name,), supply.charge
            yield "site_harvest_watts", (name,), supply.harvest


def _budgets(snapshot: Snapshot) -> Iterator[Sample]:
    for key, budget in snapshot.budgets.items():
        status = budget.status
        yield "budget_limit_watts", key, None if budget.problems else budget.spec.average_power
        yield "budget_power_watts", key, status.power
        yield "budget_average_power_watts", key, status.average_power
        yield "budget_least_power_watts", key, status.least_power
        yield "budget_queue_joules", key, status.queue_joules
