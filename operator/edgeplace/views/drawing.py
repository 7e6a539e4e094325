"""A plan as a picture: a lane for each site, and each app's graph running left to right across them.

The SVG has no ids, styles or scripts, so any number of them can be pasted into one HTML page.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from xml.etree.ElementTree import Element, SubElement, tostring

from edgeplace.api.quantities import ENERGY, POWER, SIZE
from edgeplace.controllers.appgraph.reconcile import AppPlan
from edgeplace.controllers.appgraph.status.decision import Decision, reported_latency
from edgeplace.controllers.loop import Plan
from edgeplace.explain.document import obstacle_to
from edgeplace.views.lanes import Card, Lane, Wire, lanes_of, wires_of
from edgeplace.views.plan import beside_deadline

_INK, _MUTED, _RULE, _WIRE, _CRITICAL, _SERVICE = (
    "#1f2937",
    "#64748b",
    "#dbe2ea",
    "#94a3b8",
    "#d9480f",
    "#2563eb",
)
_LANE_FILL = {"edge": "#f5f7fa", "on battery": "#fdf8e7", "cloud": "#edf4fe", "no nodes": "white"}
_MARGIN, _TITLE, _LEGEND, _LANE_LABEL, _LANE_PAD, _LANE_GAP = 20, 54, 34, 120, 8, 8
_CARD_WIDTH, _CARD_HEIGHT, _COLUMN, _ROW = 156, 44, 236, 62
_LEAST_WIDTH = 720
_NAME_ROOM = 220
"""Letters times points that fit across a card, in the widest of the usual fonts."""
_LONGEST_NAME, _LONGEST_DETAIL, _LONGEST_SITE, _LONGEST_NOTE = 23, 27, 12, 100

Point = tuple[float, float]


@dataclass(frozen=True)
class _Panel:
    group: Element
    width: int
    height: int


def draw_plan(plan: Plan) -> str:
    panels = [_panel(app) for app in plan.apps if app.graph.deleted is None]
    width = max([_LEAST_WIDTH, *(panel.width for panel in panels)]) + 2 * _MARGIN
    height = sum(panel.height + _MARGIN for panel in panels) + _MARGIN + _LEGEND
    svg = Element("svg", xmlns="http://www.w3.org/2000/svg", role="img", viewBox=f"0 0 {width} {height}")
    svg.attrib |= {"width": str(width), "height": str(height), "font-family": "system-ui, sans-serif"}
    _add(svg, "title", "Each app's graph on its sites")
    _add(svg, "rect", width=width, height=height, fill="white")
    top = _MARGIN
    for panel in panels:
        panel.group.set("transform", f"translate({_MARGIN} {top})")
        svg.append(panel.group)
        top += panel.height + _MARGIN
    _legend(svg, top + 8)
    return tostring(svg, encoding="unicode") + "\n"


def _panel(app: AppPlan) -> _Panel:
    group = Element("g")
    _add(group, "text", str(app.graph.key), y=18, font_size=18, font_weight=600, fill=_INK)
    if app.decision is None:
        note = f"Cannot be placed: {obstacle_to(app)}"
        _add(group, "text", _shortened(note, _LONGEST_NOTE), y=39, font_size=13, fill=_CRITICAL)
        return _Panel(group, _LEAST_WIDTH, _TITLE)
    _add(group, "text", _summary(app, app.decision), y=39, font_size=13, fill=_MUTED)

    lanes = lanes_of(app.decision)
    last_column = max(card.column for lane in lanes for card in lane.cards)
    width = max(_LANE_LABEL + last_column * _COLUMN + _CARD_WIDTH + _MARGIN, _LEAST_WIDTH)
    corners: dict[Card, Point] = {}
    top = _TITLE
    for lane in lanes:
        top += _lane(group, lane, top, width, corners) + _LANE_GAP

    # The critical path is drawn last, and so over the other wires.
    wires = sorted(wires_of(app.decision, lanes), key=lambda wire: wire.critical)
    for wire in wires:
        _wire(group, wire, corners[wire.tail], corners[wire.head])
    for wire in wires:
        _wire_label(group, wire, corners[wire.tail], corners[wire.head])
    for card, corner in corners.items():
        _card(group, card, corner)
    return _Panel(group, width, top - _LANE_GAP)


def _summary(app: AppPlan, decision: Decision) -> str:
    spec, cost = app.graph.spec, decision.cost
    return (
        f"{spec.pattern} · {spec.placement.algorithm}, {spec.placement.objective} · modelled "
        f"{beside_deadline(reported_latency(cost), spec.deadline, 4)} "
        f"and {ENERGY.format(cost.energy, 3)} a request, {POWER.format(cost.power, 3)} above idle"
    )


def _lane(group: Element, lane: Lane, top: int, width: int, corners: dict[Card, Point]) -> int:
    """Draws the lane, enters its cards in `corners`, and returns its height."""
    depths = Counter(card.column for card in lane.cards)
    rows = max(depths.values())
    height = rows * _ROW + 2 * _LANE_PAD
    _add(group, "rect", y=top, width=width, height=height, rx=10, fill=_LANE_FILL[lane.kind], stroke=_RULE)
    name = _shortened(lane.site, _LONGEST_SITE)
    _add(group, "text", name, x=14, y=top + 26, font_size=14, font_weight=600, fill=_INK)
    _add(group, "text", lane.kind, x=14, y=top + 43, font_size=11, fill=_MUTED)
    # Cards keep to whole rows, so that the gaps between rows stay free for long wires.
    next_row = {column: (rows - depth) // 2 for column, depth in depths.items()}
    for card in lane.cards:
        y = top + _LANE_PAD + next_row[card.column] * _ROW + (_ROW - _CARD_HEIGHT) / 2
        corners[card] = (_LANE_LABEL + card.column * _COLUMN, y)
        next_row[card.column] += 1
    return height


def _card(group: Element, card: Card, corner: Point) -> None:
    x, y = corner
    shape = _add(group, "g")
    _add(shape, "title", f"{card.name}: {card.detail}")
    fill, ink, muted = ("white", _INK, _MUTED) if card.nodes else (_INK, "white", _RULE)
    outline = _INK if not card.nodes else _CRITICAL if card.critical else _SERVICE
    size = {"width": _CARD_WIDTH, "height": _CARD_HEIGHT, "rx": 7 if card.nodes else _CARD_HEIGHT / 2}
    _add(shape, "rect", x=x, y=y, fill=fill, stroke=outline, stroke_width=1.5, **size)
    centred = {"x": x + _CARD_WIDTH / 2, "text_anchor": "middle"}
    name = _shortened(card.name, _LONGEST_NAME)
    points = min(12.0, round(_NAME_ROOM / len(name), 1))
    _add(shape, "text", name, y=y + 19, font_size=points, font_weight=600, fill=ink, **centred)
    _add(
        shape, "text", _shortened(card.detail, _LONGEST_DETAIL), y=y + 34, font_size=10, fill=muted, **centred
    )


def _ports(tail: Point, head: Point) -> tuple[Point, Point]:
    return (tail[0] + _CARD_WIDTH, tail[1] + _CARD_HEIGHT / 2), (head[0], head[1] + _CARD_HEIGHT / 2)


def _course(tail: Point, head: Point) -> Iterator[Point]:
    """A wire that skips columns runs in the gap beside its tail's row, where no card is."""
    start, end = _ports(tail, head)
    yield start
    if head[0] - tail[0] > _COLUMN:
        gutter = start[1] + (_ROW / 2 if end[1] >= start[1] else -_ROW / 2)
        yield tail[0] + _COLUMN, gutter
        yield head[0] - _COLUMN + _CARD_WIDTH, gutter
    yield end[0] - 7, end[1]


def _wire(group: Element, wire: Wire, tail: Point, head: Point) -> None:
    (x, y), *rest = _course(tail, head)
    path = f"M{x:g} {y:g}"
    for to_x, to_y in rest:
        bend = (x + to_x) / 2
        path += f"C{bend:g} {y:g} {bend:g} {to_y:g} {to_x:g} {to_y:g}"
        x, y = to_x, to_y
    colour = _CRITICAL if wire.critical else _WIRE
    weight = 1.4 if wire.percent is None else 0.6 + wire.percent / 50
    line = _add(group, "path", d=path, fill="none", stroke=colour, stroke_width=weight + 0.6 * wire.critical)
    if wire.tail.site != wire.head.site:
        line.set("stroke-dasharray", "6 4")
    _add(line, "title", f"{wire.tail.name} to {wire.head.name}: {SIZE.format(wire.size, 3)} bytes")
    _add(group, "path", d=f"M{x + 7:g} {y:g}l-8 -4v8z", fill=colour)


def _wire_label(group: Element, wire: Wire, tail: Point, head: Point) -> None:
    if not (label := wire.label):
        return
    start, end = list(_course(tail, head))[-2:]
    # Wires that cross in the middle are still apart a little before it.
    along = 0.5 if wire.percent is None else 0.35
    x = start[0] + (end[0] - start[0]) * along * (1.5 - 1.5 * along + along**2)
    y = start[1] + (end[1] - start[1]) * along**2 * (3 - 2 * along)
    half = 3.2 * len(label) + 4
    _add(group, "rect", x=x - half, y=y - 8, width=2 * half, height=16, rx=8, fill="white", stroke=_RULE)
    colour = _CRITICAL if wire.critical else _MUTED
    _add(group, "text", label, x=x, y=y + 3.5, font_size=10, text_anchor="middle", fill=colour)


def _legend(svg: Element, y: int) -> None:
    keys = (
        ("critical path", _CRITICAL, "none"),
        ("within a site", _WIRE, "none"),
        ("between sites", _WIRE, "6 4"),
    )
    for i, (text, colour, dashes) in enumerate(keys):
        x = _MARGIN + 140 * i
        _add(svg, "path", d=f"M{x} {y}h26", stroke=colour, stroke_width=2, stroke_dasharray=dashes)
        _add(svg, "text", text, x=x + 34, y=y + 4, font_size=11, fill=_MUTED)
    _add(
        svg,
        "text",
        "%: routed share of a site's requests",
        x=_MARGIN + 430,
        y=y + 4,
        font_size=11,
        fill=_MUTED,
    )


def _add(parent: Element, tag: str, text: str | None = None, /, **attributes: object) -> Element:
    """ElementTree escapes the text, which may be a user's. XML cannot hold control characters at all."""
    values = {
        k.replace("_", "-"): f"{v:g}" if isinstance(v, float) else str(v) for k, v in attributes.items()
    }
    element = SubElement(parent, tag, values)
    element.text = text and "".join(letter if letter.isprintable() else " " for letter in text)
    return element


def _shortened(text: str, limit: int) -> str:
    return text if len(text) <= limit else f"{text[: limit - 1]}…"
