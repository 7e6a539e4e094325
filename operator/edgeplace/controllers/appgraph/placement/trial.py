"""Every optional move is on trial: if requests are then clearly slower than before, it is undone.

The judge is the latency that is observed. The model only says how much of a rise to excuse: what a change in
demand explains, and what was traded for energy on purpose.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

from edgeplace.api.quantities import DURATION
from edgeplace.api.reasons import Cause, EventReason
from edgeplace.api.status import Trial, Undone
from edgeplace.controllers.appgraph.app import App
from edgeplace.plan.writes import Event
from edgeplace.snapshot.readings import within_noise
from edgeplace.snapshot.workloads import digest
from edgeplace.wording import some
from edgeplace_solvers.joint.verdict import judge
from edgeplace_solvers.placement.crowding import crowding
from edgeplace_solvers.placement.fit import violations
from edgeplace_solvers.placement.problem import Assignment, PlacementProblem

OPTIONAL_CAUSES = (Cause.PLANNED, Cause.BETTER_PLACEMENT, Cause.DEADLINE_MISSED, Cause.OVERLOADED)

# In rate windows.
_WARM_UP = 2.0
"""From when the pods are ready, until readings hold neither the old pods nor the new ones' cold caches."""
_CONVICTION = 2.0
"""Every reading for this long must be worse, so that no one burst can be in them all."""
_PATIENCE = 10.0

_LONGEST_WAIT = 3600.0
"""Seconds for the pods to get there. After that, the earlier latency is too old to compare with."""
_LEAST_RISE = 0.2
_NOISE = 3 * 2.0
"""Three standard errors, of times that vary by twice their mean: queues make neighbouring requests alike."""
_FEWEST_REQUESTS = 30
_LIKE_DEMAND = (0.25, 1.25)
"""It may fall further than it may rise, since callers that wait for answers slow down with the app."""
_MOST_REMEMBERED = 256


def review(app: App) -> Trial | None:
    """The trial in force, brought up to date. None once the move has passed, or cannot be judged."""
    trial, now, window = app.graph.status.trial, app.now, _window(app)
    if trial is None or not app.graph.enforced or trial.subject != _subject(app):
        return None
    if (running := _at_rest(app)) is None:
        return trial.model_copy(update={"worse_since": None}) if now < trial.time + _LONGEST_WAIT else None
    if (before := origin_of(app, trial)) is None or before == running:
        return None
    if trial.landed_at is None:
        return trial.model_copy(update={"landed_at": int(now)})
    if now < trial.landed_at + _WARM_UP * window:
        return trial
    worse = _is_worse(app, trial, before, running)
    if worse:
        return trial.model_copy(update={"worse_since": trial.worse_since or int(now)})
    if worse is None and now < trial.landed_at + _PATIENCE * window:
        return trial.model_copy(update={"worse_since": None})
    return None


def has_failed(app: App) -> bool:
    since = app.trial.worse_since if app.trial else None
    return since is not None and app.now >= since + _CONVICTION * _window(app)


def origin_of(app: App, trial: Trial) -> Assignment | None:
    """Where the pods were before the move, unless one of those nodes has gone."""
    nodes = [trial.origin.get(component.name, ()) for component in app.components]
    origin = tuple(map(app.topology.indices, nodes))
    return origin if all(origin) and [*map(len, origin)] == [*map(len, nodes)] else None


def way_back(app: App) -> Assignment | None:
    """The placement before a move that has failed its trial, if the pods can still go there."""
    origin = origin_of(app, app.trial) if app.trial else None
    if origin is None or any(
        c.hold and c.scheduled_on != at for c, at in zip(app.components, origin, strict=True)
    ):
        return None
    blocked = any(fault.node is not None or fault.unreachable for fault in violations(app.problem, origin))
    return None if blocked else origin


def next_trial(app: App, cause: Cause, assignment: Assignment) -> Trial | None:
    """The trial to record, once this pass has decided on `assignment` for `cause`."""
    if has_failed(app):
        return None
    running, observed, rates = _at_rest(app), app.demand.observed_latency, _measured_rates(app)
    if app.trial and assignment == tuple(component.desired_nodes for component in app.components):
        return app.trial
    if not app.graph.enforced or cause not in OPTIONAL_CAUSES or running is None or running == assignment:
        return None
    # Parting replicas is not optional, whatever it costs.
    if not observed or rates is None or crowding(app.problem, assignment) < crowding(app.problem, running):
        return None
    names = app.topology.names
    return Trial(
        origin={
            component.name: names(nodes) for component, nodes in zip(app.components, running, strict=True)
        },
        latency=observed,
        rates=rates,
        subject=_subject(app),
        time=int(app.now),
    )


def undone_of(app: App) -> Undone | None:
    """The moves that have failed their trials. An edit of the AppGraph forgives them."""
    undone = app.graph.status.undone
    return undone if undone and undone.generation == app.graph.generation else None


def undone_after_trial(app: App) -> Undone | None:
    """What to remember, now that the trial in force may have failed."""
    before, trial, observed = undone_of(app), app.trial, app.demand.observed_latency
    if not (has_failed(app) and trial and observed):
        return before
    arrivals = _arrivals(app, trial)
    nodes = [*(node for node in (before.nodes if before else ()) if node not in arrivals), *arrivals]
    return Undone(
        nodes=tuple(nodes[-_MOST_REMEMBERED:]),
        latency_before=trial.latency,
        latency_after=observed,
        generation=app.graph.generation,
        time=int(app.now),
    )


def trial_events(app: App, cause: Cause) -> list[Event]:
    trial, observed = app.trial, app.demand.observed_latency
    if not (has_failed(app) and trial and observed):
        return []
    rise = f"from {DURATION.format(trial.latency, 3)} to {DURATION.format(observed, 3)}"
    outcome = "so it is undone" if cause is Cause.UNDONE else "but the pods can no longer go back"
    message = f"the move to {some(_arrivals(app, trial))} took the observed latency {rise}, {outcome}"
    return [Event(app.graph.kind, app.graph, EventReason.SLOWER_AFTER_MOVE, message, warning=True)]


def _arrivals(app: App, trial: Trial) -> list[str]:
    names = app.topology.names
    return sorted({n for c in app.components for n in names(c.ready_on) if n not in trial.origin[c.name]})


def _window(app: App) -> float:
    return app.readings.window


def _at_rest(app: App) -> Assignment | None:
    """Where the pods are, if all are ready and none is on its way."""
    for component in app.components:
        if (
            component.status.pending
            or not component.rolled_out
            or len(component.ready_on) != component.replicas
        ):
            return None
    return tuple(component.ready_on for component in app.components)


def _subject(app: App) -> str:
    """A release, a change of scale or an edit of the graph changes latency for reasons of its own."""
    workloads = [
        (component.workload.template_digest, component.workload.replicas) for component in app.components
    ]
    return digest([app.graph.generation, workloads])


def _measured_rates(app: App) -> dict[str, float] | None:
    """None unless there are enough requests for a mean to say something."""
    rates = {
        each.status.name: each.status.rate
        for each in app.demand.inflows
        if each.status.rate_from == "Measured"
    }
    enough = sum(rates.values()) * _window(app) >= _FEWEST_REQUESTS
    return rates if enough and not app.stale else None


def _is_worse(app: App, trial: Trial, before: Assignment, after: Assignment) -> bool | None:
    """None if this reading cannot tell."""
    observed, rates = app.demand.observed_latency, _measured_rates(app)
    if not observed or rates is None:
        return None
    then, now = sum(trial.rates.values()), sum(rates.values())
    if not (_LIKE_DEMAND[0] <= now / then <= _LIKE_DEMAND[1] or within_noise(now, then, _window(app))):
        return None
    noise = _NOISE * math.sqrt((1 / then + 1 / now) / _window(app))
    earlier = judge(_at_rates(app.problem, trial.rates), before).cost.latency
    later = max(judge(app.problem, before).cost.latency, judge(app.problem_as_capped, after).cost.latency)
    excused = max(later / earlier, 1.0) if 0 < earlier < math.inf else 1.0
    return observed > trial.latency * excused * (1 + max(_LEAST_RISE, noise))


def _at_rates(problem: PlacementProblem, rates: Mapping[str, float]) -> PlacementProblem:
    """A source that had no measurement had no requests if it is a twin, or else its declared rate."""
    sources = (
        replace(source, rate=rates.get(source.name, 0.0 if "@" in source.name else source.rate))
        for source in problem.sources
    )
    return replace(problem, sources=tuple(sources))
