"""The GitHub workflows, as far as they can be run away from GitHub."""

import os
import shutil
import subprocess
import tomllib

import pytest
import yaml

from edgeplace_lab.sandbox import programs
from tests.support.deploy import CHART, ROOT, by_name, run

WORKFLOWS = ROOT / ".github/workflows"
VERSION = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
CHART_FILE = CHART.relative_to(ROOT) / "Chart.yaml"


@pytest.fixture
def checkout(tmp_path):
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    shutil.copytree(CHART, tmp_path / CHART_FILE.parent)
    (tmp_path / "env").touch()
    return tmp_path


def release_step(name, checkout, **variables):
    """Run one step as GitHub would, with what earlier steps have exported."""
    steps = yaml.safe_load((WORKFLOWS / "release.yaml").read_text())["jobs"]["publish"]["steps"]
    [script] = [step["run"] for step in steps if step.get("name") == name]
    exported = dict(line.split("=") for line in (checkout / "env").read_text().splitlines())
    github = {
        "GITHUB_ENV": str(checkout / "env"),
        "GITHUB_REF_NAME": f"v{VERSION}",
        "GITHUB_REPOSITORY_OWNER": "Some-Owner",
    }
    return subprocess.run(
        ["bash", "-eo", "pipefail", "-c", script],
        cwd=checkout,
        env=os.environ | github | exported | variables,
        capture_output=True,
        text=True,
    )


@pytest.mark.cluster
@pytest.mark.parametrize("workflow", sorted(WORKFLOWS.glob("*.y*ml")), ids=lambda path: path.name)
def test_every_workflow_passes_actionlint(workflow):
    run(programs.actionlint(), workflow, cwd=ROOT)


@pytest.mark.parametrize(
    ("file", "start", "named"),
    [
        ("pyproject.toml", '\nversion = "', "pyproject.toml's version"),
        (CHART_FILE, "\nversion: ", "Chart.yaml's version"),
        (CHART_FILE, "\nappVersion: ", "Chart.yaml's appVersion"),
    ],
)
def test_a_release_stops_at_a_version_that_is_not_its_tag(checkout, file, start, named):
    (checkout / file).write_text((checkout / file).read_text().replace(start, f"{start}9"))
    checked = release_step("Check the tag", checkout)
    assert checked.returncode == 1
    assert f"{named} is 9{VERSION}" in checked.stdout


@pytest.mark.cluster
def test_the_released_chart_names_the_released_image(checkout):
    path = f"{programs.helm().parent}{os.pathsep}{os.environ['PATH']}"
    for name in ("Check the tag", "Package the chart"):
        done = release_step(name, checkout, PATH=path)
        assert done.returncode == 0, done.stdout + done.stderr
    rendered = by_name(run(programs.helm(), "template", "edgeplace", *checkout.glob("dist/*.tgz")))
    [container] = rendered["Deployment", "edgeplace"]["spec"]["template"]["spec"]["containers"]
    assert container["image"] == f"ghcr.io/some-owner/edgeplace:{VERSION}"
