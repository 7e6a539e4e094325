"""An app's explanation as data, which `explain -o json` prints as it is."""

from collections.abc import Collection, Iterator
from itertools import pairwise

import numpy as np

from edgeplace.api.reasons import ConditionType, Reason
from edgeplace.controllers.appgraph.reconcile import AppPlan
from edgeplace.controllers.appgraph.status.capacity import overloaded
from edgeplace.controllers.appgraph.status.decision import Decision, reported_latency
from edgeplace.explain.alternatives import cost_of, ruled_out, runner_up
from edgeplace.explain.suggestions import suggestions
from edgeplace.snapshot.base import Json
from edgeplace_solvers.placement.cost import critical_path, meets_deadline, rank, timeline
from edgeplace_solvers.placement.graph import graph_of, vertex_name

_LAST_MOVES = 5


def explain(app: AppPlan, only: Collection[str], seed: int, time_limit: float) -> Json:
    """`only` names the services to explain. Empty means all."""
    spec, status, reported, decision = app.graph.spec, app.status, app.graph.status, app.decision
    obstacle = obstacle_to(app)
    document: Json = {
        "namespace": app.graph.namespace,
        "name": app.graph.name,
        "pattern": spec.pattern,
        "mode": spec.mode,
        "algorithm": spec.placement.algorithm,
        "objective": spec.placement.objective,
        "feasible": obstacle is None,
        "message": obstacle or "",
    }
    if decision is None:
        return document
    observed, readings = status.observed_latency, decision.app.readings
    return document | {
        "latencySeconds": decision.latency,
        **capacity_of(app),
        "suggestions": suggestions(decision, seed, time_limit),
        "undone": status.undone.to_json() if status.undone else None,
        "deadlineSeconds": spec.deadline,
        "energyJoules": decision.cost.energy,
        "currentLatencySeconds": status.current_latency,
        "observedLatencySeconds": reported.observed_latency if observed is None else observed,
        "operatorLatencySeconds": reported.predicted_latency,
        "usesMetrics": readings.enabled,
        "metricsFailure": readings.failure,
        "sources": [source.to_json() for source in status.sources],
        "criticalPath": [] if decision.cost.overload else list(_steps(decision)),
        "services": [
            _service(app, decision, index, seed, time_limit)
            for index, service in enumerate(status.services)
            if not only or service.name in only
        ],
        "routes": status.weights,
        "moves": [move.to_json() for move in reported.moves[-_LAST_MOVES:]],
    }


def capacity_of(app: AppPlan) -> Json:
    """How much more demand the plan can take, and what it is short of."""
    decision, headroom = app.decision, app.status.headroom
    full = overloaded(decision.app, decision.traffic.load) if decision else []
    return {
        "headroom": headroom.to_json() if headroom else None,
        "overloaded": [
            {
                "kind": each.kind,
                "name": each.name,
                "utilisation": each.use.utilisation,
                "message": each.shortage,
            }
            for each in full
        ],
    }


def obstacle_to(app: AppPlan) -> str | None:
    """Why the app cannot be placed, if it cannot."""
    placed = app.status.condition(ConditionType.PLACED)
    if app.decision and not (placed and placed.reason == Reason.UNPLACEABLE):
        return None
    if placed and placed.reason == Reason.MOVING:  # A failed move is being undone.
        homeless = (f"{s.name}: {s.reason}" for s in app.status.services if s.reason and not s.nodes)
        return "; ".join(homeless) or placed.message
    return placed.message if placed else ""


def _steps(decision: Decision) -> Iterator[Json]:
    """`times` is how often one request of the path's source takes the step."""
    problem, topology = decision.problem, decision.app.topology
    graph, path = graph_of(problem), critical_path(problem, decision.assignment, decision.shares)
    line = timeline(problem, decision.assignment, decision.shares)

    def where(vertex: int) -> str:
        if vertex in graph.terminal_site:
            return topology.site_names[graph.terminal_site[vertex]]
        return "+".join(dict.fromkeys(topology.names(decision.assignment[vertex])))

    times = 1.0
    if path and path[0] not in graph.terminal_site:
        yield _step("run", vertex_name(problem, path[0]), where(path[0]), line.run[path[0]], times)
    for tail, head in pairwise(path):
        flows = (flow for flow in graph.incoming[head] if problem.flows[flow].tail == tail)
        flow = max(flows, key=lambda index: line.transfer[index] * problem.flows[index].per_request)
        times *= problem.flows[flow].per_request
        hop = f"{vertex_name(problem, tail)} -> {vertex_name(problem, head)}"
        yield _step("transfer", hop, f"{where(tail)} -> {where(head)}", line.transfer[flow], times)
        if head not in graph.terminal_site:
            yield _step("run", vertex_name(problem, head), where(head), line.run[head], times)


def _step(kind: str, name: str, where: str, seconds: float, times: float) -> Json:
    return {"kind": kind, "name": name, "where": where, "seconds": float(seconds), "times": times}


def _service(app: AppPlan, decision: Decision, index: int, seed: int, time_limit: float) -> Json:
    status, component = app.status.services[index], decision.app.components[index]
    line = timeline(decision.problem, decision.assignment, decision.shares)
    served = component.readings.served.get(component.workload.key, ())
    rate, fixed = sum(sample.rate for sample in served), decision.problem.services[index].fixed
    return {
        "name": status.name,
        "nodes": list(component.topology.names(decision.assignment[index])),
        "runningOn": list(status.running_on),
        "standbys": list(status.standbys),
        "reason": status.reason,
        "cycles": status.cycles,
        "cyclesFrom": status.cycles_from,
        "predictedSeconds": None if decision.cost.overload else float(line.finish[index] - line.start[index]),
        "observedSeconds": sum(sample.rate * sample.seconds for sample in served) / rate if rate else None,
        "fixed": fixed,
        "runnerUp": None if fixed else _runner_up(decision, index, seed, time_limit),
        "ruledOut": {
            reason: list(component.topology.names(np.flatnonzero(nodes)))
            for reason, nodes in ({} if fixed else ruled_out(decision, index)).items()
        },
    }


def _runner_up(decision: Decision, index: int, seed: int, time_limit: float) -> Json | None:
    if (other := runner_up(decision, index, seed, time_limit)) is None:
        return None
    problem, chosen = decision.problem, cost_of(decision, decision.assignment)
    return {
        "nodes": list(decision.app.topology.names(other.nodes)),
        "latencySeconds": reported_latency(other.cost),
        "energyJoules": other.cost.energy,
        "extraLatencySeconds": None if chosen.overload else round(other.cost.latency - chosen.latency, 12),
        "extraEnergyJoules": round(other.cost.energy - chosen.energy, 12),
        "deadlineMet": meets_deadline(problem, other.cost),
        "better": rank(problem, other.cost) < rank(problem, chosen),
    }
