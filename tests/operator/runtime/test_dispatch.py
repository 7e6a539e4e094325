import threading

from edgeplace.kube import ApiError
from edgeplace.plan.writes import Write
from edgeplace.report.events import EventPoster
from edgeplace.report.metrics import Telemetry
from edgeplace.runtime.dispatch import Dispatcher
from edgeplace.runtime.writer import Outcome
from edgeplace.snapshot.base import Key


class Writer:
    def __init__(self, answer):
        self._answer = answer

    def make(self, writes):
        return [Outcome(write, self._answer(write.key.name)) for write in writes]


def results(answer, names, concurrency, interrupted=lambda: False):
    dispatcher = Dispatcher(
        Writer(answer), concurrency, EventPoster(None), Telemetry(lambda: None), lambda: None
    )
    sequences = [(name, [Write("patch", "Deployment", Key("default", name), {})]) for name in names]
    return list(dispatcher.make(sequences, interrupted))


def test_a_slow_write_does_not_hold_up_another_apps_and_each_gets_its_own_result():
    quick_one_made = threading.Event()

    def answer(name):
        if name == "quick":
            return quick_one_made.set()
        assert quick_one_made.wait(30)
        return ApiError(403, "forbidden")

    slow, quick = results(answer, ["slow", "quick"], concurrency=2)
    assert (slow.retry, slow.refusal.message) == (15, "Deployment slow: forbidden")
    assert quick == (None, None)


def test_an_interruption_lets_the_first_sequence_through_and_no_other():
    made = []
    found = results(made.append, ["first", "second", "third"], concurrency=4, interrupted=lambda: True)
    assert made == ["first"]
    assert found == [(None, None), None, None]
