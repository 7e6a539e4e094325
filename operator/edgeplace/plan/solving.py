"""How decisions ask for a placement. The caller supplies the solver, which may answer on a later pass."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from edgeplace.snapshot.base import Key
from edgeplace_solvers import joint
from edgeplace_solvers.arrays import Bools, Floats
from edgeplace_solvers.placement.auto import EXHAUSTIVE_PLANS
from edgeplace_solvers.placement.exhaustive import plan_count
from edgeplace_solvers.placement.problem import NoPlacementError, Objective, Placement, PlacementProblem
from edgeplace_solvers.placement.solve import warm_up

_STEP = 0.05
"""Figures that differ by about this share or less give the same fingerprint."""
_NONE_IDLE = 0.01


class Priority(IntEnum):
    URGENT = 0
    """Pods cannot stay where they are."""
    NEEDED = 1
    """There is no plan yet."""
    OPTIONAL = 2
    """The app's own figures have changed."""
    IDLE = 3
    """Only the nodes that are open to it have, as they do when a neighbour leaves one."""


@dataclass(frozen=True, eq=False)
class Request:
    app: Key
    purpose: str
    """An app has one open request for each purpose."""
    problem: PlacementProblem
    algorithm: str
    node_names: tuple[str, ...]
    priority: Priority = Priority.OPTIONAL

    @property
    def urgent(self) -> bool:
        return self.priority is Priority.URGENT

    @cached_property
    def layout(self) -> bytes:
        """Equal where the indices of one request's answer mean the same in the other."""
        fixed = [service.current if service.fixed else None for service in self.problem.services]
        sites = self.problem.nodes.site.tobytes()
        return _digest(self._structure, repr(fixed), "/".join(self.node_names), sites)

    @cached_property
    def allowed(self) -> Bools:
        """Services by nodes."""
        return np.array([service.allowed for service in self.problem.services])

    @cached_property
    def shape(self) -> bytes:
        """Equal where an answer to one request is, if it fits, a sound answer to the other."""
        return _digest(self.layout, self.allowed.tobytes())

    @cached_property
    def own_figures(self) -> bytes:
        """Equal where the app and the network are much the same, whatever the nodes and the demand are."""
        problem, network = self.problem, self.problem.network
        figures = _coarse(
            *(network.latency, network.seconds_per_byte, network.joules_per_byte),
            [(service.cycles, service.cpu_limit, service.other_work) for service in problem.services],
            [(flow.size, flow.response_size) for flow in problem.flows],
            [problem.energy_price],
            *self._decisive(network.price_per_byte),
        )
        return _digest(
            self._structure, figures.tobytes(), *(service.requests.tobytes() for service in problem.services)
        )

    @cached_property
    def rates(self) -> tuple[float, ...]:
        return tuple(source.rate for source in self.problem.sources)

    @cached_property
    def demand(self) -> bytes:
        """Equal where the `rates` are much the same."""
        return _coarse(self.rates).tobytes()

    @cached_property
    def costs(self) -> bytes:
        """Equal where, at the same demand, every plan costs much the same."""
        nodes = self.problem.nodes
        hardware = _coarse(
            nodes.frequency, nodes.core_power, nodes.sharing_overhead, *self._decisive(nodes.core_price)
        )
        avoided = (b"" if each.avoided is None else each.avoided.tobytes() for each in self.problem.services)
        return _digest(self.own_figures, hardware.tobytes(), *avoided)

    @cached_property
    def room(self) -> Floats:
        """Nodes by resources. Room beyond what the whole app asks for is left out."""
        wanted = sum(service.requests * service.replicas for service in self.problem.services)
        room: Floats = np.minimum(self.problem.nodes.free, wanted)
        return room

    @cached_property
    def idle(self) -> Floats:
        """The share of each node that other work leaves idle."""
        nodes = self.problem.nodes
        return np.maximum(nodes.spare_cores / (1.0 if nodes.cores is None else nodes.cores), _NONE_IDLE)

    @cached_property
    def idle_links(self) -> dict[int, float]:
        """The same for the links that others use, by their place in the network's matrices."""
        busy = np.ravel(() if self.problem.network.busy is None else self.problem.network.busy)
        return {link: max(1 - busy.item(link), _NONE_IDLE) for link in np.flatnonzero(busy).tolist()}

    @cached_property
    def fingerprint(self) -> bytes:
        """Equal where the two are, for all that a plan could show, the same request."""
        idle = _coarse(self.idle, list(self.idle_links.values())).tobytes()
        links = repr(list(self.idle_links))
        return _digest(self.shape, self.costs, self.demand, self.room.tobytes(), idle, links)

    def _decisive(self, prices: Floats | None) -> list[Floats]:
        """Prices bear on a plan only if its objective is Cost."""
        return [prices] if prices is not None and self.problem.objective is Objective.COST else []

    @cached_property
    def _structure(self) -> str:
        problem = self.problem
        services = [
            (s.name, s.replicas, s.site_counts, s.routed, s.most_per_node, s.most_per_site, s.uneven)
            for s in problem.services
        ]
        edges = [(flow.tail, flow.head, flow.per_request) for flow in problem.flows]
        ends = [source.site for source in problem.sources], problem.sinks
        rules = self.algorithm, problem.pattern, problem.objective, problem.deadline
        return repr((services, edges, ends, rules, sorted(problem.conflicts), sorted(problem.aversions)))


@dataclass(frozen=True)
class Answer:
    placement: Placement | None
    failure: NoPlacementError | None = None


Solver = Callable[[Request], Answer | None]
"""None means that it is still working. An answer fits the request that it is returned for."""


def solve_now(request: Request, seed: int = 0, time_limit: float = 10.0) -> Answer:
    try:
        return Answer(joint.plan(request.problem, request.algorithm, seed=seed, time_limit=time_limit))
    except NoPlacementError as failure:
        return Answer(None, failure.with_traceback(None))


def warm_up_for(request: Request) -> None:
    """Load the compiled search if the request will need it, so that a timing can leave that out."""
    single = tuple(
        replace(s, sites=1, replicas=1) if s.sites > 1 and not s.fixed else s
        for s in request.problem.services
    )
    if (
        request.algorithm == "auto"
        and plan_count(replace(request.problem, services=single)) > EXHAUSTIVE_PLANS
    ):
        warm_up()


def _coarse(*figures: Any) -> Floats:
    with np.errstate(divide="ignore"):
        steps: Floats = np.round(np.log(np.concatenate([np.ravel(part) for part in figures])) / _STEP)
    return steps


def _digest(*parts: str | bytes) -> bytes:
    return hashlib.sha256(b"\0".join(p.encode() if isinstance(p, str) else p for p in parts)).digest()
