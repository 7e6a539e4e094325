from pathlib import Path

import pytest

from edgeplace_lab.sandbox.demo.claims import (
    UnmetClaimError,
    require_faster,
    require_followed,
    require_unedited,
)
from edgeplace_lab.sandbox.demo.story import EXAMPLE, SHOWN_AS
from edgeplace_lab.sandbox.load import LoadReport, Outcome


def report(seconds=0.02, failed=0, **served):
    outcomes = [
        Outcome("harbour", site, 200, seconds) for site, count in served.items() for _ in range(count)
    ]
    return LoadReport((*outcomes, *[Outcome("harbour", "", 503, 0)] * failed))


def test_the_example_in_the_clone_is_the_one_in_the_package():
    assert (Path(__file__).parents[3] / SHOWN_AS).read_text() == EXAMPLE.read_text()


def test_requests_may_stray_from_their_weights_by_chance():
    require_followed(report(harbour=330, ridge=170), {"harbour": 60, "ridge": 39, "valley": 1})


@pytest.mark.parametrize(
    "served", [{}, {"harbour": 495, "ridge": 5}, {"harbour": 300, "ridge": 190, "moor": 10}]
)
def test_requests_that_ignore_their_weights_fail_the_demo(served):
    with pytest.raises(UnmetClaimError):
        require_followed(report(**served), {"harbour": 60, "ridge": 40})


@pytest.mark.parametrize(
    ("after", "message"),
    [
        (report(0.2, harbour=5), "did not fall: 100 ms, then 200 ms"),
        (report(0.01, failed=1, harbour=4), "1 of 10 requests failed"),
        (report(), "did not fall"),
    ],
)
def test_a_slower_or_lossy_outcome_fails_the_demo(after, message):
    with pytest.raises(UnmetClaimError, match=message):
        require_faster(report(0.1, harbour=5), after)


def test_a_deployment_that_was_edited_fails_the_demo():
    scan, ledger = ({"metadata": {"name": name, "generation": n}} for name, n in (("scan", 1), ("ledger", 2)))
    with pytest.raises(UnmetClaimError, match="Deployment ledger was edited"):
        require_unedited([scan, ledger])
