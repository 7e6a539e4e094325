"""A plan as `edgeplace plan` prints it."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from rich.console import Console
from rich.table import Column, Table

from edgeplace.api.quantities import DURATION, ENERGY, POWER
from edgeplace.api.reasons import Reason
from edgeplace.controllers.appgraph.reconcile import AppPlan
from edgeplace.controllers.appgraph.status.capacity import describe
from edgeplace.controllers.appgraph.status.decision import Decision
from edgeplace.controllers.loop import Plan
from edgeplace.explain.document import capacity_of, obstacle_to
from edgeplace.explain.suggestions import suggestions
from edgeplace.scheduling.template_pins import pin_warnings
from edgeplace.snapshot.base import Json, Key
from edgeplace.snapshot.kinds import KINDS
from edgeplace.wording import plural
from edgeplace_solvers.placement.money import money_per_second
from edgeplace_solvers.placement.problem import Assignment

_ORDINARY = (Reason.MOVING, Reason.NO_PROMETHEUS, Reason.NO_TRAFFIC)
_MOST_SITES = 12


def plain_console() -> Console:
    """Names and messages are users' text, so none of it is read as markup."""
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 160
    return console


def bare_table(*headers: str) -> Table:
    """A name that is too wide is folded, since its end is what tells it from the others."""
    columns = (Column(header, overflow="fold") for header in headers)
    return Table(*columns, box=None, pad_edge=False, header_style="bold")


def beside_deadline(latency: float | None, deadline: float | None, digits: int = 5) -> str:
    figure = "endless queues" if latency is None else DURATION.format(latency, digits)
    return figure + (f" (deadline {DURATION.format(deadline)})" if deadline else "")


def headroom_text(headroom: Json) -> str:
    what = describe(headroom["kind"], headroom["name"])
    return f"{headroom['factor']:,.10g} times today's demand, until {what} is full"


def money_text(amount: float) -> str:
    return f"{float(f'{amount:.4g}'):,.10g}"


def counted(names: Iterable[str]) -> str:
    return ", ".join(name if count == 1 else f"{name} x{count}" for name, count in Counter(names).items())


def plan_document(
    plan: Plan, seconds: Mapping[Key, float], fronts: bool = False, seed: int = 0, time_limit: float = 10.0
) -> Json:
    patches = [
        {
            "action": write.action,
            "apiVersion": KINDS[write.kind].api_version,
            "kind": write.kind,
            "namespace": write.key.namespace,
            "name": write.key.name,
            "patch": write.body,
        }
        for sequence in plan.sequences()
        for write in sequence
        if write.action != "status" and write.kind != "AppGraph"
    ]
    apps = [app for app in plan.apps if not app.problems and app.graph.deleted is None]
    jobs = [*(event for write in plan.batch.writes for event in write.events), *plan.batch.events]
    cluster = next((app.decision.app.cluster for app in apps if app.decision), None)
    warnings = pin_warnings(((app.graph, app.status) for app in apps), cluster) if cluster else []
    return {
        "apps": [
            _app_document(app, seconds[app.graph.key], fronts)
            | {"suggestions": suggestions(app.decision, seed, time_limit) if app.decision else []}
            for app in apps
        ],
        "sites": [
            {
                "name": name,
                "powerWatts": draw.modelled,
                "idleWatts": draw.idle,
                "workWatts": draw.work,
                "linkWatts": draw.links,
                "otherWatts": draw.other,
                "meteredWatts": draw.metered,
            }
            for name, draw in plan.draws.items()
        ],
        "jobs": [
            {
                "namespace": e.subject.namespace,
                "name": e.subject.name,
                "released": not e.warning,
                "message": e.message,
            }
            for e in jobs
        ],
        "patches": patches,
        "warnings": [
            {
                "reason": warning.reason.value,
                "workloads": [workload._asdict() for workload in warning.workloads],
                "message": f"{warning.message}: {warning.remedy}",
            }
            for warning in warnings
        ],
    }


def _app_document(app: AppPlan, seconds: float, fronts: bool) -> Json:
    status, decision, policy = app.status, app.decision, app.graph.spec.placement
    conditions = {condition.type: condition for condition in status.conditions}
    obstacle = obstacle_to(app)
    feasible = obstacle is None
    notable = [
        c for c in status.conditions if c.type not in ("Ready", "Placed") and c.reason not in _ORDINARY
    ]
    document: Json = {
        "namespace": app.graph.namespace,
        "name": app.graph.name,
        "algorithm": policy.algorithm,
        "objective": policy.objective,
        "feasible": feasible,
        "deadlineMet": feasible and conditions["DeadlineMet"].status == "True",
        "latencySeconds": status.predicted_latency,
        "energyJoules": status.energy_per_request,
        "powerWatts": status.power,
        "costPerHour": _cost_per_hour(decision) if decision else None,
        "lowerBound": status.lower_bound,
        **capacity_of(app),
        "solveSeconds": round(seconds, 6),
        "placement": {
            service.name: list(dict.fromkeys(service.nodes)) for service in status.services if decision
        },
        "replicas": {service.name: dict(Counter(service.nodes)) for service in status.services if decision},
        "routes": status.weights if decision else {},
        "message": "; ".join(c.message for c in notable if c.message) if feasible else obstacle,
    }
    if fronts and decision:
        names = decision.app.topology.names

        def by_service(assignment: Assignment) -> Json:
            return {
                s.name: list(dict.fromkeys(names(nodes)))
                for s, nodes in zip(status.services, assignment, strict=True)
            }

        document["pareto"] = [
            {"latencySeconds": cost.latency, "energyJoules": cost.energy, "placement": by_service(assignment)}
            for assignment, cost in decision.front
        ]
    return document


def _cost_per_hour(decision: Decision) -> Json:
    cores, links = (3600 * part for part in money_per_second(decision.problem, decision.traffic.split))
    return {"total": cores + links, "cores": cores, "links": links}


def print_plan(plan: Plan, document: Json) -> None:
    console = plain_console()
    plans = {app.graph.key: app for app in plan.apps}
    for entry in document["apps"]:
        _print_app(console, plans[Key(entry["namespace"], entry["name"])], entry)
        console.print()
    if document["apps"]:
        _print_sites(console, document["sites"])
    for job in document["jobs"]:
        console.print(f"Job {job['namespace']}/{job['name']}: {job['message']}")
    kinds = Counter(patch["kind"] for patch in document["patches"])
    writes = ", ".join(plural(count, kind) for kind, count in kinds.items())
    if writes:
        console.print(f"The operator would write {writes}; -o yaml shows how.")
    elif not (document["apps"] or document["jobs"]):
        console.print("There is no AppGraph and no suspended Job to plan. `edgeplace init` drafts a graph.")
    elif any(app.decision and not app.graph.enforced for app in plan.apps):
        console.print("There is nothing to write: Recommend mode changes nothing until it is set to Enforce.")
    else:
        console.print("There is nothing to write.")
    for warning in document["warnings"]:
        console.print(f"Warning: {warning['message']}", style="yellow", soft_wrap=True)


def _print_sites(console: Console, sites: Sequence[Json]) -> None:
    """Those that draw most. The JSON has them all."""
    columns = {"WHOLE DRAW": "power", "IDLE": "idle", "WORK": "work", "LINKS": "link", "OTHER": "other"}
    if any(site["meteredWatts"] is not None for site in sites):
        columns["METERED NOW"] = "metered"
    table, ranked = bare_table("SITE", *columns), sorted(sites, key=lambda site: -site["powerWatts"])
    for site in ranked[:_MOST_SITES]:
        figures = (site[f"{part}Watts"] for part in columns.values())
        table.add_row(site["name"], *("-" if watts is None else POWER.format(watts, 3) for watts in figures))
    console.print(table)
    if rest := [site["powerWatts"] for site in ranked[_MOST_SITES:]]:
        console.print(f"And {plural(len(rest), 'more site')}, drawing {POWER.format(sum(rest), 3)}.")
    console.print()


def _print_app(console: Console, app: AppPlan, entry: Json) -> None:
    console.print(f"{app.graph.key}  ({entry['algorithm']}, {entry['objective']})", style="bold")
    if app.decision is None:
        console.print("cannot be placed")
        return
    cost, topology, deadline = app.decision.cost, app.decision.app.topology, app.graph.spec.deadline
    console.print(
        f"Modelled: {beside_deadline(app.decision.latency, deadline)} and {ENERGY.format(cost.energy, 4)} "
        f"a request, {POWER.format(cost.power, 3)} above idle"
    )
    if topology.has_prices:
        total, cores, links = (money_text(entry["costPerHour"][part]) for part in ("total", "cores", "links"))
        console.print(f"Cost: {total} an hour, of which {cores} for cores and {links} for links")
    if entry["headroom"]:
        console.print(f"Headroom: {headroom_text(entry['headroom'])}")
    for remark in filter(None, (entry["message"], *(each["message"] for each in entry["suggestions"]))):
        console.print(remark, style="yellow")

    services = bare_table("SERVICE", "SITE", "NODES", "WHY")
    for service, nodes in zip(app.status.services, app.decision.assignment, strict=True):
        sites = ", ".join(topology.site_names[site] for site in sorted(topology.sites_of(nodes)))
        services.add_row(service.name, sites, counted(service.nodes), service.reason)
    console.print(services)

    if entry["routes"]:
        routes = bare_table("ROUTE", "FROM", "TO")
        for name, table in entry["routes"].items():
            for origin, row in table.items():
                shares = sorted(row.items(), key=lambda item: -item[1])
                routes.add_row(name, origin, ", ".join(f"{site} {weight}%" for site, weight in shares))
        console.print(routes)
    if "pareto" in entry:
        front = bare_table("LATENCY", "ENERGY", "PLACEMENT")
        for point in entry["pareto"]:
            where = " ".join(f"{name}={'+'.join(nodes)}" for name, nodes in point["placement"].items())
            front.add_row(
                DURATION.format(point["latencySeconds"], 5), ENERGY.format(point["energyJoules"], 4), where
            )
        console.print(front)
