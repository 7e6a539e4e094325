import os
import re
import sys
from pathlib import Path

import pytest

from tests.support.deploy import ROOT, run


@pytest.mark.slow
def test_the_steps_that_need_no_cluster_print_what_the_page_shows(tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    page = (ROOT / "docs/tutorial.md").read_text()
    steps = re.findall(r"```sh\n([^`]*)```\n\n```text\n([^`]*)```", page)

    assert len(steps) == 3
    for command, shown in steps:
        printed = run("sh", "-ec", f"exec 2>&1\n{command}", cwd=tmp_path, env=environment)
        # The two harbour nodes are alike, so which of them gets what is a tie.
        expected = {tuple(line.split()) for line in shown.splitlines() if "harbour-" not in line}
        assert expected <= {tuple(line.split()) for line in printed.splitlines()}
