"""Every example runs as it is on an empty sandbox."""

from pathlib import Path

import pytest

from tests.support.cluster import wait_for, wait_for_condition

EXAMPLES = sorted((Path(__file__).parents[2] / "examples").glob("*.yaml"))


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_becomes_ready(cluster, operator, example):
    running = operator()
    cluster.kubectl("apply", "-f", example)

    apps, jobs = cluster.items("appgraphs"), cluster.items("jobs")
    assert apps or jobs
    for app in apps:
        wait_for_condition(cluster, "appgraph", app["metadata"]["name"], "Ready")
    wait_for(lambda: all(job["status"].get("succeeded") for job in cluster.items("jobs")), "the Jobs to end")
    assert "forbidden" not in running.log().lower()
