from xml.etree import ElementTree

from edgeplace.controllers.loop import decide
from edgeplace.plan.settings import Settings
from edgeplace.plan.solving import solve_now
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.views.drawing import draw_plan
from tests.support import manifests

SVG = "{http://www.w3.org/2000/svg}"


def drawn(*objects):
    plan = decide(Snapshot.of(objects), Settings(paced=False), solve_now)
    return ElementTree.fromstring(draw_plan(plan))


def heights(svg):
    return {text.text: float(text.get("y")) for text in svg.iter(f"{SVG}text")}


def test_a_service_is_drawn_in_the_lane_of_its_site():
    svg = drawn(
        manifests.node("harbour-1"),
        manifests.node("ridge-1"),
        manifests.deployment("near", "default"),
        manifests.deployment("far", "default", nodeSelector={"topology.kubernetes.io/zone": "ridge"}),
        manifests.chain("app", ["near", "far"], "default", size="1M"),
    )
    y = heights(svg)
    assert y["harbour"] <= y["users"] < y["ridge"] <= y["far"]
    assert sum(path.get("stroke-dasharray") == "6 4" for path in svg.find(f"{SVG}g").iter(f"{SVG}path")) == 1


def test_users_text_stays_text():
    name = "<script>&\x01"
    svg = drawn(
        manifests.node(name, "harbour"),
        manifests.deployment("web", "default"),
        manifests.chain(name, ["web"], "default"),
        manifests.chain("lost", ["missing"], "default"),
    )
    assert {element.tag.removeprefix(SVG) for element in svg.iter()} == {
        "svg",
        "title",
        "g",
        "rect",
        "text",
        "path",
    }
    assert "default/<script>& " in heights(svg)
    assert any(text.startswith("Cannot be placed") for text in heights(svg))
