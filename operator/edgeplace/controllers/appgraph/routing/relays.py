"""Keeping requests at home where passing them on gains next to nothing.

Along a line of sites, A sending to B while B sends its own to C costs about what A sending to C does, so the
optimum may do either. The relay makes B's callers depend on a link and a site that they do not need.
"""

from dataclasses import replace

import numpy as np

from edgeplace_solvers.arrays import Ints
from edgeplace_solvers.routing.cost import evaluate, loads_of
from edgeplace_solvers.routing.problem import Routing, RoutingProblem
from edgeplace_solvers.routing.solve import route

_TOLL = 0.05
"""In the search for weights with no relay: the share of the objective that it costs to leave a site."""
_WORTH_RELAYING = 0.005
"""The share of the objective that relays must save."""


def without_idle_relays(problem: RoutingProblem, best: Routing) -> tuple[Ints, ...]:
    """The weights of `best`, unless some that keep more requests at home are as good."""
    if not (np.isfinite(best.cost.objective) and _relays(problem, best)):
        return best.weights
    toll = _TOLL * best.cost.objective * (1 - np.eye(len(best.weights[0])))
    stages = tuple(replace(stage, transfer=stage.transfer + toll) for stage in problem.stages)
    direct = route(replace(problem, stages=stages))
    # Where requests are spread on purpose, the toll only thins the relays, and frees no site of a link.
    if problem.pull and _relays(problem, direct):
        return best.weights
    as_good = evaluate(problem, direct.weights).objective <= best.cost.objective * (1 + _WORTH_RELAYING)
    return direct.weights if as_good else best.weights


def _relays(problem: RoutingProblem, routing: Routing) -> bool:
    """Whether a site sends its own requests away while it serves another's, standby weights aside."""
    loads = loads_of(problem, [weights / 100 for weights in routing.weights])
    for stage, weights, overloaded in zip(problem.stages, routing.weights, routing.overloaded, strict=True):
        away = (weights > problem.standby_weight) & (stage.total_demand(loads) > 0)[:, None]
        np.fill_diagonal(away, False)
        if not overloaded and (away.any(axis=0) & away.any(axis=1)).any():
            return True
    return False
