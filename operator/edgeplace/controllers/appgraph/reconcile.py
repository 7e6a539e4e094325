"""One AppGraph's turn in a pass. `_plan` has its steps in order; docs/architecture.md walks through them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from edgeplace.api.base import Problem
from edgeplace.api.status import AppGraphStatus
from edgeplace.cluster.view import ClusterView
from edgeplace.controllers.appgraph import requeue
from edgeplace.controllers.appgraph.app import App, Available
from edgeplace.controllers.appgraph.demand.measure import measure
from edgeplace.controllers.appgraph.offload.batteries import (
    follow_batteries,
    nodes_to_avoid,
    without_batteries,
)
from edgeplace.controllers.appgraph.placement.choice import Choice, choose
from edgeplace.controllers.appgraph.placement.forming import waits_for_the_cluster
from edgeplace.controllers.appgraph.placement.trial import review, trial_events
from edgeplace.controllers.appgraph.release import Marked, Release, marked_objects, release
from edgeplace.controllers.appgraph.resolve.components import resolve
from edgeplace.controllers.appgraph.resolve.references import reference_problems
from edgeplace.controllers.appgraph.rollout.moves import Rollout
from edgeplace.controllers.appgraph.rollout.recovery import stuck_pod_deletions
from edgeplace.controllers.appgraph.rollout.replacement import pod_writes
from edgeplace.controllers.appgraph.rollout.service_plan import ServicePlan
from edgeplace.controllers.appgraph.routing.inspection import as_steered, inspect_routes
from edgeplace.controllers.appgraph.routing.mesh import MeshPlan, routed_by_subset
from edgeplace.controllers.appgraph.routing.route import route, without_routing
from edgeplace.controllers.appgraph.status.decision import Decision, as_it_runs, predict
from edgeplace.controllers.appgraph.status.power import power_usage
from edgeplace.controllers.appgraph.status.summary import app_status
from edgeplace.controllers.appgraph.unplanned import keep_running
from edgeplace.plan.conditions import ConditionState, internal_error, refusal
from edgeplace.plan.faults import Faults
from edgeplace.plan.power import PowerUsage
from edgeplace.plan.reverts import RevertTracker
from edgeplace.plan.settings import Settings
from edgeplace.plan.solving import Solver
from edgeplace.plan.writes import Write, finalizer_writes, status_writes
from edgeplace.scheduling.loads import reported_load
from edgeplace.scheduling.reservations import Reservations
from edgeplace.snapshot.base import Key
from edgeplace.snapshot.resources import AppGraph


@dataclass(frozen=True, eq=False)
class AppPlan:
    graph: AppGraph
    status: AppGraphStatus
    writes: tuple[Write, ...]
    """In the order to make them."""
    recheck: float = requeue.IDLE
    """Seconds after which to decide again, though nothing has happened."""
    problems: tuple[Problem, ...] = ()
    decision: Decision | None = None
    power: PowerUsage | None = None


@dataclass(frozen=True, eq=False)
class AppGraphController:
    """It lives for one pass. Each step is handed only those of its fields that the step needs."""

    cluster: ClusterView
    settings: Settings
    solver: Solver
    reservations: Reservations
    faults: Faults

    def reconcile(self, graph: AppGraph, price: float | None, refused: str | None) -> AppPlan:
        """`price` is that of its energy, if a budget covers it. `refused` is why its last writes failed."""
        if graph.deleted is not None:
            return self._finalize(graph)
        if problems := graph.problems or tuple(reference_problems(graph, self.cluster)):
            return replace(self._without_a_plan(graph, refusal(problems)), problems=problems)
        plan = self.faults.about(f"AppGraph {graph.key}").attempt(self._plan, graph, price, refused)
        return plan or self._without_a_plan(graph, internal_error("planning"))

    def _plan(self, graph: AppGraph, price: float | None, refused: str | None) -> AppPlan:
        cluster, settings, solver, reservations = self.cluster, self.settings, self.solver, self.reservations
        attempt = self.faults.about(f"AppGraph {graph.key}").attempt  # Steps that a rescue can do without.
        reverts = RevertTracker(graph, cluster.now)

        # Resolve the services, measure their demand, and see which of them weights can steer.
        components = resolve(graph, cluster, reservations.nodes, reverts)
        demand, available = measure(graph, components, cluster), Available.to(graph, components, reservations)
        app = App(cluster, graph, components, demand, available, price or 0.0)
        routes = attempt(inspect_routes, app, settings, reverts)
        app = as_steered(app, routes or ())
        if graph.status.trial:
            app = replace(app, trial=attempt(review, app))

        # Place them.
        if settings.paced and waits_for_the_cluster(app):
            choice = Choice(None, recheck=requeue.SETTLING)
        else:
            choice = choose(app, solver, reservations.nodes, avoiding=attempt(nodes_to_avoid, app) or ())

        # Offload those whose battery is low.
        batteries = attempt(follow_batteries, app, choice, solver) or without_batteries(app, choice)
        app, choice = app.excluding(batteries.no_standbys), batteries.choice

        # Roll out the moves that can start, and route to the pods that serve.
        by_subset = attempt(routed_by_subset, app) or ()
        plans = Rollout(app, choice, settings, reservations, reverts, by_subset).plan()
        routing = None if routes is None else attempt(route, app, routes, plans, settings, reverts)
        routing = routing or without_routing(app, plans)

        # Report.
        decision = attempt(predict, app, choice, plans, routing)
        running = attempt(as_it_runs, app)
        power = attempt(power_usage, decision, solver) if decision and price is not None else None
        status = app_status(app, batteries, plans, routing, decision, running, reverts, refused)

        self._reserve(app, plans, status)
        writes, settling = self._writes(app, choice, plans, routing.mesh, status)
        recheck = requeue.requeue_after(app, choice, status, price is not None, settling)
        return AppPlan(graph, status, writes, recheck, decision=decision, power=power)

    def _writes(
        self, app: App, choice: Choice, plans: Sequence[ServicePlan], mesh: MeshPlan, status: AppGraphStatus
    ) -> tuple[tuple[Write, ...], bool]:
        """And whether more will follow, once these have reached the proxies."""
        graph, marked = app.graph, self._marked.get(app.graph.key, ())
        if not graph.enforced:
            undo = release(marked, app.now)
            finalizer = [] if marked else finalizer_writes(graph, wanted=False)
            return (*status_writes(graph, status), *undo.writes, *finalizer), not undo.done
        kept = mesh.kept | {(c.workload.kind, c.workload.key) for c in app.components}
        for each in (c for c in app.components if c.pinning.needs_webhook):
            aside = self.cluster.snapshot.pods_set_aside(each.workload.ref)
            kept |= {(pod.kind, pod.key) for pod in (*each.pods, *aside)}
        undo, repins = release(marked, app.now, kept), [plan.repin for plan in plans if plan.repin]
        news = [*trial_events(app, choice.cause), *(event for repin in repins for event in repin.events)]
        services = zip(app.components, status.services, strict=True)
        # The status goes first, so that a crash cannot lose a decision that is half carried out. Weights go
        # before pods, so that a site is listed by the time its first pod is the only one. But a rescue does
        # not depend on them: the lost node may have held istiod, without which Istio's objects cannot be
        # written.
        rescuing = bool(choice.urgent) or any(len(c.ready_on) < c.workload.replicas for c in app.components)
        writes = (
            *finalizer_writes(graph, wanted=True),
            *status_writes(graph, status, news=news),
            *(replace(write, gate=write.gate and not rescuing) for write in (*mesh.writes, *undo.writes)),
            *(repin.write for repin in repins if repin.write),
            *(write for c, after in services for write in pod_writes(app, c, after, self.settings.paced)),
            *(write for each in app.components for write in stuck_pod_deletions(graph, each.pinning)),
        )
        return writes, mesh.settling or not undo.done

    def _reserve(self, app: App, plans: Sequence[ServicePlan], status: AppGraphStatus) -> None:
        """Hold what the plan needs from the apps that come after it in this pass."""
        for component, plan in zip(app.components, plans, strict=True):
            nodes = plan.nodes if app.graph.enforced or not component.pods else component.ready_on
            if (plan.pending and not plan.repin) or (not component.pods and component.workload.replicas):
                self.reservations.nodes.reserve(component.workload, nodes)
        self.reservations.loads.record(app.graph.key, reported_load(status, app.graph.enforced, app.topology))

    def _without_a_plan(self, graph: AppGraph, why: ConditionState) -> AppPlan:
        marked = self._marked.get(graph.key, ())
        status, writes = keep_running(graph, why, marked, self.cluster, self.reservations.nodes)
        return AppPlan(graph, status, writes, requeue.REFUSED if marked else requeue.IDLE)

    def _finalize(self, graph: AppGraph) -> AppPlan:
        undo = release(self._marked.get(graph.key, ()), self.cluster.now)
        # The finalizer may only go if every restoration before it has succeeded.
        writes = [replace(write, gate=True) for write in undo.writes]
        writes += finalizer_writes(graph, wanted=False) if undo.done else []
        return AppPlan(graph, graph.status, tuple(writes), requeue.SETTLING)

    def release_orphans(self) -> list[Release]:
        """Undo what was written for AppGraphs that went without their finalizer."""
        gone = sorted(self._marked.keys() - self.cluster.snapshot.apps.keys())
        releases = (
            self.faults.about(f"AppGraph {key}").attempt(release, self._marked[key], self.cluster.now)
            for key in gone
            if self.settings.manages(key.namespace)
        )
        return list(filter(None, releases))

    @cached_property
    def _marked(self) -> dict[Key, list[Marked]]:
        return marked_objects(self.cluster.snapshot)
