"""A simulated week of examples/solar-video.yaml under each online policy, in summer and in winter.

Every solar file is a year of irradiance. Both sites start 60% full, and get the least panel that harvests
what the busier one would use in a year at full speed, and more than it idles away in the darkest week. The
weeks begin at the solstices.
"""

import argparse
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from edgeplace.api.profiles import PROFILES
from edgeplace.observe.manifests import Manifest, read_manifests
from edgeplace.simulate import POLICIES
from edgeplace.simulate.engine import simulate
from edgeplace.simulate.exports.demand import read_demand
from edgeplace.simulate.exports.sun import read_solar
from edgeplace.simulate.scenario import Scenario
from edgeplace.simulate.store import merged
from edgeplace.simulate.summary import COLUMNS, summary_rows
from edgeplace.simulate.traces import Trace, demand_profile, solar_profile
from edgeplace_solvers.online.forecast import DAY

EXAMPLE = Path(__file__).parent.parent / "examples/solar-video.yaml"
SEASONS = {"summer": 172, "winter": 355}
_SERVER = PROFILES["SmallServer"]
IDLE = _SERVER.idle_power + 8.0
"""A site's watts with no work: its server, and its other load."""
NEED = IDLE + 24 * 155e6 / 2e9 * (_SERVER.max_power - _SERVER.idle_power) / 8
"""The harbour's watts: those, plus what its work keeps busy of eight cores."""


def panel_for(sun: Trace, idle_cover: float) -> float:
    weeks = sun.means(np.arange(53, dtype=np.float64) * 7 * DAY)
    return float(1000 * max(NEED / sun.values.mean(), idle_cover * IDLE / weeks.min()))


def manifests_for(panel: float) -> list[Manifest]:
    notes = {"simulate.edgeplace.dev/panel": f"{panel:.0f}W", "simulate.edgeplace.dev/charge": "60%"}
    return [
        replace(m, body=merged(m.body, {"metadata": {"annotations": notes}}))
        if m.kind == "EdgeSite" and "battery" in m.body["spec"]
        else m
        for m in read_manifests([EXAMPLE])
        if m.kind != "EnergyBudget"
    ]


def week_of(sun: Trace, season: str, panel: float, demand: Trace, days: float) -> Scenario:
    return Scenario(manifests_for(panel), sun.from_day(SEASONS[season]), demand, days * DAY)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("solar", nargs="*", type=Path, help="CSV files. Default: the built-in mixed profile.")
    parser.add_argument("--demand", type=Path, help="A CSV file. Default: the built-in daily profile.")
    parser.add_argument("--season", action="append", choices=SEASONS)
    parser.add_argument("--policy", action="append", choices=POLICIES)
    parser.add_argument(
        "--idle-cover", type=float, default=1.5, help="The darkest week's harvest, over idle."
    )
    parser.add_argument("--quick", action="store_true", help="Six hours, in place of a week.")
    options = parser.parse_args()

    suns = [read_solar(path) for path in options.solar] or [solar_profile("mixed", 0)]
    demand = read_demand(options.demand) if options.demand else demand_profile("daily", 0)
    costs = dict.fromkeys(options.policy or POLICIES, 0.0)
    columns = ("Week", *COLUMNS, "Stored at the end")
    print(f"| {' | '.join(columns)} |\n|---|---|{'--:|' * (len(columns) - 2)}")
    for season, sun in product(options.season or SEASONS, suns):
        panel = panel_for(sun, options.idle_cover)
        name = f"{sun.name}, {season}, {panel:.0f} W"
        week = week_of(sun, season, panel, demand, 0.25 if options.quick else 7)
        for policy in costs:
            outcome = simulate(week, policy)
            costs[policy] += outcome.summary.cost
            stored = f"{outcome.summary.final_stored_joules / 3600:.0f}Wh"
            print(f"| {' | '.join((name, *summary_rows([outcome])[0], stored))} |", flush=True)
    if costs.get("dso") and "auto" in costs:
        print(f"\nIn all, auto costs {1 - costs['auto'] / costs['dso']:.1%} less than dso.")


if __name__ == "__main__":
    main()
