"""The arithmetic of the real-request routing benchmark."""

import pytest

from benchmarks.live_routing import AGAINST_BASELINES, SPILLING
from benchmarks.live_routing_report import against_best, interval, mean, p99, print_results
from edgeplace_lab.sandbox.load import TIMEOUT_SECONDS, LoadReport, Outcome


def test_a_refused_request_counts_as_the_whole_timeout():
    report = LoadReport((Outcome("a", "a", 200, 1.0), Outcome("a", "", 503, 0.001)))
    assert (mean(report), p99(report)) == ((1 + TIMEOUT_SECONDS) / 2, TIMEOUT_SECONDS)


def test_an_interval_is_students():
    assert interval([1, 2, 3, 4, 5]) == pytest.approx((3, 1.963), abs=1e-3)


def test_what_a_seed_does_to_every_policy_does_not_widen_a_comparison():
    assert against_best([90, 190, 290], [[50, 400, 400], [100, 200, 300]]) == pytest.approx((-0.05, 0))


def test_a_baseline_with_fewer_seeds_is_compared_on_those():
    assert against_best([110, 220, 10], [[100, 210], [200, 300, 100]]) == pytest.approx((10 / 155, 0))


@pytest.mark.parametrize("entries", [AGAINST_BASELINES, SPILLING])
def test_every_entry_gets_a_row(entries, capsys):
    report = LoadReport((Outcome("a", "a", 200, 1.0),))
    print_results(dict.fromkeys(entries, (report, report)))
    assert capsys.readouterr().out.count("| 1,000 ± 0 | 1,000 ± 0 |") == len(entries)
