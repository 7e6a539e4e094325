"""The HTML report: one file, with no scripts and nothing to fetch."""

from collections.abc import Iterator, Sequence
from html import escape

from edgeplace.api.quantities import DURATION, POWER
from edgeplace.simulate.charts import Line, clock, event_chart, line_chart
from edgeplace.simulate.outcome import Outcome
from edgeplace.simulate.scenario import EPOCH
from edgeplace.simulate.summary import COLUMNS, describe, summary_rows

_COLOURS = {
    "none": "#8b95a5",
    "scaling-only": "#cc79a7",
    "offload-only": "#56b4e9",
    "dso": "#e69f00",
    "auto": "#00815e",
}
_MOST_CHARTS = 12
"""Of one kind. The JSON has them all."""
_MOST_MOVES = 200

_STYLE = """
body { font: 14px/1.45 system-ui, sans-serif; color: #1f2937; background: #fff }
body { max-width: 1160px; margin: 24px auto; padding: 0 20px }
h1 { font-size: 22px; margin: 0 }
h2 { font-size: 16px; margin: 22px 0 8px }
p { color: #566276; margin: 4px 0 12px }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { padding: 4px 10px; text-align: right; border-bottom: 1px solid #e3e8ef; white-space: nowrap }
th:first-child, td:first-child, .moves th, .moves td { text-align: left }
label { cursor: pointer; font-weight: 600 }
figure { margin: 12px 0 0 }
figcaption { font-weight: 600; overflow-wrap: anywhere }
.wide { overflow-x: auto }
.wide svg { max-width: 100%; height: auto }
.charts { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(440px, 100%), 1fr)) }
.charts { column-gap: 24px }
.chart text { font-size: 11px; fill: #566276; stroke: #fff; stroke-width: 3px; paint-order: stroke }
.grid { stroke: #e3e8ef }
.limit { stroke: #c92a2a; stroke-dasharray: 5 4 }
.line { fill: none; stroke-width: 1.6; stroke-linejoin: round }
.line[data-policy=auto] { stroke-width: 2.4 }
"""


def render(outcomes: Sequence[Outcome]) -> str:
    """The plan and the list of moves are the last policy's."""
    focus = outcomes[-1]
    switches = "".join(
        f'body:has(#{name}:not(:checked)) [data-policy="{name}"] {{ display: none }}\n' for name in _COLOURS
    )
    figures = "".join(
        f"<figure><figcaption>{escape(title)}</figcaption>{svg}</figure>" for title, svg in _charts(outcomes)
    )
    left_out = "".join(f"<p>Left out: {escape(note)}.</p>" for note in focus.scenario.left_out)
    return f"""<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>edgeplace simulation</title><style>{_STYLE}{switches}</style>
<h1>edgeplace simulation</h1><p>{escape(describe(focus.scenario))}.</p>
{_comparison(outcomes)}{left_out}
<div class="charts">{figures}</div>
{_picture(focus)}
{_moves(focus)}
<p>Every figure is simulated. Edge sites is all that a meter at each would show: idle, work, links and other
load. Dark is the time that sites spent with an empty battery, and drew nothing. Untick a policy to hide it
from the charts.</p>
</html>
"""


def _comparison(outcomes: Sequence[Outcome]) -> str:
    rows = []
    for policy, *cells in summary_rows(outcomes):
        colour = _COLOURS[policy]
        box = f'<input type="checkbox" id="{policy}" style="accent-color: {colour}" checked>'
        rows.append([f"<label>{box} {policy}</label>", *map(escape, cells)])
    return _table(COLUMNS, rows, "wide")


def _charts(outcomes: Sequence[Outcome]) -> Iterator[tuple[str, str]]:
    scenario = outcomes[0].scenario
    snapshot, duration = scenario.declared.snapshot, scenario.duration

    def lines(figure: str, name: object) -> list[Line]:
        return [Line(o.policy, _COLOURS[o.policy], o.times, o.series[figure][str(name)]) for o in outcomes]

    def percent(value: float) -> str:
        return f"{value * 100:.3g}%"

    def span(value: float) -> str:
        return DURATION.format(value, 3) if value else "0"

    apps = list(snapshot.apps.items())[:_MOST_CHARTS]
    for name, plant in list(scenario.plants.items())[:_MOST_CHARTS]:
        reserve = ("reserve", plant.reserve)
        yield f"Battery at {name}", line_chart(lines("charge", name), duration, percent, reserve, pick=min)
    for key, app in apps:
        deadline = app.spec.deadline
        limit, top = (("deadline", deadline), 2 * deadline) if deadline else (None, None)
        yield f"p99 latency of {key}", line_chart(lines("p99LatencySeconds", key), duration, span, limit, top)
    yield "Cost so far", line_chart(lines("cost", "total"), duration, "{:.3g}".format)
    events = [
        (
            o.policy,
            _COLOURS[o.policy],
            [(m.time - EPOCH, f"{m.service} to {', '.join(m.to)}") for _, m in o.moves],
        )
        for o in outcomes
    ]
    yield "Moves", event_chart(events, duration)

    # Those on a battery come first, since only so many are shown.
    sites = dict.fromkeys((*scenario.plants, *scenario.declared.topology.site_names))
    for name in list(sites)[:_MOST_CHARTS]:
        yield f"Whole draw of {name}", line_chart(lines("sitePowerWatts", name), duration, POWER.format)
    for key, budget in list(snapshot.budgets.items())[:_MOST_CHARTS]:
        allowed = ("budget", budget.spec.average_power)
        chart = line_chart(lines("budgetAverageWatts", key), duration, POWER.format, allowed)
        yield f"Average power under {key}", chart
    for key, _ in apps:
        yield f"Power of {key}, above idle", line_chart(lines("powerWatts", key), duration, POWER.format)
        if any(any(line.values) for line in lines("lostShare", key)):
            yield f"Requests that {key} lost", line_chart(lines("lostShare", key), duration, percent)
    for node in list(outcomes[0].series["frequencyRatio"])[:_MOST_CHARTS]:
        yield f"Frequency of {node}", line_chart(lines("frequencyRatio", node), duration, percent)
    for name in list(scenario.plants)[:1]:
        sun = Line("harvest", "#b8860b", outcomes[0].times, outcomes[0].series["harvestWatts"][name])
        yield f"Harvest at {name}", line_chart([sun], duration, POWER.format)


def _picture(outcome: Outcome) -> str:
    if outcome.picture is None:
        return ""
    time, svg = outcome.picture
    return f'<h2>The plan of {outcome.policy} on {clock(time)}</h2><div class="wide">{svg}</div>'


def _moves(outcome: Outcome) -> str:
    rows = [
        [
            escape(cell)
            for cell in (
                clock(m.time - EPOCH),
                f"{app}: {m.service}",
                ", ".join(m.origin),
                ", ".join(m.to),
                m.reason,
            )
        ]
        for app, m in outcome.moves[:_MOST_MOVES]
    ]
    table = _table(("When", "Service", "From", "To", "Why"), rows, "wide moves") if rows else "<p>None.</p>"
    more = f"<p>And {len(outcome.moves) - len(rows)} more.</p>" if len(outcome.moves) > len(rows) else ""
    return f"<h2>The moves of {outcome.policy}</h2>{table}{more}"


def _table(columns: Sequence[str], rows: Sequence[Sequence[str]], classes: str) -> str:
    """The cells are HTML already."""
    head = "".join(f"<th>{column}</th>" for column in columns)
    body = "".join(f"<tr>{''.join(f'<td>{cell}</td>' for cell in row)}</tr>" for row in rows)
    return f'<div class="{classes}"><table><tr>{head}</tr>{body}</table></div>'
