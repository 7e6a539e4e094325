"""The commands of the tutorial and of each how-to page, run as they stand, on a sandbox of their own."""

import contextlib
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from edgeplace_lab.sandbox import programs
from tests.support.cluster import free_port
from tests.support.deploy import ROOT


@pytest.fixture
def follow(tmp_path):
    """Runs a page in one shell, and gives what each of its blocks printed."""
    programs.build()
    for folder in ("docs", "examples"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    options = {
        "cwd": tmp_path,
        "env": os.environ | {"PATH": path, "EDGEPLACE_SANDBOX_DIR": str(tmp_path / "s")},
    }

    def run(page):
        text = (ROOT / "docs" / page).read_text().replace(":9443", f":{free_port()}")
        blocks = [
            each for each in re.findall(r"```sh\n(.*?)```", text, re.DOTALL) if "make install" not in each
        ]
        command, printed = ["bash", "-eo", "pipefail", "-c", "echo @@@\n".join(blocks)], tmp_path / "printed"
        with printed.open("w") as output:
            shell = subprocess.Popen(command, stdout=output, stderr=output, start_new_session=True, **options)
        try:
            assert shell.wait(600) == 0, printed.read_text()
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
        return printed.read_text().split("@@@\n")

    yield run
    subprocess.run([sys.executable, "-m", "edgeplace", "sandbox", "down"], check=False, **options)


def served_by(printed, origin):
    """The sites in the last column of a report of `sandbox load`, which must show no failure."""
    failed, served = re.search(rf"^{origin} +\d+ +(\d+) .* ms +(.*)$", printed, re.MULTILINE).groups()
    assert failed == "0"
    return set(re.findall(r"[a-z]+", served))


def nodes_of_running_pods(printed):
    return re.findall(r"1/1 +Running .* (\w+-\d) ", printed)


def test_the_tutorial(follow):
    *_, moved, released, checked = follow("tutorial.md")
    wanted = re.findall(r'"(\w+-\d)"', moved)
    assert len(wanted) == 8
    assert sorted(nodes_of_running_pods(moved)) == sorted(wanted)
    assert re.findall(r"^\w+ +(\d+)$", released, re.MULTILINE) == ["1"] * 7
    assert nodes_of_running_pods(released) == ["cloud-1"]
    assert "answered a dry run of a pod" in checked


def test_cutting_latency(follow):
    before, _, _, moved, after = follow("how-to/cut-latency.md")
    assert "cloud" in served_by(before, "harbour")
    assert sorted(nodes_of_running_pods(moved)) == ["harbour-1", "harbour-1", "harbour-2", "harbour-2"]
    assert served_by(after, "harbour") == {"harbour"}


def test_keeping_a_solar_site_up(follow):
    *_, away, _ = follow("how-to/solar-overnight.md")
    web = nodes_of_running_pods("\n".join(line for line in away.splitlines() if line.startswith("web-")))
    assert len(web) == 2
    assert not any(node.startswith("harbour") for node in web)


def test_sharing_load(follow):
    _, routed, loaded = follow("how-to/share-load.md")
    assert "distribute" in routed
    assert served_by(loaded, "foundry") > {"foundry"}
