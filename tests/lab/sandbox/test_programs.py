import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from edgeplace.errors import InputError, UnavailableError
from edgeplace_lab.sandbox import programs
from edgeplace_lab.sandbox.processes import ProcessIdentity
from edgeplace_lab.sandbox.programs.cache import cached, run_step
from tests.support.cluster import wait_for


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))


def test_callers_at_once_share_one_making_and_a_new_key_makes_anew():
    made, together = [], threading.Barrier(4)

    def fetch(_):
        together.wait()
        return cached("tool", ["1"], made.append)

    with ThreadPoolExecutor(4) as pool:
        [folder] = set(pool.map(fetch, range(4)))
    assert len(made) == 1
    assert cached("tool", ["2"], made.append) != folder
    assert len(made) == 2


def test_a_failed_step_shows_its_output_and_caches_nothing():
    def make(folder):
        run_step("making", ["sh", "-c", "touch half; echo no compiler >&2; exit 1"], cwd=folder)

    with pytest.raises(UnavailableError, match="making failed:\nno compiler"):
        cached("tool", [], make)
    assert list(cached("tool", [], lambda folder: None).iterdir()) == []


def test_a_cache_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "edgeplace").write_text("a file in the way")
    with pytest.raises(UnavailableError, match="Set XDG_CACHE_HOME"):
        cached("tool", [], pytest.fail)


def test_a_named_istiod_is_used_with_no_compile_and_a_wrong_name_is_told(monkeypatch, tmp_path):
    release = tmp_path / "pilot-discovery"
    monkeypatch.setenv("EDGEPLACE_SANDBOX_ISTIOD", str(release))
    with pytest.raises(InputError, match="is not an executable file"):
        programs.istiod()
    release.touch(mode=0o755)
    assert programs.istiod() == release


@pytest.mark.slow
def test_ctrl_c_ends_all_that_a_step_started(tmp_path):
    script = (
        "import signal; from edgeplace_lab.sandbox.programs.cache import run_step;"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        "run_step('making', ['sh', '-c', 'sleep 300 & echo $! > pid; wait'], cwd='.')"
    )
    builder = subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, stderr=subprocess.DEVNULL)
    pid = tmp_path / "pid"
    grandchild = ProcessIdentity.of(int(wait_for(lambda: pid.exists() and pid.read_text())))
    assert grandchild.alive()
    builder.send_signal(signal.SIGINT)
    builder.wait()
    wait_for(lambda: not grandchild.alive(), timeout=30)


def test_programs_from_wheels_need_no_path(monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.setenv("EDGEPLACE_SANDBOX_COMPILE", "1")
    for program in (programs.kubectl(), programs.envoy()):
        with program.open("rb") as file:
            assert file.read(4) == b"\x7fELF"
        assert os.access(program, os.X_OK)


def test_with_no_prometheus_and_no_apt_the_remedy_is_named(monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(UnavailableError, match="on PATH, or apt"):
        programs.prometheus()
