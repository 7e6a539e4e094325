"""Moves that do not finish: roll back, and leave those nodes alone for a while."""

from dataclasses import dataclass

from edgeplace.api.status import Backoff
from edgeplace.decide.app.bound import App
from edgeplace.decide.app.members import Member
from edgeplace.decide.placement.pinning import pin_write, unpin_write
from edgeplace.decide.writes import Event, Write

_FIRST_WAIT = 600.0
_LONGEST_WAIT = 86400.0


@dataclass(frozen=True)
class Rollback:
    backoff: Backoff
    write: Write | None
    """None if no old pod is left to go back to."""


def next_backoff(member: Member, nodes: tuple[str, ...] = ()) -> Backoff:
    before = member.status.backoff
    failures = before.failures + 1 if before else 1
    avoided = {*nodes, *(before.nodes if before and member.backing_off else ())}
    wait = min(_FIRST_WAIT * 2 ** min(failures - 1, 16), _LONGEST_WAIT)
    return Backoff(nodes=tuple(sorted(avoided)), until=int(member.context.now + wait), failures=failures)


def remembered_backoff(member: Member) -> Backoff | None:
    """It outlasts its wait, so that the next failure can double it."""
    backoff = member.status.backoff
    return backoff if backoff and member.context.now < backoff.until + _LONGEST_WAIT else None


def rollback(app: App, member: Member) -> Rollback | None:
    """What to do if the member's last move is stuck."""
    workload, record, context = member.workload, member.workload.record, app.context
    if record is None or workload.pin is None or record.template != workload.template_digest:
        return None  # The user has changed the template since, so the rollout is theirs.
    overdue = context.now - app.graph.spec.placement.move_timeout
    if record.written_at > overdue:
        return None
    late = [pod for pod in member.pods if not pod.ready and record.written_at - 1 <= pod.created <= overdue]
    serving = context.topology.names(member.serving)
    unreached = tuple(node for node in record.pin.nodes if node not in serving)

    if workload.has_old_pods and serving and (late or workload.stalled):
        message = f"{member.name} did not become ready on {', '.join(sorted(set(record.pin.nodes)))} in time"
        events = [Event(app.graph.kind, app.graph, "RolledBack", message, warning=True)]
        if record.previous:
            write = pin_write(
                workload, app.graph.name, record.previous, context.now, events, reversible=False
            )
        else:
            write = unpin_write(workload, events)
        return Rollback(next_backoff(member, unreached), write)

    known = member.status.backoff.nodes if member.status.backoff and member.backing_off else ()
    if any(pod.unschedulable for pod in late) and set(unreached) - set(known):
        return Rollback(next_backoff(member, unreached), None)
    return None
