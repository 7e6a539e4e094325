"""How fast an app needs its nodes to be."""

import math
from collections.abc import Mapping

import numpy as np

from edgeplace.cluster.topology import Topology
from edgeplace.controllers.appgraph.app import App
from edgeplace.snapshot.frequency import CapReport
from edgeplace_solvers.arrays import Floats
from edgeplace_solvers.joint.verdict import best_routes
from edgeplace_solvers.online.dso import slack
from edgeplace_solvers.online.scaling import lowest_ratio, settle
from edgeplace_solvers.online.timing import Timing
from edgeplace_solvers.placement.problem import Assignment, Pattern

_NOISE = 1.2
"""A measured time counts against the model only past this multiple of it."""


def timing_of(app: App, assignment: Assignment) -> Timing:
    return Timing.of(app.problem, assignment, best_routes(app.problem, assignment))


def needed_ratios(app: App, assignment: Assignment) -> dict[str, float]:
    """By node, where less than full speed will do. With no deadline there is no slack to spend."""
    problem, topology, online = app.problem, app.topology, app.graph.status.online
    used = {node for nodes in assignment for node in nodes}
    scaled = {node for node in used if topology.sites[topology.site_of[node]].frequency_scaling}
    if problem.deadline is None or not scaled or not all(assignment) or app.stale:
        return {}
    timing = timing_of(app, assignment)
    if math.isinf(timing.latency(np.zeros(len(assignment)))):
        return {}
    timing = timing.slowed(_measured_lag(app, timing, assignment))
    if app.graph.spec.online.algorithm == "dso":
        needs = slack(timing, problem.deadline).ratio
    else:
        capable = {node for node in scaled if not _obstacle(topology, node)}
        scalable = np.array([not capable.isdisjoint(nodes) for nodes in assignment])
        needs = np.full(len(assignment), lowest_ratio(timing, problem.deadline, scalable))

    ratios, loads = {}, _measured_utilisation(app)
    for node in sorted(scaled):
        name, here = topology.node_names[node], [i for i, nodes in enumerate(assignment) if node in nodes]
        before = online.frequency.get(name) if online else None
        ratio = settle(needs[here].max(), max(loads[node], timing.utilisation[here].max()), before)
        if ratio < 1:
            ratios[name] = ratio
    return ratios


def uncapped(app: App, ratios: Mapping[str, float]) -> dict[str, str]:
    topology, reasons = app.topology, {}
    for node in topology.indices(ratios) if app.graph.enforced else ():
        silent = CapReport.read(topology.nodes[node].annotations) is None
        if reason := "no agent has reported from it" if silent else _obstacle(topology, node):
            reasons[topology.node_names[node]] = reason
    return reasons


def _obstacle(topology: Topology, node: int) -> str | None:
    report = CapReport.read(topology.nodes[node].annotations)
    return report.unavailable if report else None


def _measured_utilisation(app: App) -> Floats:
    """Of each node at full speed, by everything that runs there: a cap slows the neighbours too."""
    topology, busy = app.topology, app.readings.busy
    return topology.speed_ratio * [busy.get(name, 0.0) for name in topology.node_names]


def _measured_lag(app: App, timing: Timing, assignment: Assignment) -> Floats:
    """How many times slower each service is than the model says, such as for `cycles` declared too low."""
    applied, lag = app.topology.speed_ratio, np.ones(len(assignment))
    expected = timing.mean(np.array([applied[list(nodes)].min() for nodes in assignment]))
    if any(set(c.ready_on) != set(nodes) for c, nodes in zip(app.components, assignment, strict=True)):
        return lag
    if app.problem.pattern is Pattern.CALLS:
        # A caller's time includes its callees', so only the whole can be compared.
        lag *= (app.demand.observed_latency or 0.0) / timing.latency(expected)
    else:
        for i, component in enumerate(app.components):
            if served := app.readings.served.get(component.workload.key):
                lag[i] = max(sample.seconds for sample in served) / expected[i]
    return np.maximum(lag / _NOISE, 1.0)
