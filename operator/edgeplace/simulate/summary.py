"""The comparison of policies in words, for the terminal and the report."""

import math
from collections.abc import Sequence

from edgeplace.api.quantities import CAPACITY, DURATION, SIZE
from edgeplace.simulate.outcome import Outcome
from edgeplace.simulate.scenario import Scenario

COLUMNS = (
    "Policy",
    "Served",
    "On time",
    "p99",
    "Cost",
    "Edge sites",
    "Edge above idle",
    "Cloud above idle",
    "Links",
    "Moves",
    "Least charge",
    "Dark",
)


def share(value: float) -> str:
    """Rounded down, so that 100% means every request."""
    return f"{math.floor(round(value * 1e4, 6)) / 100:g}%"


def summary_rows(outcomes: Sequence[Outcome]) -> list[tuple[str, ...]]:
    return [
        (
            policy,
            share(found.served_share),
            share(found.on_time_share),
            "-" if found.p99_latency_seconds is None else DURATION.format(found.p99_latency_seconds, 3),
            f"{found.cost:.3f}",
            CAPACITY.format(found.edge_site_energy_joules, 3),
            CAPACITY.format(found.edge_energy_joules, 3),
            CAPACITY.format(found.cloud_energy_joules, 3),
            f"{SIZE.format(found.link_bytes, 3)}B",
            str(found.moves),
            "-" if found.least_charge is None else f"{found.least_charge:.0%}",
            f"{round(found.dark_seconds / 3600, 1):g}h",
        )
        for policy, found in ((outcome.policy, outcome.summary) for outcome in outcomes)
    ]


def describe(scenario: Scenario) -> str:
    return (
        f"{scenario.duration / 3600:g} simulated hours; sun: {scenario.solar.name}; "
        f"demand: {scenario.demand.name}; a pass every {scenario.step:g} s; "
        f"a move takes {scenario.move_delay:g} s"
        + "".join(f"; {failure.node} fails at {failure.start / 3600:g} h" for failure in scenario.failures)
    )
