import pytest

from edgeplace.plan.solving import Priority
from edgeplace.runtime.pacing import Pacing


def share(pacing, priority, start, end, running=1.0):
    """Of the time, spent on an endless supply of solves, which have a core for `running` of theirs."""
    now, spent = start, 0.0
    while (now := now + pacing.wait(priority, now)) < end:
        now, spent = now + 0.1, spent + 0.1
        pacing.spend(priority, 0.1, 0.1 * running, now)
    return spent / (end - start)


@pytest.mark.parametrize(
    ("priority", "at_first", "later"),
    [
        (Priority.URGENT, 1, 1),
        (Priority.NEEDED, 1, 1),
        (Priority.OPTIONAL, 0.2, 0.2),
        (Priority.IDLE, 0.2, 0.02),
    ],
)
def test_each_priority_keeps_to_its_share_of_a_core(priority, at_first, later):
    pacing = Pacing()
    assert share(pacing, priority, 0, 300) == pytest.approx(at_first, rel=0.02)
    share(pacing, priority, 300, 900)
    assert share(pacing, priority, 900, 1500) == pytest.approx(later, rel=0.02)


def test_spent_idle_time_holds_up_nothing_else():
    pacing = Pacing()
    share(pacing, Priority.IDLE, 0, 900)
    assert share(pacing, Priority.OPTIONAL, 900, 1200) == pytest.approx(0.2, rel=0.02)


def test_waiting_for_a_core_does_not_use_up_the_idle_share():
    assert share(Pacing(), Priority.IDLE, 0, 1500, running=0.25) == pytest.approx(0.2, rel=0.02)


def test_a_move_holds_up_idle_work_and_nothing_else():
    pacing = Pacing()
    pacing.note_move(100)
    assert [pacing.wait(priority, 101) for priority in Priority] == [0, 0, 0, 4]
