"""Moving a pod has a cost that the model does not see, so of equal plans take the one that moves least."""

from collections import Counter
from collections.abc import Iterable

from edgeplace_solvers.placement.cost import Rank, evaluate, rank
from edgeplace_solvers.placement.packing import Packing
from edgeplace_solvers.placement.problem import Assignment, PlacementProblem
from edgeplace_solvers.placement.repair import complete


def standing(problem: PlacementProblem, assignment: Assignment) -> tuple[Rank, int]:
    """A sort key, best first: the plan's rank, then the pods that it moves."""
    moved = sum(
        (Counter(service.current) - Counter(replicas)).total()
        for service, replicas in zip(problem.services, assignment, strict=True)
        if service.current and service.current != replicas
    )
    return rank(problem, evaluate(problem, assignment)), moved


def best_of(problem: PlacementProblem, plans: Iterable[Assignment]) -> Assignment:
    return min(plans, key=lambda plan: standing(problem, plan))


def stay_put(problem: PlacementProblem, otherwise: Assignment) -> Assignment:
    """The current placement, mended where it no longer fits. A new service goes as in `otherwise`."""
    packing = Packing(problem)
    for index in packing.unplaced():
        if (current := problem.services[index].current) and packing.takes(index, current):
            packing.put(index, current)
    wishes = [
        (service.current or nodes)[0] for service, nodes in zip(problem.services, otherwise, strict=True)
    ]
    return complete(packing, wishes).assignment()


def undo_idle_moves(problem: PlacementProblem, assignment: Assignment) -> Assignment:
    """Send back each service that could stay where it is at no loss."""
    packing = Packing(problem)
    movable = packing.unplaced()
    for index in movable:
        packing.put(index, assignment[index])
    best, undone = rank(problem, evaluate(problem, assignment)), True
    while undone:
        undone = False
        for index in movable:
            current = tuple(sorted(problem.services[index].current or ()))
            if not current or current == packing.placed[index]:
                continue
            chosen = packing.remove(index)
            if packing.takes(index, current):
                trial = tuple(packing.placed.get(service, current) for service in range(len(assignment)))
                if (tried := rank(problem, evaluate(problem, trial))) <= best:
                    best, chosen, undone = tried, current, True
            packing.put(index, chosen)
    return packing.assignment()
