"""The model's power at each CPU frequency against a wall meter, given only a board's idle and peak.

The file has a row for each step, with the columns board, busy_cores, idle_mw, mhz and mw.
"""

import argparse
import csv
from collections import defaultdict
from pathlib import Path

from edgeplace.api.site import EdgeSiteSpec
from edgeplace.cluster.hardware import figures_of
from edgeplace.snapshot.nodes import Node
from edgeplace.snapshot.readings import Readings

COLUMNS = ("board", "busy_cores", "idle_mw", "mhz", "mw")
_ONE_CORE = Node.model_validate({"metadata": {"name": "board"}, "status": {"capacity": {"cpu": "1"}}})


def errors(idle: float, watts_by_mhz: dict[float, float], exponent: float | None) -> list[float]:
    """The model's error as a share of the meter, at each step from half speed up."""
    top = max(watts_by_mhz)
    hardware = {"idlePower": f"{idle}W", "maxPower": f"{watts_by_mhz[top]}W", "powerExponent": exponent}
    figures = figures_of(_ONE_CORE, EdgeSiteSpec.model_validate({"hardware": [hardware]}), Readings())
    return [
        (figures.idle_power + figures.core_power_at(mhz / top)) / watts - 1
        for mhz, watts in watts_by_mhz.items()
        if mhz >= top / 2
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measurements", type=Path, help="A CSV file.")
    path = parser.parse_args().measurements
    curves: dict[tuple[str, str, float], dict[float, float]] = defaultdict(dict)
    try:
        for row in csv.DictReader(path.read_text().splitlines()):
            board, cores, idle, mhz, drawn = (row[column] for column in COLUMNS)
            curves[board, cores, float(idle) / 1000][float(mhz)] = float(drawn) / 1000
    except (OSError, KeyError, TypeError, ValueError) as error:
        parser.error(f"{path}: expected a CSV file with the columns {', '.join(COLUMNS)}: {error!r}")

    print(
        "| Board | Busy cores | Steps | Worst error, default | With an exponent of 3 |\n|---|--:|--:|--:|--:|"
    )
    for (board, cores, idle_watts), curve in curves.items():
        default, cubic = (errors(idle_watts, curve, exponent) for exponent in (None, 3))
        worst = " | ".join(f"{max(found, key=abs):+.1%}" for found in (default, cubic))
        print(f"| {board} | {cores} | {len(default)} | {worst} |")


if __name__ == "__main__":
    main()
