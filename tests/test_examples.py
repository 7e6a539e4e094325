import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from edgeplace.cli import main

EXAMPLES = sorted((Path(__file__).parents[1] / "examples").glob("*.yaml"))


def answer(*arguments):
    result = CliRunner().invoke(main, [*map(str, arguments), "-o", "json"], catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


@pytest.mark.slow
@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_is_planned_drawn_and_explained(example, tmp_path):
    planned = answer("plan", "-f", example, "--svg", tmp_path / "plan.svg")

    assert planned["patches"]
    assert all(job["released"] for job in planned["jobs"])
    for app in planned["apps"]:
        assert app["deadlineMet"]
        assert app["name"] in (tmp_path / "plan.svg").read_text()
        assert answer("explain", app["name"], "-f", example)["latencySeconds"] == app["latencySeconds"]
