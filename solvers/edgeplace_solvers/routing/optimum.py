"""The exact optimum of a slot, before rounding, with all stages solved as one convex flow."""

from collections.abc import Sequence

import numpy as np

from edgeplace_solvers.arrays import Floats, Ints
from edgeplace_solvers.routing import barrier
from edgeplace_solvers.routing.interior import FlowProgram, minimise
from edgeplace_solvers.routing.overload import Sharing, normalise
from edgeplace_solvers.routing.problem import Pull, RoutingProblem
from edgeplace_solvers.routing.queues import Queues

_TRACE = 1e-4
"""An origin left with less than this part of its starting demand has none: its callers went elsewhere."""


def optimal_shares(problem: RoutingProblem, sharings: Sequence[Sharing]) -> tuple[Floats, ...]:
    """For each stage, the share of each origin's requests that goes to each site.

    Overloaded origins keep their `sharings`. The row of an origin with no demand is 0.
    """
    if not (stages := problem.stages):
        return ()
    demand = np.array([sharing.demand for sharing in sharings])
    shares = np.array([sharing.shares for sharing in sharings])
    pinned = np.array([sharing.overloaded for sharing in sharings])
    kept = shares * pinned[:, :, None]
    start = (shares - kept) * demand[:, :, None]
    stage, origin, server = edges = np.nonzero(start > 1e-12 * demand.max())
    if not len(stage):
        return tuple(kept)

    calls = np.zeros((len(stages), len(stages)))
    for callee, called in enumerate(stages):
        for caller, count in called.callers:
            calls[callee, caller] += count
    cost = np.array([each.edge_cost(problem.energy_price) for each in stages])
    pinned_load = np.einsum("ki,kij->kj", demand, kept)
    # What an overloaded callee's requests cost depends only on where they start: charge it to the caller.
    onward = calls.T @ (np.where(kept > 0, cost, 0.0) * kept).sum(axis=2)

    sites = demand.shape[1]
    origins, edge_origin = np.unique(stage * sites + origin, return_inverse=True)
    servers, edge_server = np.unique(stage * sites + server, return_inverse=True)
    same_site = origins[:, None] % sites == servers % sites
    program = FlowProgram(
        origin=edge_origin,
        server=edge_server,
        cost=cost[edges] + onward[stage, server],
        demand=(np.array([each.demand for each in stages]) + calls @ pinned_load).take(origins),
        calls=calls[origins[:, None] // sites, servers // sites] * same_site,
        capacity=(np.array([each.capacity for each in stages]) - pinned_load).take(servers),
        run=np.maximum(np.array([each.run for each in stages]).take(servers), 1e-9),
    )
    flows = np.zeros_like(start)
    if problem.queues is None:
        flows[edges] = minimise(program, start[edges])
    else:
        pull = problem.pull or Pull(np.zeros_like(start), np.zeros_like(start))
        flows[edges] = _through_queues(program, problem.queues, pull, start, edges, kept * demand[:, :, None])
    flows[flows.sum(axis=2) < _TRACE * demand] = 0.0
    return tuple(normalise(flow) + keep for flow, keep in zip(flows, kept, strict=True))


def _through_queues(
    program: FlowProgram, queues: Queues, pull: Pull, start: Floats, edges: tuple[Ints, ...], pinned: Floats
) -> Floats:
    """The same flow, with these queues in place of one server at each site."""
    column = np.full(start.shape, -1)
    column[edges] = np.arange(len(program.cost))
    columns = column.ravel()[queues.edge]
    usage = np.zeros((len(queues.capacity), len(program.cost)))
    np.add.at(usage, (queues.queue[columns >= 0], columns[columns >= 0]), queues.use[columns >= 0])
    balance = np.eye(len(program.demand))[:, program.origin] - program.calls[:, program.server]
    pinned_load = queues.load(pinned)
    cost = program.cost + program.run[program.server]
    on_edges = Pull(pull.target[edges], pull.stiffness[edges])
    return barrier.minimise(
        cost, balance, usage, lambda load: queues.waiting(load + pinned_load), on_edges, start[edges]
    )
