"""Charts described as data, and drawn to a file. matplotlib is imported only to draw."""

import importlib.util
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING

from edgeplace.errors import InputError, UnavailableError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from edgeplace_solvers.placement.problem import Cost

FORMATS = (".png", ".svg", ".pdf")
_MARKERS = "os^vDPX<>"


class Style(StrEnum):
    LINES = "lines"
    POINTS = "points"
    BARS = "bars"


@dataclass(frozen=True)
class Series:
    name: str
    x: Sequence[float] | Sequence[str]
    """Names make categories, which bars need."""
    y: Sequence[float]
    spread: Sequence[float] | None = None
    """Drawn either side of `y`."""


@dataclass(frozen=True)
class Panel:
    title: str
    x_label: str
    y_label: str
    series: tuple[Series, ...]
    style: Style = Style.LINES
    log_x: bool = False
    log_y: bool = False
    levels: tuple[tuple[str, float], ...] = ()
    """Named horizontal lines, such as a budget or a bound."""
    marks: tuple[tuple[str, float, float], ...] = ()
    """Named points to ring."""


def check_plot_path(path: Path) -> None:
    """Raise now what would stop a plot being written, before the work that it shows is done."""
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{path}: a plot's name must end in one of {', '.join(FORMATS)}")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist")
    if importlib.util.find_spec("matplotlib") is None:
        raise UnavailableError('Plots need matplotlib. In a clone, run: pip install ".[plot]"')


def plot_panels(panels: Sequence[Panel], path: Path, title: str = "") -> None:
    """Draw the panels in a grid, in the format that the path's suffix names."""
    check_plot_path(path)
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    columns = 2 if len(panels) == 4 else max(min(len(panels), 3), 1)
    rows = max(math.ceil(len(panels) / columns), 1)
    # A series keeps its colour and marker in every panel.
    names = list(dict.fromkeys(series.name for panel in panels for series in panel.series))
    with rc_context({"text.parse_math": False, "axes.formatter.useoffset": False}):
        figure = Figure(figsize=(5.2 * columns, 3.9 * rows), layout="constrained")
        for index, panel in enumerate(panels, start=1):
            _draw(figure.add_subplot(rows, columns, index), panel, names)
        if title:
            figure.suptitle(title, wrap=True)
        try:
            figure.savefig(path, dpi=130)
        except OSError as error:
            raise InputError(f"{path}: cannot write the plot: {error.strerror}") from None


def plot_front(fronts: Mapping[str, Sequence["Cost"]], chosen: Mapping[str, "Cost"], path: Path) -> None:
    """Draw each app's trade of latency for energy, and ring the plan that its objective picked."""
    panels = []
    for app, front in fronts.items():
        plans = Series(
            "Pareto front", [1e3 * cost.latency for cost in front], [cost.energy for cost in front]
        )
        marks = (("chosen", 1e3 * chosen[app].latency, chosen[app].energy),) if app in chosen else ()
        panels.append(Panel(app, "Latency (ms)", "Energy (J a request)", (plans,), Style.POINTS, marks=marks))
    plot_panels(panels, path)


def _draw(axes: "Axes", panel: Panel, names: list[str]) -> None:
    categories = list(dict.fromkeys(x for series in panel.series for x in series.x if isinstance(x, str)))
    width = 0.8 / max(len(panel.series), 1)
    for place, series in enumerate(panel.series):
        look = names.index(series.name)
        colour, marker = f"C{look}", _MARKERS[look % len(_MARKERS)]
        x = [categories.index(at) if isinstance(at, str) else at for at in series.x]
        if panel.style is Style.BARS:
            centres = [at - 0.4 + (place + 0.5) * width for at in x]
            axes.bar(centres, series.y, width, yerr=series.spread, color=colour, label=series.name)
        elif panel.style is Style.POINTS:
            axes.errorbar(x, series.y, series.spread, fmt=marker, ms=4, color=colour, label=series.name)
        else:
            axes.plot(
                x, series.y, marker=marker if len(x) <= 20 else "", ms=4, color=colour, label=series.name
            )
            if series.spread is not None:
                low = [y - by for y, by in zip(series.y, series.spread, strict=True)]
                high = [y + by for y, by in zip(series.y, series.spread, strict=True)]
                axes.fill_between(x, low, high, color=colour, alpha=0.15, linewidth=0)
    for place, (name, level) in enumerate(panel.levels):
        axes.axhline(level, color="0.3", linewidth=1, linestyle=("--", ":", "-.")[place % 3], label=name)
    for name, across, up in panel.marks:
        axes.plot(across, up, "o", ms=13, fillstyle="none", color="C3", label=name)
    if categories:
        axes.set_xticks(range(len(categories)), categories)
        axes.set_xlim(-0.6, len(categories) - 0.4)
    _scale(axes, panel)
    axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label, axisbelow=True)
    axes.grid(alpha=0.3)
    labels = axes.get_legend_handles_labels()[1]
    if len(labels) > 1 and labels != categories:
        axes.legend(fontsize="small")


def _scale(axes: "Axes", panel: Panel) -> None:
    from matplotlib.ticker import LogFormatter

    if panel.log_x:
        axes.set_xscale("log")
    if panel.log_y:
        axes.set_yscale("log")
    # The default labels of a log axis are TeX, which is off so that users' names are drawn as they are.
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() == "log":
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(LogFormatter())
