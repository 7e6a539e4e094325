"""The two places where batteries enter an app's reconcile.

Before placement, `nodes_to_avoid` names the sites that should get no more work. After it, `follow_batteries`
sends services away from a battery that is running low, and brings them back.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain

from edgeplace.api.online import Offload, OnlineStatus
from edgeplace.api.reasons import Cause, ConditionType, Reason, ServiceReason
from edgeplace.controllers.appgraph.app import App
from edgeplace.controllers.appgraph.offload.gain import drains
from edgeplace.controllers.appgraph.offload.offloading import Offloader, Offloading
from edgeplace.controllers.appgraph.offload.policies import POLICIES, Policy
from edgeplace.controllers.appgraph.offload.records import is_away, newcomers, standing_records
from edgeplace.controllers.appgraph.offload.speeds import needed_ratios, uncapped
from edgeplace.controllers.appgraph.placement.choice import Choice
from edgeplace.controllers.appgraph.resolve.component import Note
from edgeplace.plan.conditions import ConditionState, States, internal_error
from edgeplace.plan.solving import Solver
from edgeplace.scheduling.eligibility import Exclusions
from edgeplace.wording import some
from edgeplace_solvers.placement.problem import Assignment


@dataclass(frozen=True)
class BatteryPlan:
    choice: Choice
    """Placement's choice, with any offload or return."""
    status: OnlineStatus | None = None
    conditions: States = field(default_factory=dict)
    """`Powered`, for an app that runs on a battery, or ever has."""
    no_standbys: Sequence[Exclusions] = ()
    """For each service, the nodes that are no use to fall back on."""
    unknown: str | None = None
    """Which battery reading that the app depends on is missing, if any."""


def nodes_to_avoid(app: App) -> list[Exclusions]:
    """For each service. Placement must neither end an offload nor add work to a low battery."""
    if not _follows_batteries(app):
        return []
    topology, supplies, records = app.topology, app.cluster.supplies, standing_records(app)
    held = tuple(component.desired_nodes or () for component in app.components)
    usable = [bool(n) and c.allowed[list(n)].all() for c, n in zip(app.components, held, strict=True)]
    late = (met := app.graph.status.condition(ConditionType.DEADLINE_MET)) and met.status == "False"
    on_battery = topology.sites_of(chain(*held)) & {*supplies.batteries, *supplies.unknown}

    # Each change to these has the app solved again, so one at rest on the grid gets none.
    avoided: list[Exclusions] = [{} for _ in held]
    for i, component in enumerate(app.components):
        if i in records and usable[i]:
            avoided[i] = {"it is offloaded": ~topology.at_sites(topology.sites_of(held[i]))}
        # A new service is planned as if all were well, which gives it a home to be offloaded from.
        elif component.status.nodes and (records or on_battery or late or not all(usable)):
            avoided[i] = _spent(app, held[i])
    return avoided


def follow_batteries(app: App, choice: Choice, solver: Solver) -> BatteryPlan:
    if not _follows_batteries(app):
        return BatteryPlan(choice, conditions=_powered(app, OnlineStatus()))
    topology, supplies = app.topology, app.cluster.supplies
    policy, records = POLICIES[app.graph.spec.online.algorithm](app), standing_records(app)
    offloading = Offloading(choice := _if_batteries_allow(app, policy, choice), records)
    if choice.target and all(choice.target):
        offloading = Offloader(app, solver, policy, records, choice).decide()

    held = tuple(component.desired_nodes for component in app.components)
    target, records = offloading.choice.target or tuple(nodes or () for nodes in held), offloading.records
    status = _status(app, policy, offloading, target)
    active = status != OnlineStatus()
    pinning = target != held or any(component.status.pending for component in app.components)
    sites = topology.sites_of(chain(*target))
    sites |= {topology.site_index[name] for record in records.values() for name in record.sites}
    unknown = [supplies.why_unknown(site) for site in sorted(sites & supplies.unknown)]
    return BatteryPlan(
        offloading.choice,
        status if active else None,
        _powered(app, status),
        no_standbys=_no_standbys(app, records, target) if active or pinning else (),
        unknown=f"{'; '.join(unknown[:3])}; no work is offloaded to or from there" if unknown else None,
    )


def without_batteries(app: App, choice: Choice) -> BatteryPlan:
    """For when this step has failed. The ways back are kept."""
    return BatteryPlan(choice, app.graph.status.online, {ConditionType.POWERED: internal_error("offloading")})


def _follows_batteries(app: App) -> bool:
    algorithm = app.graph.spec.online.algorithm
    concerned = any(site.battery or site.frequency_scaling for site in app.topology.sites)
    return algorithm != "none" and bool(concerned or algorithm == "dso" or app.graph.status.online)


def _if_batteries_allow(app: App, policy: Policy, choice: Choice) -> Choice:
    """A move for a mere gain waits for the batteries that it goes to, unless it lowers their draw."""
    if choice.cause is not Cause.BETTER_PLACEMENT or not choice.target or not app.readings.enabled:
        return choice
    topology, supplies = app.topology, app.cluster.supplies
    held = tuple(component.desired_nodes or () for component in app.components)
    comers = newcomers(topology, held, dict(enumerate(map(topology.sites_of, choice.target))))
    for site in sorted(comers.keys() & {*supplies.batteries, *supplies.unknown}):
        spared = site in supplies.batteries and drains(app, {site}, choice.target, held)
        if not (spared or policy.takes(site, comers[site], guest=False)):
            message = f"a better placement waits for the battery at {topology.site_names[site]}"
            return Choice(held, note=Note(ServiceReason.WAITING_FOR_BATTERY, message))
    return choice


def _status(app: App, policy: Policy, offloading: Offloading, target: Assignment) -> OnlineStatus:
    records, ratios = offloading.records, needed_ratios(app, target)
    away = [i for i, record in records.items() if is_away(app, record, target[i])]
    return OnlineStatus(
        offloaded=tuple(app.components[i].name for i in sorted(away)),
        offloads=tuple(records[i] for i in sorted(records)),
        stranded=tuple(app.components[i].name for i in offloading.stranded),
        kept=tuple(app.components[i].name for i in offloading.kept),
        leave_at=_leaving_charges(app, policy, target, away),
        frequency=ratios,
        uncapped=uncapped(app, ratios),
    )


def _powered(app: App, status: OnlineStatus) -> States:
    if status.stranded:
        message = f"a battery is low, and no other site can take {some(status.stranded)}"
        return {ConditionType.POWERED: ConditionState(False, Reason.NOWHERE_TO_GO, message)}
    if status.kept:
        message = f"a battery is low, but the link would drain it faster if {some(status.kept)} left"
        return {ConditionType.POWERED: ConditionState(False, Reason.LEAVING_COSTS_MORE, message)}
    if status.offloaded:
        return {ConditionType.POWERED: ConditionState(True, Reason.OFFLOADED)}
    relevant = status.leave_at or app.graph.status.condition(ConditionType.POWERED)
    return {ConditionType.POWERED: ConditionState(True, Reason.POWERED)} if relevant else {}


def _no_standbys(app: App, records: Mapping[int, Offload], target: Assignment) -> list[Exclusions]:
    """One on a spent battery is no help. Adding one at home would roll the pods just before they return."""
    topology, barred = app.topology, [_spent(app, nodes) for nodes in target]
    for i, record in records.items():
        if left := {topology.site_index[name] for name in record.sites} - topology.sites_of(target[i]):
            barred[i]["it was offloaded from there"] = topology.at_sites(left)
    return barred


def _spent(app: App, held: tuple[int, ...]) -> Exclusions:
    """The sites that take no newcomer, for a service that has these nodes."""
    topology, supplies = app.topology, app.cluster.supplies
    followed = app.readings.enabled or standing_records(app)
    closed = {
        "its battery is low": {site for site, battery in supplies.batteries.items() if not battery.recharged},
        "its battery's charge is unknown": supplies.unknown if followed else (),
    }
    elsewhere = {reason: set(sites) - topology.sites_of(held) for reason, sites in closed.items()}
    return {reason: topology.at_sites(sites) for reason, sites in elsewhere.items() if sites}


def _leaving_charges(app: App, policy: Policy, target: Assignment, away: list[int]) -> dict[str, float]:
    topology, charges = app.topology, dict[str, float]()
    for i, nodes in enumerate(target):
        for site in topology.sites_of(nodes) & policy.supplies.batteries.keys():
            name = topology.site_names[site]
            charges[name] = max(charges.get(name, 0.0), round(policy.leaving_charge(site, i in away), 2))
    return charges
