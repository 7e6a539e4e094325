"""Checks on nodes and edgeplace's resources, from a snapshot alone."""

from collections.abc import Iterator

from edgeplace.api.reasons import ConditionType, Reason
from edgeplace.cluster.sites import site_problems
from edgeplace.cluster.topology import Topology
from edgeplace.cluster.view import ClusterView
from edgeplace.doctor.findings import Finding, Level
from edgeplace.scheduling.template_pins import pin_warnings
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.snapshot.frequency import CapReport
from edgeplace.snapshot.nodes import REGION, ZONE
from edgeplace.snapshot.resources import AppGraph, EnergyBudget
from edgeplace.wording import some


def routed_apps(snapshot: Snapshot) -> list[AppGraph]:
    return [
        app for app in snapshot.apps.values() if not app.problems and any(s.route for s in app.spec.services)
    ]


def check_nodes(snapshot: Snapshot, topology: Topology) -> Iterator[Finding]:
    if not topology.nodes:
        yield Finding("Nodes", "fail", "the cluster has none", "join a node to it")
        return
    level: Level = "fail" if routed_apps(snapshot) else "warn"
    effects = {
        ZONE: "so Istio cannot route by site, and nodes that no EdgeSite selects make one site, `default`",
        REGION: "so Istio cannot route by site",
    }
    faults = []
    for label, effect in effects.items():
        if bare := [node.name for node in topology.nodes if not node.labels.get(label)]:
            command = f"kubectl label node {bare[0]} {label}={label.rpartition('/')[2].upper()}"
            remedy = f"{command}{', and likewise the others' * (len(bare) > 1)}; then restart the pods there"
            faults.append(Finding("Node labels", level, f"no {label} on {some(bare)}, {effect}", remedy))
    if not faults:
        remedy = "relabel its nodes, then restart the pods there"
        faults = [Finding("Node labels", level, fault, remedy) for fault in topology.localities[1].values()]
    sites = sorted(topology.site_names[site] for site in topology.sites_of(range(len(topology.nodes))))
    yield from faults or [
        Finding("Node labels", "ok", f"every node has a region and a zone; sites: {some(sites)}")
    ]


def check_agents(topology: Topology) -> Iterator[Finding]:
    scaled = [
        n
        for n, site in zip(topology.nodes, topology.site_of, strict=True)
        if topology.sites[site].frequency_scaling
    ]
    reports = {node.name: CapReport.read(node.annotations) for node in scaled}
    if silent := [name for name, report in reports.items() if report is None]:
        yield Finding("Agent", "warn", f"none reports from {some(silent)}", "kubectl apply -k deploy/agent")
    if unable := [f"{name} ({r.unavailable})" for name, r in reports.items() if r and r.unavailable]:
        remedy = "they are planned at full speed; set frequencyScaling to false where no node has cpufreq"
        yield Finding("Agent", "warn", f"the frequency cannot be capped on {some(unable)}", remedy)
    if scaled and not (silent or unable):
        yield Finding("Agent", "ok", "every node of the sites with frequencyScaling reports")


def check_resources(snapshot: Snapshot, topology: Topology) -> Iterator[Finding]:
    for site in snapshot.sites.values():
        for problem in site_problems(site, topology)[:1]:
            yield Finding(
                "Resources", "fail", f"EdgeSite {site.name}: {problem}", f"kubectl edit edgesite {site.name}"
            )
    resources: list[AppGraph | EnergyBudget] = [*snapshot.apps.values(), *snapshot.budgets.values()]
    for resource in resources:
        ready = resource.status.condition(ConditionType.READY)
        failing = ready and ready.status == "False" and ready.reason != Reason.MOVING
        if fault := next(map(str, resource.problems), ready.message if ready and failing else None):
            remedy = f"kubectl describe {resource.kind.lower()} {resource.name} -n {resource.namespace}"
            yield Finding("Resources", "fail", f"{resource.kind} {resource.key}: {fault}", remedy)


def check_pins(snapshot: Snapshot) -> Iterator[Finding]:
    apps = ((app, app.status) for app in snapshot.apps.values())
    for warning in pin_warnings(apps, ClusterView.of(snapshot)):
        yield Finding("Pins", "warn", warning.message, warning.remedy)
