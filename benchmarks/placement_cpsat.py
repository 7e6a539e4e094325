"""The placement problem as a CP-SAT model, for one replica a service and a Latency or Energy objective.

Links use no energy in it, as in the generated clusters.
"""

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from ortools.sat.python import cp_model

from edgeplace_solvers.arrays import Floats
from edgeplace_solvers.placement.graph import graph_of
from edgeplace_solvers.placement.problem import Assignment, Flow, Objective, Pattern, PlacementProblem
from edgeplace_solvers.placement.room import room_of
from edgeplace_solvers.placement.waits import crossing

TICKS_PER_SECOND = 1e7
UNITS_PER_JOULE = 1e6
UNITS_PER_RESOURCE = 1e6
HORIZON = 10**8


@dataclass(frozen=True)
class Solution:
    assignment: Assignment
    proven: bool
    cpu_seconds: float
    """In the solver alone: building the model is not counted."""


def solve_exactly(problem: PlacementProblem, hint: Assignment, work_limit: float) -> Solution:
    """Start from `hint`, a plan that meets the deadline. The limit is in CP-SAT's deterministic seconds."""
    formulation = _Formulation(problem)
    for choices, (node,) in zip(formulation.on_node, hint, strict=True):
        formulation.model.add_hint(choices[node], True)
    solver = cp_model.CpSolver()
    solver.parameters.num_workers = 1
    solver.parameters.linearization_level = 2
    solver.parameters.max_deterministic_time = work_limit
    solver.parameters.relative_gap_limit = 1e-4
    started = time.process_time()
    status = solver.solve(formulation.model)
    spent = time.process_time() - started
    if status == cp_model.UNKNOWN:
        return Solution(hint, False, spent)
    if status not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        raise RuntimeError(f"CP-SAT refused a problem that has a solution: {solver.status_name(status)}")
    assignment = tuple(
        tuple(node for node, chosen in choices.items() if solver.value(chosen))
        for choices in formulation.on_node
    )
    return Solution(assignment, status == cp_model.OPTIMAL, spent)


def _weighted(variables: Any, amounts: Any, scale: float) -> Any:
    return cp_model.LinearExpr.weighted_sum(list(variables), [round(scale * amount) for amount in amounts])


def _shortest(seconds: Floats) -> Floats:
    distance: Floats = seconds * (1 - np.eye(len(seconds)))
    for via in range(len(distance)):
        distance = np.minimum(distance, distance[:, [via]] + distance[via])
    return distance


class _Formulation:
    def __init__(self, problem: PlacementProblem) -> None:
        self.problem, self.model, self._graph = problem, cp_model.CpModel(), graph_of(problem)
        room = room_of(problem)
        fits = room.eligible & (room.demand[:, None] <= room.supply).all(axis=2)
        self.on_node = [{node: self._flag() for node in np.flatnonzero(row).tolist()} for row in fits]
        self._at_site = [self._sites(choices) for choices in self.on_node]
        self._at_site += [{site: self.model.new_constant(1)} for site in self._graph.terminal_site.values()]
        self._limit_resources()

        latency = self._latency()
        if problem.deadline is not None:
            # Each term is rounded. Allow for it, so that no plan which is on time is ruled out.
            rounding = len(problem.services) + len(problem.flows)
            self.model.add(latency <= math.ceil(problem.deadline * TICKS_PER_SECOND) + rounding)
        self.model.minimize(self._energy() if problem.objective is Objective.ENERGY else latency)

    def _flag(self) -> Any:
        return self.model.new_bool_var("")

    def _sites(self, choices: dict[int, Any]) -> dict[int, Any]:
        site = self.problem.nodes.site
        at_site = {index: self._flag() for index in np.unique(site[list(choices)]).tolist()}
        self.model.add_exactly_one(at_site.values())
        for index, there in at_site.items():
            self.model.add_exactly_one([~there, *(choices[node] for node in choices if site[node] == index)])
        return at_site

    def _tenants(self, node: int) -> dict[int, Any]:
        return {service: choices[node] for service, choices in enumerate(self.on_node) if node in choices}

    def _limit_resources(self) -> None:
        room = room_of(self.problem)
        for node, supply in enumerate(room.supply):
            tenants = self._tenants(node)
            for shares in (room.demand[list(tenants)] / supply).T:
                if shares.sum() > 1:
                    self.model.add(
                        _weighted(tenants.values(), shares, UNITS_PER_RESOURCE) <= int(UNITS_PER_RESOURCE)
                    )

    def _most_tenants(self, node: int) -> int:
        room = room_of(self.problem)
        smallest_first = np.sort(room.demand[list(self._tenants(node))], axis=0)
        return int((smallest_first.cumsum(axis=0) <= room.supply[node]).all(axis=1).sum())

    def _runs(self) -> list[Any]:
        """A flag for each service, node and number of tenants keeps the sharing overhead linear."""
        nodes, graph = self.problem.nodes, self._graph
        alone: Floats = np.outer(
            [
                service.cycles * weight
                for service, weight in zip(self.problem.services, graph.weights, strict=False)
            ],
            1 / nodes.frequency,
        )
        runs = [
            _weighted(choices.values(), alone[service, list(choices)], TICKS_PER_SECOND)
            for service, choices in enumerate(self.on_node)
        ]
        for node in np.flatnonzero(nodes.sharing_overhead).tolist():
            tenants, sizes = self._tenants(node), range(1, self._most_tenants(node) + 1)
            if len(sizes) < 2:
                continue
            has_size = {size: self._flag() for size in sizes}
            self.model.add_at_most_one(has_size.values())
            among = {service: {size: self._flag() for size in sizes} for service in tenants}
            for service, flags in among.items():
                self.model.add_exactly_one([~tenants[service], *flags.values()])
                extra = alone[service, node] * nodes.sharing_overhead[node] * np.log(sizes)
                runs[service] += _weighted(flags.values(), extra, TICKS_PER_SECOND)
            for size, chosen in has_size.items():
                self.model.add(sum(flags[size] for flags in among.values()) == size * chosen)
        return runs + [0] * len(graph.terminal_site)

    def _transfer(self, flow: Flow, weight: float) -> Any:
        seconds = weight * crossing(self.problem, flow, slice(None), slice(None))
        tails, heads = self._at_site[flow.tail], self._at_site[flow.head]
        if flow.tail in self._graph.terminal_site or flow.head in self._graph.terminal_site:
            ends = heads if flow.tail in self._graph.terminal_site else tails
            return _weighted(
                ends.values(), seconds[np.ix_(list(tails), list(heads))].ravel(), TICKS_PER_SECOND
            )
        room = room_of(self.problem)
        both = self.on_node[flow.tail].keys() & self.on_node[flow.head].keys()
        together = {
            node: self._flag()
            for node in sorted(both)
            if (room.demand[flow.tail] + room.demand[flow.head] <= room.supply[node]).all()
        }
        for node, flag in together.items():
            self.model.add_implication(flag, self.on_node[flow.tail][node])
            self.model.add_implication(flag, self.on_node[flow.head][node])
        site = self.problem.nodes.site
        saved = _weighted(together.values(), seconds.diagonal()[site[list(together)]], TICKS_PER_SECOND)
        least, most = (round(TICKS_PER_SECOND * extreme) for extreme in (seconds.min(), seconds.max()))
        crossed, distance = self.model.new_int_var(least, most, ""), _shortest(seconds)
        for tail, there in tails.items():
            onward = _weighted(heads.values(), seconds[tail, list(heads)], TICKS_PER_SECOND)
            self.model.add(crossed >= onward).only_enforce_if(there)
            # Redundant, by the triangle inequality, but it gives the LP most of its strength.
            to_head, to_tail = (
                _weighted(ends.values(), distance[tail, list(ends)], TICKS_PER_SECOND)
                for ends in (heads, tails)
            )
            self.model.add(crossed >= to_head - to_tail - 2)
        return crossed - saved

    def _latency(self) -> Any:
        runs, flows = self._runs(), self.problem.flows
        transfers = [self._transfer(*each) for each in zip(flows, self._graph.flow_weights, strict=True)]
        if self.problem.pattern is Pattern.CALLS:
            return sum(runs) + sum(transfers)
        start = [self.model.new_int_var(0, HORIZON, "") for _ in runs]
        latency = self.model.new_int_var(0, HORIZON, "")
        for flow, transfer in zip(flows, transfers, strict=True):
            self.model.add(start[flow.head] >= start[flow.tail] + runs[flow.tail] + transfer)
        for vertex, onward in enumerate(self._graph.outgoing):
            if not onward:
                self.model.add(latency >= start[vertex] + runs[vertex])
        return latency

    def _energy(self) -> Any:
        per_cycle = self.problem.nodes.core_power / self.problem.nodes.frequency
        return sum(
            _weighted(choices.values(), weight * service.cycles * per_cycle[list(choices)], UNITS_PER_JOULE)
            for service, weight, choices in zip(
                self.problem.services, self._graph.weights, self.on_node, strict=False
            )
        )
