"""The routing benchmark's tables: means over seeds, with 95% confidence intervals."""

import math
import statistics
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from scipy import stats

from benchmarks.live import print_table
from benchmarks.live_routing_cases import AUTO, BASELINES, Entry
from edgeplace_lab.sandbox import LoadReport
from edgeplace_lab.sandbox.load import TIMEOUT_SECONDS

Results = Mapping[Entry, Sequence[LoadReport]]
"""A report for each seed."""
Measure = Callable[[LoadReport], float]


def mean(report: LoadReport) -> float:
    return _charged(report).mean


def p99(report: LoadReport) -> float:
    return _charged(report).percentile(99)


def _charged(report: LoadReport) -> LoadReport:
    """A failed request counts as the whole timeout, so that no policy gains by shedding load."""
    return LoadReport(
        tuple(
            each if each.status == 200 else replace(each, status=200, seconds=TIMEOUT_SECONDS)
            for each in report.outcomes
        )
    )


def interval(values: Sequence[float]) -> tuple[float, float]:
    """Their mean, and half the width of its interval by Student's t."""
    error = statistics.stdev(values) / math.sqrt(len(values))
    return statistics.fmean(values), float(stats.t.ppf(0.975, len(values) - 1)) * error


def against_best(own: Sequence[float], others: Sequence[Sequence[float]]) -> tuple[float, float]:
    """The `interval` of the differences, seed by seed, from whichever of `others` does best against `own`.

    It is in parts of that one's mean. Only the seeds that both ran are compared.
    """
    comparisons = []
    for other in others:
        pairs = list(zip(own, other, strict=False))
        scale = statistics.fmean(theirs for _, theirs in pairs)
        comparisons.append(interval([(ours - theirs) / scale for ours, theirs in pairs]))
    return max(comparisons)


def print_results(results: Results) -> None:
    print_table(
        [
            "Scenario",
            "Policy",
            "Requests",
            "Failed",
            "Of those, refused",
            "Mean (ms)",
            "p99 (ms)",
            "Mean, against",
            "p99, against",
        ],
        (
            [
                entry.scenario.name,
                entry.policy.name,
                sum(report.requests for report in reports),
                sum(report.failures for report in reports),
                sum(each.status == 503 for report in reports for each in report.outcomes),
                *(_milliseconds(reports, measure) for measure in (mean, p99)),
                *(_comparison(results, entry, measure) for measure in (mean, p99)),
            ]
            for entry, reports in results.items()
        ),
    )
    print("\nThe last two columns compare edgeplace with the best baseline, and spilling with auto.")


def _milliseconds(reports: Sequence[LoadReport], measure: Measure) -> str:
    centre, width = interval([1000 * measure(report) for report in reports])
    return f"{centre:,.0f} ± {width:,.0f}"


def _comparison(results: Results, entry: Entry, measure: Measure) -> str:
    if entry.policy in BASELINES:
        return ""
    rivals = (AUTO,) if entry.policy.retries else BASELINES
    others = [
        [measure(report) for report in reports]
        for other, reports in results.items()
        if other.scenario is entry.scenario and other.policy in rivals
    ]
    if not others:
        return ""
    centre, width = against_best([measure(report) for report in results[entry]], others)
    return f"{100 * centre:+.1f}% ± {100 * width:.1f}"
