"""The Grafana dashboards. `python -m scripts.reference` writes them into deploy/monitoring/dashboards."""

import json
from dataclasses import dataclass
from typing import Any

_APP = 'app_namespace=~"$namespace", app=~"$app"'
_BY_APP = "app_namespace, app"
_APP_NAME = "{{app_namespace}}/{{app}}"
_BUDGET_NAME = "{{budget_namespace}}/{{budget}}"
_HEARTBEAT = "edgeplace_planner_heartbeat_timestamp_seconds"
_WINDOW = "[$__rate_interval]"
_SOURCE = {"type": "prometheus", "uid": "${datasource}"}
_WIDTH, _HEIGHT = 12, 8


@dataclass(frozen=True)
class Panel:
    title: str
    unit: str
    queries: dict[str, str]
    """PromQL, by legend."""
    kind: str = "timeseries"


def _app(metric: str, by: str = "", where: str = "") -> str:
    """`max` drops the replica's labels, so that a line goes on through a failover."""
    return f"max by ({_BY_APP}{by and f', {by}'}) (edgeplace_{metric}{{{_APP}{where and f', {where}'}}})"


def _site(metric: str) -> str:
    return f'max by (site) (edgeplace_site_{metric}{{site=~"$site"}})'


def _budget(metric: str) -> str:
    return f'max by (budget_namespace, budget) (edgeplace_budget_{metric}{{budget=~"$budget"}})'


def _slowest(histogram: str, by: str = "", where: str = "") -> str:
    buckets = f"{histogram}_bucket{where and f'{{{where}}}'}"
    return f"histogram_quantile(0.95, sum by (le{by and f', {by}'}) (rate({buckets}{_WINDOW})))"


def _own(series: str) -> str:
    return f"{series} and on (job, instance) edgeplace_leader"


_APP_VARIABLES = {
    "namespace": "label_values(edgeplace_app_condition, app_namespace)",
    "app": 'label_values(edgeplace_app_condition{app_namespace=~"$namespace"}, app)',
}
_WEIGHTS = _app("route_weight_percent", "app_service, origin, destination")
_MESH = 'reporter="destination", destination_service_namespace=~"$namespace"'
_CALLERS = 'reporter="source", destination_service_namespace=~"$namespace"'

DASHBOARDS: dict[str, tuple[dict[str, str], list[Panel]]] = {
    "apps": (
        _APP_VARIABLES,
        [
            Panel(
                "Conditions",
                "bool",
                {_APP_NAME + " {{condition}}": _app("app_condition", "condition")},
                "state-timeline",
            ),
            Panel(
                "Latency",
                "s",
                {
                    f"{_APP_NAME} predicted": _app("app_predicted_latency_seconds"),
                    f"{_APP_NAME} observed": _app("app_observed_latency_seconds"),
                    f"{_APP_NAME} deadline": _app("app_deadline_seconds"),
                },
            ),
            Panel(
                "Headroom: times today's demand, and what fills first",
                "short",
                {_APP_NAME + ": {{kind}} {{bottleneck}}": _app("app_headroom_ratio", "kind, bottleneck")},
            ),
            Panel(
                "Ready pods",
                "short",
                {
                    "{{app}} {{app_service}} on {{on_node}}": _app(
                        "service_ready_pods", "app_service, on_node"
                    )
                },
                "state-timeline",
            ),
            Panel(
                "Moves",
                "short",
                {_APP_NAME + " {{reason}}": f"sum by ({_BY_APP}, reason) (edgeplace_moves_total{{{_APP}}})"},
            ),
            Panel("Modelled power above idle", "watt", {_APP_NAME: _app("app_power_watts")}),
            Panel("Offloaded services", "short", {_APP_NAME: _app("app_offloaded_services")}),
        ],
    ),
    "sites": (
        {"site": "label_values(edgeplace_site_nodes, site)"},
        [
            Panel(
                "Battery",
                "percentunit",
                {
                    "{{site}}": _site("battery_charge_ratio"),
                    "{{site}} reserve": _site("battery_reserve_ratio"),
                },
            ),
            Panel(
                "Whole draw",
                "watt",
                {"{{site}}": _site("power_watts"), "{{site}} idle": _site("idle_power_watts")},
            ),
            Panel("Harvest", "watt", {"{{site}}": _site("harvest_watts")}),
            Panel("Ready nodes", "short", {"{{site}}": _site("ready_nodes")}),
            Panel(
                "Nodes that are not ready",
                "short",
                {"{{site}}": f"{_site('nodes')} - {_site('ready_nodes')}"},
            ),
        ],
    ),
    "routing": (
        _APP_VARIABLES,
        [
            Panel("Demand", "reqps", {"{{app}} {{source}}": _app("source_requests_per_second", "source")}),
            Panel("Weights", "percent", {"{{app_service}}: {{origin}} to {{destination}}": _WEIGHTS}),
            Panel(
                "Requests served, by node",
                "reqps",
                {
                    "{{destination_service_name}} on {{node}}": (
                        "sum by (destination_service_name, node) "
                        f"(rate(istio_requests_total{{{_MESH}}}{_WINDOW}))"
                    )
                },
            ),
            Panel(
                "Callers' latency, 95th percentile",
                "ms",
                {
                    "{{destination_service_name}}": _slowest(
                        "istio_request_duration_milliseconds", "destination_service_name", _CALLERS
                    )
                },
            ),
        ],
    ),
    "budgets": (
        {"budget": "label_values(edgeplace_budget_limit_watts, budget)"},
        [
            Panel(
                "Average power against the budget",
                "watt",
                {
                    _BUDGET_NAME: _budget("average_power_watts"),
                    f"{_BUDGET_NAME} budget": _budget("limit_watts"),
                },
            ),
            Panel(
                "Power now, and the least possible",
                "watt",
                {_BUDGET_NAME: _budget("power_watts"), f"{_BUDGET_NAME} least": _budget("least_power_watts")},
            ),
            Panel(
                "Share of the budget used",
                "percentunit",
                {_BUDGET_NAME: f"{_budget('average_power_watts')} / {_budget('limit_watts')}"},
            ),
            Panel("Energy still to be saved", "joule", {_BUDGET_NAME: _budget("queue_joules")}),
        ],
    ),
    "operator": (
        {},
        [
            Panel("Leader", "bool", {"{{instance}}": "edgeplace_leader"}, "state-timeline"),
            Panel(
                "Prometheus answers", "bool", {"{{instance}}": "edgeplace_prometheus_up"}, "state-timeline"
            ),
            Panel(
                "Time to decide, 95th percentile",
                "s",
                {
                    "a pass": _slowest("edgeplace_pass_duration_seconds"),
                    "solving with {{algorithm}}": _slowest("edgeplace_solve_duration_seconds", "algorithm"),
                },
            ),
            Panel(
                "Writes",
                "ops",
                {
                    "{{action}} {{kind}}: {{result}}": (
                        f"sum by (kind, action, result) (rate(edgeplace_writes_total{_WINDOW}))"
                    )
                },
            ),
            Panel("CPU", "percentunit", {"{{instance}}": _own(f"rate(process_cpu_seconds_total{_WINDOW})")}),
            Panel("Memory", "bytes", {"{{instance}}": _own("process_resident_memory_bytes")}),
            Panel(
                "Since the planner last ran",
                "s",
                {"{{instance}}": f"timestamp({_HEARTBEAT}) - {_HEARTBEAT}"},
            ),
            Panel("Internal errors", "short", {"{{instance}}": "edgeplace_internal_errors_total"}),
        ],
    ),
}


def dashboard_json(name: str) -> str:
    variables, panels = DASHBOARDS[name]
    picker = {"name": "datasource", "type": "datasource", "query": "prometheus"}
    choices = {"type": "query", "datasource": _SOURCE, "refresh": 2, "multi": True, "includeAll": True}
    everything = {"allValue": ".*", "current": {"text": "All", "value": "$__all"}}
    dashboard = {
        "uid": f"edgeplace-{name}",
        "title": f"edgeplace / {name.capitalize()}",
        "tags": ["edgeplace"],
        "schemaVersion": 39,
        "graphTooltip": 1,
        "refresh": "30s",
        "time": {"from": "now-6h", "to": "now"},
        "links": [{"type": "dashboards", "tags": ["edgeplace"], "keepTime": True}],
        "templating": {
            "list": [
                picker,
                *({"name": n, "query": q, **choices, **everything} for n, q in variables.items()),
            ]
        },
        "panels": [_panel(panel, position) for position, panel in enumerate(panels)],
    }
    return json.dumps(dashboard, indent=1) + "\n"


def _panel(panel: Panel, position: int) -> dict[str, Any]:
    row, column = divmod(position, 2)
    defaults: dict[str, Any] = {"unit": panel.unit, "min": 0}
    if panel.kind == "state-timeline":
        # With threshold colours, Grafana would show each value as its range, such as "1+".
        zero = {"type": "value", "options": {"0": {"color": "red", "index": 0}}}
        defaults |= {"color": {"mode": "fixed", "fixedColor": "green"}, "mappings": [zero]}
    return {
        "id": position + 1,
        "title": panel.title,
        "type": panel.kind,
        "datasource": _SOURCE,
        "gridPos": {"x": column * _WIDTH, "y": row * _HEIGHT, "w": _WIDTH, "h": _HEIGHT},
        "fieldConfig": {"defaults": defaults, "overrides": []},
        "options": {"legend": {"showLegend": panel.kind == "timeseries"}},
        "targets": [
            {"refId": chr(ord("A") + i), "expr": promql, "legendFormat": legend}
            for i, (legend, promql) in enumerate(panel.queries.items())
        ],
    }
