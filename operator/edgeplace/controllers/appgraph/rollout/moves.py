"""From where an app's services should be to the writes that can be made now.

Trouble comes first: a failed move is undone, and a pin that keeps a service down is lifted. Then the moves
that the choice calls for start, in an order in which each has room, as far as the limits on moves allow.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from edgeplace.api.reasons import Cause, EventReason, Phase, ServiceReason
from edgeplace.api.status import Move
from edgeplace.controllers.appgraph.app import App
from edgeplace.controllers.appgraph.placement.choice import Choice
from edgeplace.controllers.appgraph.placement.room import Room
from edgeplace.controllers.appgraph.resolve.component import Component, Note
from edgeplace.controllers.appgraph.rollout.cut_off import with_returned_pods
from edgeplace.controllers.appgraph.rollout.destination import destination
from edgeplace.controllers.appgraph.rollout.disruption import budget_objection
from edgeplace.controllers.appgraph.rollout.recovery import next_backoff, recover
from edgeplace.controllers.appgraph.rollout.sequence import Step, origin_of, sequence, surges
from edgeplace.controllers.appgraph.rollout.service_plan import ServicePlan
from edgeplace.controllers.appgraph.rollout.upkeep import cause_to_repin, restated
from edgeplace.controllers.appgraph.rollout.widening import lift, widen
from edgeplace.plan.reverts import RevertTracker
from edgeplace.plan.settings import Settings
from edgeplace.plan.writes import Event
from edgeplace.scheduling.mechanisms.interface import Destination
from edgeplace.scheduling.reservations import Reservations

_NO_ROOM_TO_SWAP = Note(
    ServiceReason.NO_ROOM_TO_SWAP, "a better placement is out of reach: no node has room for the swap"
)
_NO_ROOM_TO_ROLL = Note(
    ServiceReason.NO_ROOM_TO_ROLL, "it is in place, but not pinned: a rollout would have no room"
)
_STEPPING_ASIDE = Note(ServiceReason.STEPPING_ASIDE, "stepping aside, so that another service can pass")


@dataclass(frozen=True, eq=False)
class Rollout:
    """One app's moves in one pass. Those that it starts are entered in `reservations`."""

    app: App
    choice: Choice
    settings: Settings
    reservations: Reservations
    reverts: RevertTracker
    routed_by_subset: Collection[int] = ()
    """The services whose routes must change before their pods do."""

    def plan(self) -> list[ServicePlan]:
        components, target = self.app.components, self.choice.target
        plans = [
            ServicePlan.unchanged(each, target[i] if target else None) for i, each in enumerate(components)
        ]
        if not self.app.graph.enforced:
            return plans
        plans = [self._out_of_trouble(i, plan) for i, plan in enumerate(plans)]
        if target is not None:
            self._advance(plans)
        return [self._unblocked(each, plan) for each, plan in zip(components, plans, strict=True)]

    def _out_of_trouble(self, i: int, plan: ServicePlan) -> ServicePlan:
        component = self.app.components[i]
        if (returned := with_returned_pods(self.app, component, plan)) is not plan:
            return returned
        if (component.hold or i in self.choice.abandoned) and component.pinning.strands(component.widest):
            plan = lift(self.app.graph, component, plan)
        elif component.phase is Phase.FAILED:
            plan = recover(self.app, component, plan)
        if plan.repin and plan.pin is None:
            self.reverts.forget(component.workload.kind, component.workload)
        if plan.repin and plan.repin.write:
            self.reservations.moving[component.workload.ref] = component.pinning
        return plan

    def _unblocked(self, component: Component, plan: ServicePlan) -> ServicePlan:
        """The user's own release or scale-up may be stuck on the pin, with no move coming to free it."""
        coming = self.choice.waiting or plan.repin or component.phase in (Phase.ROLLING_OUT, Phase.FAILED)
        if component.long_unschedulable and not coming and component.pinning.strands(component.widest):
            return widen(self.app.graph, component, plan)
        return plan

    def _advance(self, plans: list[ServicePlan]) -> None:
        """Replaces the plans of the services that move, or that wait to."""
        components, urgent = self.app.components, self.choice.urgent
        dealt_with = {i for i, plan in enumerate(plans) if plan.note} | self.choice.abandoned
        free = [i for i, component in enumerate(components) if not component.hold and i not in dealt_with]
        movers = {i: plans[i].nodes for i in free if _is_displaced(components[i], plans[i].nodes)}
        steps = sequence(self.app, movers, urgent) if movers else []
        if steps is None:
            forced = [i for i in movers if i in urgent and not _has_only_failed_there(components[i])]
            for i in movers.keys() - forced:
                plans[i] = replace(plans[i], nodes=components[i].effective_nodes or (), note=_NO_ROOM_TO_SWAP)
            steps = [Step(i, movers[i], "together") for i in forced]

        # Room that is held for a later step must not block the earlier one that it waits for.
        for workload in (components[step.service].workload for step in steps):
            if workload.ref not in self.reservations.moving:
                self.reservations.nodes.reserve(workload, ())

        stepped = set()
        for step in steps:
            if (i := step.service) not in stepped:
                stepped.add(i)
                cause = self._cause(i, plans[i].nodes)
                plans[i] = replace(self._start_or_wait(step, cause, plans), cause=cause)
        # Pinning in place can wait until the real moves have had their turn at the room.
        if all(plans[i].repin or plans[i].blocked for i in stepped):
            for i in sorted(set(free) - stepped):
                plans[i] = self._pinned_in_place(i, plans)

    def _cause(self, i: int, nodes: tuple[int, ...]) -> str:
        """A move that has waited for its turn keeps the cause that it was decided for."""
        component = self.app.components[i]
        if component.misplaced and component.desired_nodes == nodes:
            return Cause.MISPLACED
        resumed = i not in self.choice.urgent and component.desired_nodes == nodes
        return component.status.cause if resumed and component.status.cause else self.choice.cause

    def _pinned_in_place(self, i: int, plans: Sequence[ServicePlan]) -> ServicePlan:
        """For a service that is already on its nodes, if it has no pin or one that no longer serves."""
        plan = plans[i]
        if not plan.nodes or not self.app.components[i].allowed[list(plan.nodes)].all():
            return plan
        if self.app.components[i].backing_off or not (cause := cause_to_repin(self.app, i, plans)):
            return restated(self.app, i, plans)
        room = Room.at_rest(self.app, (other.nodes for other in plans))
        if not room.admits(i, plan.nodes, plan.nodes, surges(self.app, i, ())):
            return replace(plan, note=plan.note or _NO_ROOM_TO_ROLL)
        return self._start_or_wait(Step(i, plan.nodes), cause, plans)

    def _start_or_wait(self, step: Step, cause: str, plans: Sequence[ServicePlan]) -> ServicePlan:
        plan = replace(plans[step.service], pending=True)
        if obstacle := self._limit_on(step) or self._lack_of_room(step):
            return replace(plan, note=obstacle)
        return self._start(step, cause, plan, destination(self.app, step.service, step.nodes, plans))

    def _limit_on(self, step: Step) -> Note | None:
        component, urgent = self.app.components[step.service], step.service in self.choice.urgent
        harmless = not component.pinning.restarts_pods(step.nodes)
        if not self.settings.paced:
            return None if harmless else budget_objection(component, urgent, {})
        if (objection := _webhook_objection(self.app, component, harmless)) or harmless:
            return objection
        moving = self.reservations.moving
        if objection := budget_objection(component, urgent, moving):
            return objection
        if step.service in self.routed_by_subset:
            return Note(ServiceReason.WAITING_FOR_ROUTES, "waiting for its routes to let go of the old sites")
        if urgent:
            return None
        restoring = component.phase is Phase.UNPINNED and component.status.nodes
        if component.workload.has_old_pods and not restoring:
            return Note(ServiceReason.WAITING_FOR_ROLLOUT, "waiting for its rollout to finish")
        own = sum(other.workload.ref in moving for other in self.app.components)
        if own >= self.app.graph.spec.placement.max_moves or (step.manner == "detour" and own):
            return Note(ServiceReason.WAITING_FOR_OTHER_MOVES, "waiting for the app's other moves to finish")
        if len(moving) >= self.settings.max_moves:
            return Note(ServiceReason.WAITING_FOR_OTHER_MOVES, "waiting for other apps' moves to finish")
        return None

    def _lack_of_room(self, step: Step) -> Note | None:
        """It gives up the room that an earlier pass held for it, which must not stand in its own way."""
        if not self.settings.paced or step.manner == "together":
            return None
        i, component = step.service, self.app.components[step.service]
        self.reservations.nodes.reserve(component.workload, ())
        room = Room.now(self.app, self.reservations.nodes)
        if room.admits(i, component.scheduled_on, step.nodes, surges(self.app, i, self.choice.urgent)):
            return None
        return Note(ServiceReason.WAITING_FOR_ROOM, "waiting for other pods to leave its nodes")

    def _start(self, step: Step, cause: str, plan: ServicePlan, to: Destination) -> ServicePlan:
        app, i = self.app, step.service
        component, workload, names = app.components[i], app.components[i].workload, app.topology.names
        if not component.pinning.needs_webhook and workload.pin is None:
            self.reverts.note(workload.kind, workload, workload.template_digest)
        overruled = component.rolled_out and component.pinning.overruled and i not in self.choice.urgent
        if overruled or (component.phase is Phase.ROLLING_OUT and component.unschedulable):
            # The scheduler would not carry the last move out, and may not the next, so tries grow rarer.
            plan = replace(plan, backoff=next_backoff(component))
        self.reservations.start_move(component.pinning, step.nodes)

        cause = Cause.MAKING_ROOM if step.manner == "detour" else cause
        origin = names(origin_of(app, i))
        move = Move(
            service=component.name, origin=origin, to=names(step.nodes), reason=cause, time=int(app.now)
        )
        note = _STEPPING_ASIDE if step.manner == "detour" else None
        return replace(plan, move=move).repinned(component.pinning.move(to, _announcement(app, move)), note)


def is_under_way(component: Component, plan: ServicePlan) -> bool:
    """Whether its pods are changing nodes, or soon will be."""
    return (
        component.phase is Phase.ROLLING_OUT or plan.repin is not None or (plan.pending and not plan.blocked)
    )


def _webhook_objection(app: App, component: Component, harmless: bool) -> Note | None:
    """With no webhook, a replacement would go wherever the scheduler chose. That beats only a lost node."""
    pinning, webhook, namespace = component.pinning, app.cluster.snapshot.webhook, app.graph.namespace
    if not pinning.needs_webhook or any(map(pinning.is_lost, pinning.pods)):
        return None
    if webhook is None or namespace in webhook.excluded:
        fault = "is not installed" if webhook is None else f"never sees namespace {namespace}"
        return Note(
            ServiceReason.WEBHOOK_UNAVAILABLE, f"held, since the webhook {fault}: set mechanism to Auto"
        )
    if harmless or webhook.answers(namespace, app.now):
        return None
    if webhook.failure:
        return Note(
            ServiceReason.WEBHOOK_UNAVAILABLE,
            "held, since the webhook does not answer: run `edgeplace doctor`",
        )
    return Note(ServiceReason.WAITING_FOR_WEBHOOK, "waiting for a check that the webhook answers")


def _announcement(app: App, move: Move) -> Event:
    before, after = (", ".join(dict.fromkeys(nodes)) or "unplaced" for nodes in (move.origin, move.to))
    journey = f"stays on {after}" if before == after else f"{before} -> {after}"
    reason = EventReason.MOVED if set(move.origin) - set(move.to) else EventReason.PINNED
    return Event(app.graph.kind, app.graph, reason, f"{move.service}: {journey} ({move.reason})")


def _has_only_failed_there(component: Component) -> bool:
    """Its nodes are usable. To leave them for others that have no room would only fail again."""
    nodes = component.effective_nodes
    return component.backing_off and nodes is not None and bool(component.widest[list(nodes)].all())


def _is_displaced(component: Component, nodes: tuple[int, ...]) -> bool:
    present = (component.effective_nodes or ()) if component.pinning.pin else component.scheduled_on
    return not component.pinning.same(nodes, present)
