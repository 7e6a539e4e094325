"""A primal-dual interior-point method for flows from origins into queues.

    minimise    sum over edges of cost x flow  +  sum over servers of run x load / (1 - load / capacity)
    subject to  each origin's flow = its demand + calls @ load,   each server's load = the flow into it

Edges are eliminated from the Newton system, which leaves one row for each origin and each server.
Mehrotra's predictor and corrector then converge in about ten steps, whatever the size. Among equally good
flows an interior method ends at the centre, not at a corner, so ties cannot make the answer jump.
"""

from dataclasses import dataclass

import numpy as np

from edgeplace_solvers.arrays import Floats, Ints

_TOLERANCE = 1e-7
_MAX_STEPS = 60
_TO_BOUNDARY = 0.995


@dataclass(frozen=True, eq=False)
class FlowProgram:
    origin: Ints
    server: Ints
    cost: Floats
    """Seconds a request on the edge from `origin` to `server`."""
    demand: Floats
    calls: Floats
    """Origins by servers: the requests that serving one request adds to an origin's demand."""
    capacity: Floats
    run: Floats


def minimise(program: FlowProgram, start: Floats) -> Floats:
    """The optimal flow on each edge, from a positive `start` that meets demand and fills no server.

    Ties are shared in proportion to `start`. Every iterate is feasible, so an early stop is still usable.
    """
    origin, server, capacity = program.origin, program.server, program.capacity
    edges, origins, servers = len(origin), len(program.demand), len(capacity)
    server_row = origins + server
    rows = origins + servers
    coupling = np.vstack([-program.calls, np.eye(servers)])
    required = np.concatenate([program.demand, np.zeros(servers)])

    # All that must stay positive is in two vectors, so that one ratio test covers it.
    idle_share = 1 - np.bincount(server, start, servers) / capacity
    primal = np.concatenate([start, idle_share])
    marginal = program.run / idle_share**2
    dual = np.concatenate([program.cost + marginal[server], marginal])
    flow, idle_share, reduced_cost, marginal = primal[:edges], primal[edges:], dual[:edges], dual[edges:]
    total = start.sum()

    def net(values: Floats) -> Floats:
        """What leaves each origin, then minus what enters each server."""
        leaving, entering = np.bincount(origin, values, rows), np.bincount(server_row, values, rows)
        return np.subtract(leaving, entering, dtype=np.float64)

    def direction(pull: Floats) -> tuple[Floats, Floats]:
        """The Newton step that changes each flow x reduced cost by `pull` x reduced cost."""
        potential = np.linalg.solve(system, residual - net(pull))
        fall = potential[origin] - potential[server_row]
        marginal_step = potential @ coupling
        load_step = compliance * (marginal_step + off_curve)
        return (
            np.concatenate([pull + conductance * fall, load_step / -capacity]),
            np.concatenate([-fall, marginal_step]),
        )

    for _ in range(_MAX_STEPS):
        load = capacity * (1 - idle_share)
        # The marginal delay is a variable of its own, pulled onto the curve. Newton's method on the
        # curve itself overshoots near the pole.
        off_curve = marginal - program.run / idle_share**2
        gap = flow @ reduced_cost
        if gap + np.abs(off_curve) @ load < _TOLERANCE * (flow @ program.cost + marginal @ load):
            break
        conductance = flow / reduced_cost
        compliance = capacity * idle_share / (2 * marginal)
        system = (coupling * compliance) @ coupling.T
        system[origin, server_row] -= conductance
        system[server_row, origin] -= conductance
        system.flat[:: rows + 1] += np.abs(net(conductance))
        residual = required - net(flow) - coupling @ (load + compliance * off_curve)

        primal_step, dual_step = direction(-flow)
        length = _step_length(primal, primal_step, dual, dual_step)
        flow_step, cost_step = primal_step[:edges], dual_step[:edges]
        shrink = (flow + length * flow_step) @ (reduced_cost + length * cost_step) / gap
        target = start * (shrink**3 * gap / total)
        primal_step, dual_step = direction((target - flow_step * cost_step) / reduced_cost - flow)
        length = _step_length(primal, primal_step, dual, dual_step)
        primal += length * primal_step
        dual += length * dual_step
    return flow


def _step_length(primal: Floats, primal_step: Floats, dual: Floats, dual_step: Floats) -> float:
    steepest = -min((primal_step / primal).min(), (dual_step / dual).min())
    return float(_TO_BOUNDARY / max(steepest, _TO_BOUNDARY))
