"""`edgeplace sandbox demo` as a person runs it: to its end, and cut short."""

import contextlib
import os
import re
import signal
import subprocess
from pathlib import Path

import pytest

from edgeplace_lab.sandbox import programs
from edgeplace_lab.sandbox.background import EDGEPLACE
from edgeplace_lab.sandbox.processes import die_with_parent
from tests.support.cluster import TIMEOUT, wait_for

ENDINGS = pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM], ids=lambda each: each.name)
# Stands in for a Go that has yet to fetch anything. Like the real one, it has a child.
SLOW_GO = '#!/bin/sh\n[ "$1" = version ] && echo go version go1.99 && exit\nsleep 600 &\nwait\n'


class Demo:
    """It has a folder to itself, in which or below which all its processes work."""

    def __init__(self, folder, settings):
        self.scratch, self._log = folder / "scratch", folder / "demo.log"
        self.scratch.mkdir()
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                [*EDGEPLACE, "sandbox", "demo"],
                cwd=folder,
                env=os.environ | {"TMPDIR": str(self.scratch)} | settings,
                stdout=log,
                stderr=log,
                start_new_session=True,
                preexec_fn=self._as_in_a_terminal,
            )

    @staticmethod
    def _as_in_a_terminal():
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        die_with_parent()

    @property
    def output(self):
        return self._log.read_text()

    def wait_to_see(self, text):
        wait_for(lambda: text in self.output or self.process.poll() is not None, text, timeout=3 * TIMEOUT)
        assert text in self.output

    def processes(self):
        found = {}
        for folder in Path("/proc").glob("[0-9]*"):
            # A process may end meanwhile, or be another user's.
            with contextlib.suppress(OSError):
                if (folder / "cwd").readlink().is_relative_to(self.scratch.parent):
                    found[int(folder.name)] = (folder / "cmdline").read_text().replace("\0", " ")
        return found

    def finish(self):
        """Its exit status, once it has been seen to leave nothing behind."""
        status = self.process.wait(5 * TIMEOUT)
        assert "Traceback" not in self.output
        wait_for(lambda: not self.processes(), "its processes to be gone", timeout=10)
        assert not list(self.scratch.iterdir())
        return status


@pytest.fixture(scope="module")
def built():
    programs.build()


@pytest.fixture
def demo(tmp_path):
    started = []

    def start(**settings):
        started.append(Demo(tmp_path, settings))
        return started[-1]

    yield start
    for each in started:
        each.process.kill()
        each.process.wait()
        print(each.output)


@pytest.fixture
def nothing_cached(tmp_path):
    """Settings for a first run, with the given script as `go`."""

    def settings(go):
        for name, script in (("go", go), ("prometheus", "#!/bin/sh\n")):
            (tmp_path / name).write_text(script)
            (tmp_path / name).chmod(0o755)
        return {"XDG_CACHE_HOME": str(tmp_path / "cache"), "PATH": f"{tmp_path}:{os.environ['PATH']}"}

    return settings


def test_it_shows_placement_and_routing_then_cleans_up(built, demo):
    running = demo(EDGEPLACE_NAMESPACE="meant-for-another-cluster")
    assert running.finish() == 0
    output = running.output
    planned = re.findall(r"\w+-\d", " ".join(re.findall(r"^  (?:scan|ledger) .*the best that", output, re.M)))
    bound = re.findall(r"(\S+) +default-scheduler$", output, re.M)
    assert sorted(bound) == sorted(planned) == ["harbour-2", "ridge-1", "ridge-1", "valley-2"]
    waits = [float(wait) for wait in re.findall(r"([\d.]+) ms a request$", output, re.M)]
    assert len(waits) == 2
    if "too busy" in output:  # Other tests run beside this one.
        assert max(waits) >= 5
        assert "The mean fell" not in output
    else:
        before, after = map(int, re.findall(r"weights +\d+ +0 +(\d+) ms", output))
        assert after < before
    assert "No Deployment was edited" in output
    assert "edgeplace sandbox up" in output
    assert "\x1b" not in output


@ENDINGS
def test_it_shows_the_plan_during_the_build_and_can_be_ended_there(demo, nothing_cached, tmp_path, ending):
    running = demo(**nothing_cached(SLOW_GO))
    running.wait_to_see("sandbox: fetching")
    assert "Modelled:" in running.output
    wait_for(lambda: "sleep 600 " in running.processes().values())
    os.killpg(running.process.pid, ending)
    assert running.finish() == 128 + ending
    assert not list(tmp_path.glob("cache/edgeplace/*.partial"))


@pytest.mark.parametrize(
    ("moment", "ending"), [("are stand-ins", signal.SIGTERM), ("A ferry docks", signal.SIGINT)]
)
def test_it_cleans_up_however_often_it_is_told_to_end(built, demo, moment, ending):
    running = demo()
    running.wait_to_see(moment)
    wait_for(lambda: any("kube-apiserver" in command for command in running.processes().values()))

    def insist():
        running.process.send_signal(ending)
        return not list(running.scratch.iterdir())

    wait_for(insist, interval=0.1)
    assert running.finish() != 0


def test_it_fails_if_the_operator_does(built, demo):
    running = demo()
    running.wait_to_see("$ kubectl apply")
    [operator] = [pid for pid, command in running.processes().items() if "edgeplace run" in command]
    os.kill(operator, signal.SIGKILL)
    assert running.finish() == 1
    assert "the operator has ended" in running.output


def test_a_build_that_fails_gives_its_reason(demo, nothing_cached):
    running = demo(**nothing_cached(SLOW_GO.replace("sleep 600 &\nwait", "echo no network >&2\nexit 1")))
    assert running.finish() == 2
    assert "no network" in running.output
