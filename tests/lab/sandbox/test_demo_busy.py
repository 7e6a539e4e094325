"""The demo tells a busy machine from a fault of the operator's."""

import os
import signal
import subprocess
import time

import pytest

from edgeplace_lab.sandbox.demo import stage
from edgeplace_lab.sandbox.demo.cpu_wait import CpuWait
from edgeplace_lab.sandbox.demo.story import Measurement, compare
from edgeplace_lab.sandbox.load import LoadReport, Outcome
from edgeplace_lab.sandbox.processes import die_with_parent
from tests.support.cluster import wait_for

QUIET, BUSY = 0.001, 0.02


def measured(latency, wait=QUIET, status=200, served_by="harbour"):
    outcomes = (Outcome("harbour", served_by, status, latency),) * 100
    return Measurement({"harbour": 100}, LoadReport(outcomes), wait * len(outcomes))


@pytest.fixture
def verdict(monkeypatch, capsys):
    """The exit status and output of a demo that took these measurements."""

    def judge(before, after):
        monkeypatch.setattr(stage, "_perform", lambda screen, _: compare(screen, before, after))
        return stage.run(), capsys.readouterr().out

    return judge


def test_a_gain_on_a_quiet_machine_is_reported(verdict):
    status, output = verdict(measured(0.1), measured(0.04))
    assert (status, "The mean fell by 60%" in output, "too busy" in output) == (0, True, False)


@pytest.mark.parametrize("after", [measured(0.2), measured(0.04, served_by="ridge"), measured(0, status=503)])
def test_a_miss_on_a_quiet_machine_fails(verdict, after):
    status, output = verdict(measured(0.1), after)
    assert (status, "The demo failed" in output, "too busy" in output) == (1, True, False)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (measured(0.1, BUSY), measured(0.04)),
        (measured(0.1), measured(0.2, BUSY)),
        (measured(0.1), measured(0, BUSY, status=503)),
    ],
)
def test_a_busy_machine_in_either_window_gives_neither_a_gain_nor_a_failure(verdict, before, after):
    status, output = verdict(before, after)
    assert status == 0
    assert "too busy" in output
    assert "waited 20.0 ms for a CPU" in output
    assert "fell by" not in output
    assert "The demo failed" not in output


def test_only_time_spent_ready_and_without_a_cpu_is_counted():
    cpu = {min(os.sched_getaffinity(0))}
    spin = ["sh", "-c", "while :; do :; done"]
    rivals = [subprocess.Popen(spin, preexec_fn=die_with_parent) for _ in range(2)]
    try:
        for rival in rivals:
            os.sched_setaffinity(rival.pid, cpu)
        watched = rivals[0]
        began, wait = time.monotonic(), CpuWait([watched.pid])
        wait_for(lambda: wait.seconds() > 0.2, "the wait to be counted", timeout=30, interval=0.05)
        assert wait.seconds() < 2 * (time.monotonic() - began)

        watched.send_signal(signal.SIGSTOP)
        os.waitpid(watched.pid, os.WUNTRACED)
        assert CpuWait([watched.pid]).seconds() == 0
    finally:
        for rival in rivals:
            rival.kill()
            rival.wait()
    assert wait.seconds() == 0
