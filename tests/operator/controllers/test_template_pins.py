"""The warnings about pins that are part of a pod template."""

import copy
import json

import pytest
import yaml
from click.testing import CliRunner

from edgeplace.cli import main
from edgeplace.doctor.cluster import check_pins
from edgeplace.scheduling.template_pins import undone_pin
from tests.support.manifests import ON_LINUX, chain, deployment, node
from tests.support.world import World


def plan(*manifests, output="json"):
    text = yaml.safe_dump_all([node("harbour-1"), *manifests])
    return CliRunner().invoke(main, ["plan", "-f", "-", "-o", output], input=text).stdout


def test_plan_names_the_workloads_that_each_hazard_applies_to():
    services = ["plain", "choosy", {"name": "fixed", "placement": "Fixed"}]
    workloads = deployment("plain"), *(deployment(name, affinity=ON_LINUX) for name in ("choosy", "fixed"))
    warnings = json.loads(plan(*workloads, chain("app", services)))["warnings"]
    assert {each["reason"]: [w["name"] for w in each["workloads"]] for each in warnings} == {
        "RolloutUndo": ["plain", "choosy"],
        "ApplyConflict": ["choosy"],
        "NodesReplaced": ["plain", "choosy"],
    }
    lines = plan(*workloads, chain("app", services), output="table").splitlines()
    assert [f"Warning: {each['message']}" for each in warnings] == [n for n in lines if "Warning" in n]


@pytest.mark.parametrize("spec", [{"mode": "Recommend"}, {"placement": {"mechanism": "Pods"}}], ids=str)
def test_an_app_that_edits_no_template_gets_no_warning(spec):
    assert json.loads(plan(deployment("web"), chain("app", ["web"], **spec)))["warnings"] == []


def test_doctor_warns_once_a_workload_is_pinned():
    world = World(node("harbour-1"), deployment("web", affinity=ON_LINUX), chain("app", ["web"]))
    assert list(check_pins(world.snapshot())) == []
    world.settle()
    undo, conflict, _ = check_pins(world.snapshot())
    assert (undo.level, undo.remedy) == ("warn", "pass --to-revision, or use `placement.mechanism: Pods`")
    assert conflict.message.startswith("default/web: the pin shares")


def revisions(seconds_apart=60):
    """A world, and its Deployment as it was with no pin, with a first, and with a second."""
    world = World(node("harbour-1"), node("harbour-2"), deployment("web"), chain("app", ["web"]))
    found = [copy.deepcopy(world.objects["Deployment", "web"])]
    for _ in range(2):
        ((_, chosen),) = world.settle()
        found.append(copy.deepcopy(world.objects["Deployment", "web"]))
        world.now += seconds_apart
        world.patch("Node", chosen, {"spec": {"unschedulable": True}})
    return world, found


@pytest.mark.parametrize("seconds_apart", [0, 60])
@pytest.mark.parametrize(("revision", "with_annotations"), [(0, True), (1, True), (1, False)])
def test_an_undo_that_changes_only_the_pin_is_noticed(revision, with_annotations, seconds_apart):
    world, found = revisions(seconds_apart)
    before = world.workload("web")
    world.add(found[revision] if with_annotations else found[2] | {"spec": found[revision]["spec"]})
    assert "--to-revision" in undone_pin(before, world.workload("web")).message


@pytest.mark.parametrize("seconds_apart", [0, 60])
def test_neither_a_move_nor_an_undo_to_another_release_is_taken_for_one(seconds_apart):
    world, found = revisions(seconds_apart)
    latest = world.workload("web")
    world.add(found[1])
    assert undone_pin(world.workload("web"), latest) is None
    world.patch("Deployment", "web", {"spec": {"template": {"spec": {"containers": [{"image": "old"}]}}}})
    assert undone_pin(latest, world.workload("web")) is None
