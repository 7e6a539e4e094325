"""`edgeplace sandbox` as a person runs it, next to the sandbox that the other tests share."""

import json
import os
import signal
import subprocess
import sys

import pytest

from edgeplace_lab.sandbox import Sandbox, lifecycle
from edgeplace_lab.sandbox.folder import Folder
from edgeplace_lab.sandbox.processes import ProcessIdentity
from tests.support import manifests as m
from tests.support.cluster import wait_for, wait_for_rollout

COMMAND = [sys.executable, "-m", "edgeplace", "sandbox"]


@pytest.fixture
def folder(sandbox, tmp_path, monkeypatch):
    monkeypatch.setenv("EDGEPLACE_SANDBOX_DIR", str(tmp_path / "second"))
    yield Folder()
    lifecycle.stop(Folder())


def run(*arguments):
    return subprocess.run([*COMMAND, *arguments], capture_output=True, text=True, check=True).stdout


def processes():
    pids = json.loads(run("status", "-o", "json"))["processes"]
    return {name: ProcessIdentity.of(pid) for name, pid in pids.items()}


def test_a_sandbox_from_up_to_down_beside_another(cluster, folder):
    assert "2 at harbour, 2 at ridge, 2 at valley" in run("up")
    first = processes()
    second = Sandbox()
    shell = subprocess.check_output(["sh", "-c", f"{run('env')} kubectl version --output=json"])
    assert len({each["minor"] for name, each in json.loads(shell).items() if name != "kustomizeVersion"}) == 1
    cluster.apply(m.node("moor-1"))
    for each in (cluster, second):
        each.apply(m.deployment("web", nodeName="moor-1" if each is cluster else "cloud-1"), m.service("web"))
        wait_for_rollout(each, "web")
    with cluster.load("web", {"moor": 10}) as beside:
        assert "cloud 100%" in run("load", "web", "ridge=20", "--for", "1s")
    assert set(beside.report().served) == {"moor"}

    first["kube-scheduler"].send(signal.SIGKILL)
    run("up")
    repaired = processes()
    assert repaired["kube-apiserver"] == first["kube-apiserver"]
    assert repaired["kube-scheduler"].alive()

    repaired["sandbox"].send(signal.SIGKILL)
    wait_for(lambda: not any(process.alive() for process in repaired.values()))
    assert "none" in run("up", "--empty")
    last = processes()

    assert "is down" in run("down")
    wait_for(lambda: not any(process.alive() for process in last.values()))
    assert not folder.data.exists()
    assert "No sandbox was running" in run("down")
    assert all(cluster.status()["processes"].values())


@pytest.mark.parametrize(
    "ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda each: each.name
)
def test_an_interrupted_start_leaves_nothing_running(folder, ending):
    # A shell's background job ignores SIGINT, and so would our child.
    starter = subprocess.Popen(
        [*COMMAND, "up"], preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    )
    wait_for(folder.log("kube-apiserver").exists, interval=0.05)
    starter.send_signal(ending)
    assert starter.wait() != 0
    wait_for(lambda: not folder.in_use())
    assert folder.data.exists() == (ending == signal.SIGKILL)


def test_a_program_that_fails_to_start_is_named_with_its_log(folder, tmp_path):
    for name in ("etcd", "kube-apiserver", "kube-controller-manager", "kube-scheduler"):
        (tmp_path / name).write_text("#!/bin/sh\necho the disk is full\nexit 1\n")
        (tmp_path / name).chmod(0o755)
    environment = os.environ | {"EDGEPLACE_SANDBOX_BINARIES": str(tmp_path)}
    result = subprocess.run([*COMMAND, "up"], env=environment, capture_output=True, text=True)
    assert result.returncode == 2
    assert "etcd has ended" in result.stderr
    assert "the disk is full" in result.stderr
    assert "Traceback" not in result.stderr
    assert not folder.in_use()
