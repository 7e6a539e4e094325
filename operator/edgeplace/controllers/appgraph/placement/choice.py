"""Where an app's services should be.

Services that have no place, or cannot stay in theirs, are placed around the others. A placement that works
is only left for a good reason, and then not during a rollout, on stale metrics, or within the cooldown.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from edgeplace.api.readouts import format_time
from edgeplace.api.reasons import Cause, ServiceReason
from edgeplace.controllers.appgraph.app import App
from edgeplace.controllers.appgraph.placement.improvement import (
    as_pinned,
    cause_to_move,
    relieves,
    time_to_prove,
    time_to_trust,
    without_doubtful_nodes,
)
from edgeplace.controllers.appgraph.placement.room import starts_at_once, without_vacated_room
from edgeplace.controllers.appgraph.placement.trial import has_failed, undone_of, way_back
from edgeplace.controllers.appgraph.resolve.component import Component, Note
from edgeplace.plan.solving import Answer, Priority, Request, Solver
from edgeplace.scheduling.eligibility import Exclusions
from edgeplace.scheduling.node_resources import NodeResources
from edgeplace.wording import some
from edgeplace_solvers.joint.verdict import judge
from edgeplace_solvers.placement.cost import meets_deadline
from edgeplace_solvers.placement.crowding import crowded_services, crowding
from edgeplace_solvers.placement.fit import Violation, violations
from edgeplace_solvers.placement.problem import Assignment, NoPlacementError, Placement, PlacementProblem

_AROUND_THE_OTHERS = Note(ServiceReason.BEST_FOUND, "the best place that moves no other service")
_WITH_ROOM_NOW = Note(ServiceReason.BEST_FOUND, "the best place that has room now")
_GAIN_TOO_SMALL = Note(ServiceReason.GAIN_TOO_SMALL, "no other placement gains more than minGain")
_UNDONE = Note(ServiceReason.UNDONE, "its last move made the app slower, and is undone")


@dataclass(frozen=True)
class Choice:
    target: Assignment | None
    """None if there is no plan: see `failure`, or else the solver is still working."""
    cause: Cause = Cause.PLANNED
    """Why services that are not at their target should go there, in one word."""
    note: Note | None = None
    """Why the target is what it is. None leaves the last finding standing."""
    urgent: frozenset[int] = frozenset()
    """The services that cannot stay where they are."""
    placement: Placement | None = None
    failure: NoPlacementError | None = None
    abandoned: frozenset[int] = frozenset()
    """With a `failure`, the services that cannot stay and have nowhere to go."""
    waiting: bool = False
    """The solver has yet to answer, so its last word stands."""
    recheck: float | None = None
    """Seconds after which the choice may differ though nothing has happened."""


def choose(app: App, solver: Solver, resources: NodeResources, avoiding: Sequence[Exclusions] = ()) -> Choice:
    """`avoiding` has, for each service, nodes that are only better than nowhere."""
    choice = _choose(app.excluding(avoiding), solver, resources)
    if choice.failure and (choice.target is None or choice.abandoned) and any(avoiding):
        return _choose(app, solver, resources)
    return choice


def _choose(app: App, solver: Solver, resources: NodeResources) -> Choice:
    problem, components = app.problem, app.components
    movable = [i for i, service in enumerate(problem.services) if not service.fixed]
    held = tuple(service.current or () for service in problem.services)
    faults = [fault for fault in violations(problem, held) if fault.node is not None or fault.unreachable]
    misfits = {fault.service for fault in faults}

    new = {i for i in movable if not components[i].status.nodes or not app.graph.enforced}
    stranded = {i for i in movable if _stranded(components[i], held[i], i in misfits)}
    regrouped = {i for i in movable if _pinned_to_other_site_count(app, i)}
    if loose := new | stranded | regrouped:
        urgent = frozenset(i for i in stranded if _must_leave(components[i]))
        choice = _must_place(app, solver, resources, loose, urgent)
        # Pods at too many sites or too few still serve, so they do not hurry back to a node that flapped.
        if loose == regrouped - stranded - new and (wait := time_to_trust(app, held, choice.target or held)):
            return Choice(held, recheck=wait)
        return choice

    if any(
        component.status.pending and component.desired_nodes != component.effective_nodes
        for component in components
    ):
        # A rescue that had to wait for room is still one.
        urgent = frozenset(i for i in movable if _is_on_a_barred_node(components[i]))
        return Choice(held, _cause(app, urgent), urgent=urgent)
    if app.stale or any(component.pinning.rolling and not component.hold for component in components):
        return Choice(held)
    if has_failed(app) and (origin := way_back(app)):
        return Choice(origin, Cause.UNDONE, _UNDONE)
    if app.trial and not faults:
        return Choice(held)
    choice, proving = _consider(app, solver, held, faults), time_to_prove(app)
    waits = filter(None, (choice.recheck, *proving[proving > 0].tolist()))
    return replace(choice, recheck=min(waits, default=None))


def cooldown_left(app: App) -> float:
    written = [at for component in app.components if (at := component.pinning.written_at) is not None]
    return max(max(written) + app.graph.spec.placement.cooldown - app.now, 0) if written else 0


def ask(
    app: App, solver: Solver, purpose: str, problem: PlacementProblem, priority: Priority = Priority.OPTIONAL
) -> Answer | None:
    algorithm, names = app.graph.spec.placement.algorithm, app.topology.node_names
    return solver(Request(app.graph.key, purpose, problem, algorithm, names, priority))


def keeping(problem: PlacementProblem, services: Collection[int]) -> PlacementProblem:
    kept = (replace(s, fixed=True) if i in services else s for i, s in enumerate(problem.services))
    return replace(problem, services=tuple(kept))


def _stranded(component: Component, nodes: tuple[int, ...], misfit: bool) -> bool:
    if not nodes or not component.allowed[list(nodes)].all():
        return True
    # A service that runs where the model says it does not fit can wait. One that is not running there cannot.
    # But once moves keep failing, a lack of room is the scheduler's to solve.
    if component.backing_off and component.status.backoff and component.status.backoff.failures > 1:
        return misfit and nodes != component.effective_nodes
    return misfit and (component.unschedulable or nodes != component.effective_nodes)


def _must_leave(component: Component) -> bool:
    """A target that no pin holds it to yet may be lost. That is no trouble for the pods where they are."""
    elsewhere = component.status.pending or component.pinning.pin is None
    if elsewhere and component.effective_nodes and not _is_on_a_barred_node(component):
        return component.pinning.short_of_pods
    return bool(component.pods or component.pinning.pin)


def _is_on_a_barred_node(component: Component) -> bool:
    if not (nodes := component.effective_nodes):
        return component.pinning.pin is not None
    return not component.allowed[list(nodes)].all()


def _pinned_to_other_site_count(app: App, i: int) -> bool:
    """An undone move may have gone back to as many sites as the scheduler had used."""
    component, topology = app.components[i], app.topology
    if (
        (pin := component.pinning.pin) is None
        or component.status.pending
        or component.backing_off
        or undone_of(app)
    ):
        return False
    return len(topology.sites_of(topology.indices(pin.nodes))) not in app.problem.services[i].site_counts


def _must_place(
    app: App, solver: Solver, resources: NodeResources, loose: Collection[int], urgent: frozenset[int]
) -> Choice:
    """Place the loose services around the others, and disturb those only if that is not enough."""
    problem = app.problem
    settled = [i for i, service in enumerate(problem.services) if i not in loose and not service.fixed]
    priority = Priority.URGENT if urgent else Priority.NEEDED
    repair = None
    if settled:
        if (answer := ask(app, solver, "repair", keeping(problem, settled), priority)) is None:
            return Choice(None, urgent=urgent, waiting=True)
        repair = answer.placement

    def on_time(placement: Placement | None) -> bool:
        return placement is not None and meets_deadline(problem, judge(problem, placement.assignment).cost)

    note, placement = _AROUND_THE_OTHERS, None
    if not on_time(repair):
        if (answer := ask(app, solver, "best", problem, priority)) is None:
            return Choice(None, urgent=urgent, waiting=True)
        best = answer.placement
        if best and (repair is None or relieves(app, repair.assignment, best.assignment)):
            note, placement = _found_by(app), best
        elif repair is None:
            return _salvage(app, solver, settled, urgent, answer.failure)
    chosen = placement or repair
    assert chosen is not None

    # Pods are down, so a plan that can start now beats one that waits for another service's rollout.
    if not starts_at_once(app, resources, chosen.assignment, urgent):
        at_once = without_vacated_room(app, resources, keeping(problem, settled))
        if (answer := ask(app, solver, "at once", at_once, priority)) is None:
            return Choice(None, urgent=urgent, waiting=True)
        if answer.placement and (on_time(answer.placement) or not on_time(chosen)):
            note, chosen, placement = _WITH_ROOM_NOW, answer.placement, None
    return Choice(chosen.assignment, _cause(app, urgent), note, urgent, placement)


def _salvage(
    app: App,
    solver: Solver,
    settled: Collection[int],
    urgent: frozenset[int],
    failure: NoPlacementError | None,
) -> Choice:
    """Rescue the services that can be. One whose volume went with its node must not keep the rest there."""
    abandoned: set[int] = set()
    blamed = failure.service if failure else None
    while blamed in urgent - abandoned and blamed is not None and app.problem.services[blamed].current:
        abandoned.add(blamed)
        if abandoned == urgent:
            break
        problem = keeping(app.problem, {*settled, *abandoned})
        if (answer := ask(app, solver, f"salvage {len(abandoned)}", problem, Priority.URGENT)) is None:
            return Choice(None, urgent=urgent, waiting=True)
        if answer.placement:
            target, rescued = answer.placement.assignment, urgent - abandoned
            return Choice(
                target, _cause(app, rescued), urgent=rescued, failure=failure, abandoned=frozenset(abandoned)
            )
        blamed = answer.failure.service if answer.failure else None
    return Choice(None, urgent=urgent, failure=failure, abandoned=urgent)


def _cause(app: App, urgent: Collection[int]) -> Cause:
    topology = app.topology
    nodes = np.array(
        [node for i in urgent for node in app.components[i].effective_nodes or ()], dtype=np.int64
    )
    if not urgent or not app.planned_before:
        return Cause.PLANNED
    if not len(nodes) or not topology.ready[nodes].all():
        return Cause.NODE_LOST
    return Cause.NODE_CORDONED if topology.cordoned[nodes].any() else Cause.NO_LONGER_FITS


def _found_by(app: App, proviso: str = "") -> Note:
    policy = app.graph.spec.placement
    return Note(
        ServiceReason.BEST_FOUND, f"the best that {policy.algorithm} found for {policy.objective}{proviso}"
    )


def _consider(app: App, solver: Solver, held: Assignment, faults: Collection[Violation]) -> Choice:
    resting = [i for i, component in enumerate(app.components) if component.backing_off]
    problem = keeping(without_doubtful_nodes(app), resting)
    if (answer := ask(app, solver, "best", problem)) is None:
        return Choice(held, waiting=True)
    if (best := answer.placement) is None:
        return Choice(held, failure=answer.failure if faults else None)

    target, note = as_pinned(app, held, best.assignment), _found_by(app)
    if undone := undone_of(app):
        note = _found_by(app, f" without {some(undone.nodes)}, where a move made the app slower")
    if target == held:
        return Choice(held, note=note, placement=best)
    if (cause := cause_to_move(app, held, target, faults)) is None:
        return Choice(held, note=_GAIN_TOO_SMALL, placement=best)

    if cause is Cause.REPLICAS_TOGETHER:
        # Parting some replicas is no reason to restart the services that are safely placed.
        safe = set(range(len(held))) - set(crowded_services(problem, held))
        if (answer := ask(app, solver, "apart", keeping(problem, safe))) is None:
            return Choice(held, waiting=True)
        parted = as_pinned(app, held, answer.placement.assignment) if answer.placement else held
        if not relieves(app, parted, target) and crowding(problem, parted) <= crowding(problem, target):
            target, note = parted, _AROUND_THE_OTHERS

    if wait := cooldown_left(app):
        end = format_time(round(app.now + wait))
        note = Note(
            ServiceReason.WAITING_FOR_COOLDOWN, f"a better placement waits for the cooldown to end at {end}"
        )
        return Choice(held, note=note, placement=best, recheck=wait)
    return Choice(target, cause, note, placement=best)
