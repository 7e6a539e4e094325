"""Charts over a run's time, as SVG."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from html import escape

from edgeplace_solvers.online.forecast import DAY

_WIDTH, _HEIGHT, _LEFT, _RIGHT, _TOP, _BOTTOM = 560, 190, 58, 14, 16, 24
_MOST_POINTS = 400
_TICKS = (60, 300, 900, 3600, 3 * 3600, 6 * 3600, DAY, 2 * DAY, 7 * DAY, 30 * DAY, 60 * DAY)


@dataclass(frozen=True)
class Line:
    name: str
    colour: str
    times: Sequence[float]
    values: Sequence[float | None]
    """None leaves a gap."""


def clock(seconds: float) -> str:
    return f"day {seconds // DAY + 1:.0f}, {_time_of_day(seconds)}"


def line_chart(
    lines: Sequence[Line],
    duration: float,
    show: Callable[[float], str],
    limit: tuple[str, float] | None = None,
    top: float | None = None,
    pick: Callable[[list[float]], float] = max,
) -> str:
    """Values past `top` are drawn at it. Where points are too dense to draw, `pick` takes one of them."""
    highest = max((value for line in lines for value in line.values if value is not None), default=0.0)
    highest = max(highest if top is None else min(highest, top), limit[1] if limit else 0.0) or 1.0
    step = _round_step(highest / 5)
    ceiling = math.ceil(round(highest / step, 6)) * step

    def y(value: float) -> float:
        return _HEIGHT - _BOTTOM - min(value / ceiling, 1.0) * (_HEIGHT - _TOP - _BOTTOM)

    parts = []
    for level in (step * i for i in range(round(ceiling / step) + 1)):
        parts += [_rule("grid", y(level)), _text(show(level), _LEFT - 6, y(level) + 4, "end")]
    for line in lines:
        path, pen = "", "M"
        for time, value in _thinned(line, duration, pick):
            path += "" if value is None else f"{pen}{_x(time, duration):.1f} {y(value):.1f}"
            pen = "M" if value is None else "L"
        parts.append(
            f'<path class="line" data-policy="{escape(line.name)}" stroke="{line.colour}" d="{path}">'
            f"<title>{escape(line.name)}</title></path>"
        )
    if limit:
        parts += [
            _rule("limit", y(limit[1])),
            _text(f"{limit[0]} {show(limit[1])}", _WIDTH - _RIGHT, y(limit[1]) - 4, "end"),
        ]
    return _frame(parts, duration)


def event_chart(rows: Sequence[tuple[str, str, Sequence[tuple[float, str]]]], duration: float) -> str:
    """Each row is a name, a colour, and events with their times and descriptions."""
    parts, pitch = [], (_HEIGHT - _TOP - _BOTTOM) / max(len(rows), 1)
    for i, (name, colour, events) in enumerate(rows):
        y = _TOP + pitch * (i + 0.5)
        parts += [_rule("grid", y), _text(name, _LEFT, y - 7, "start")]
        parts += [
            f'<circle data-policy="{escape(name)}" cx="{_x(time, duration):.1f}" cy="{y:.1f}" r="4" '
            f'fill="{colour}"><title>{clock(time)}: {escape(what)}</title></circle>'
            for time, what in events[:_MOST_POINTS]
        ]
    return _frame(parts, duration)


def _frame(parts: list[str], duration: float) -> str:
    tick = next((tick for tick in _TICKS if duration / tick <= 8), _TICKS[-1])
    for time in (tick * i for i in range(int(duration // tick) + 1)):
        label = f"day {time // DAY + 1:.0f}" if time % DAY == 0 and duration > DAY else _time_of_day(time)
        parts.append(_text(label, _x(time, duration), _HEIGHT - 6, "end" if time == duration else "middle"))
    return f'<svg class="chart" role="img" viewBox="0 0 {_WIDTH} {_HEIGHT}">{"".join(parts)}</svg>'


def _thinned(
    line: Line, duration: float, pick: Callable[[list[float]], float]
) -> list[tuple[float, float | None]]:
    buckets: dict[int, list[tuple[float, float | None]]] = {}
    for time, value in zip(line.times, line.values, strict=True):
        buckets.setdefault(int(time / duration * _MOST_POINTS), []).append((time, value))
    known = ((points[-1][0], [v for _, v in points if v is not None]) for points in buckets.values())
    return [(time, pick(values) if values else None) for time, values in known]


def _round_step(least: float) -> float:
    power = 10.0 ** math.floor(math.log10(least))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least * (1 - 1e-9))


def _time_of_day(seconds: float) -> str:
    return f"{seconds % DAY // 3600:02.0f}:{seconds % 3600 // 60:02.0f}"


def _x(time: float, duration: float) -> float:
    return _LEFT + time / duration * (_WIDTH - _LEFT - _RIGHT)


def _rule(kind: str, y: float) -> str:
    return f'<path class="{kind}" d="M{_LEFT} {y:.1f}H{_WIDTH - _RIGHT}"/>'


def _text(text: str, x: float, y: float, anchor: str) -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(text)}</text>'
