"""The one entry to every router."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from edgeplace_solvers.arrays import Floats, Ints
from edgeplace_solvers.budget import HIGHEST_PRICE, price_scale
from edgeplace_solvers.routing.checks import check
from edgeplace_solvers.routing.cost import evaluate
from edgeplace_solvers.routing.lyapunov.imitation import RouterModel
from edgeplace_solvers.routing.lyapunov.slot import Slot, stage_slot
from edgeplace_solvers.routing.optimum import optimal_shares
from edgeplace_solvers.routing.overload import Sharing, normalise, share_by_capacity
from edgeplace_solvers.routing.problem import NoModelError, Routing, RoutingProblem, Stage
from edgeplace_solvers.routing.rounding import round_weights

ALGORITHMS = ("auto", "lyapunov-hs", "lyapunov-il")

_IMITATOR_IMPROVISATIONS = 3000
"""It runs one harmony search where the swarm runs hundreds, so that one can be longer."""


def route(
    problem: RoutingProblem, algorithm: str = "auto", *, seed: int = 0, model: RouterModel | None = None
) -> Routing:
    """Whole-percent weights for every stage. The same problem and seed give the same weights.

    `lyapunov-il` raises `NoModelError` if it has no `model`, or one that does not fit the problem.
    """
    if algorithm not in ALGORITHMS:
        raise ValueError(f"unknown routing algorithm {algorithm!r}: choose from {', '.join(ALGORITHMS)}")
    # Stages keep tables of their arrays, which the caller may have changed since the last call.
    problem = replace(problem, stages=tuple(map(replace, problem.stages)))
    check(problem)
    sharings = share_by_capacity(problem)
    if algorithm == "auto":
        shares = optimal_shares(problem, sharings)
    elif algorithm == "lyapunov-hs":
        shares = _stage_by_stage(problem, sharings, partial(_swarm, np.random.default_rng(seed)))
    elif model is not None:
        shares = _stage_by_stage(problem, sharings, partial(_imitation, np.random.default_rng(seed), model))
    else:
        raise NoModelError("no router model was given: pass --router-model one from `edgeplace train`")
    weights, overloaded = round_weights(problem, shares, sharings, descend=algorithm == "auto")
    return Routing(weights, evaluate(problem, weights), overloaded)


def least_power(problem: RoutingProblem) -> float:
    """The watts drawn at the highest price that a budget can set, which fills thrifty sites to about 95%."""
    return route(replace(problem, energy_price=HIGHEST_PRICE * price_scale(problem))).cost.power


def warm_up() -> None:
    """Compile the harmony search, which `lyapunov-hs` and `lyapunov-il` use. `auto` compiles nothing."""
    one, square = np.ones(2), np.ones((2, 2))
    route(RoutingProblem((Stage(one, 4 * one, one, square, square),)), "lyapunov-hs")


def _swarm(rng: np.random.Generator, slot: Slot) -> Ints:
    from edgeplace_solvers.routing.lyapunov import swarm

    return swarm.schedule(slot, rng)


def _imitation(rng: np.random.Generator, model: RouterModel, slot: Slot) -> Ints:
    from edgeplace_solvers.routing.lyapunov import harmony

    _, sent = harmony.search(slot, model.roles(slot), _IMITATOR_IMPROVISATIONS, int(rng.integers(2**31)))
    return sent


def _stage_by_stage(
    problem: RoutingProblem, sharings: Sequence[Sharing], schedule: Callable[[Slot], Ints]
) -> tuple[Floats, ...]:
    """Route each service by itself, callers first, as the paper does."""
    shares: list[Floats] = []
    loads: list[Floats] = []
    for stage, sharing in zip(problem.stages, sharings, strict=True):
        demand = stage.total_demand(loads)
        share = sharing.shares * sharing.overloaded[:, None]
        slot = stage_slot(stage, demand * ~sharing.overloaded, problem.energy_price)
        if slot.units.any():
            sent = schedule(slot)
            # A site may not both send and take, so no roles suit an origin that reaches only senders.
            stranded = sent[~stage.usable].any()
            share += normalise(sharing.shares * slot.units[:, None] if stranded else sent.astype(np.float64))
        shares.append(share)
        loads.append(demand @ share)
    return tuple(shares)
