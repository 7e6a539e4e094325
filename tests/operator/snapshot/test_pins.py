import pytest

from edgeplace.snapshot.pins import Pin, PinRecord
from edgeplace.snapshot.pods import PREFERRED, REQUIRED

HERE = {"key": "kubernetes.io/hostname", "operator": "In", "values": ["a"]}
ARM = {"key": "kubernetes.io/arch", "operator": "In", "values": ["arm64"]}
BY_NAME = {"matchFields": [{"key": "metadata.name", "operator": "In", "values": ["b"]}]}
PIN = Pin(
    nodes=("a",),
    required=HERE,
    preferred={"weight": 100, "preference": {"matchExpressions": [HERE]}},
    spread={"maxSkew": 1},
)


def requiring(*terms):
    return {"affinity": {"nodeAffinity": {REQUIRED: {"nodeSelectorTerms": list(terms)}}}}


RULES = [
    {},
    {"affinity": {}},
    requiring({"matchExpressions": [ARM]}, BY_NAME),
    requiring({"matchExpressions": [HERE, ARM]}),
    requiring({}, {"matchExpressions": [ARM]}),
    {"affinity": {"nodeAffinity": {PREFERRED: [{"weight": 1, "preference": {"matchExpressions": [ARM]}}]}}},
    {"affinity": {"podAntiAffinity": {REQUIRED: [{"labelSelector": {}, "topologyKey": "rack"}]}}},
    {"topologySpreadConstraints": [{"maxSkew": 2, "labelSelector": {}}]},
]


def record(original):
    return PinRecord(app="app", pin=PIN, original=original, written_at=0)


@pytest.mark.parametrize("rules", RULES)
def test_a_pin_comes_out_exactly_whether_or_not_it_is_still_there(rules):
    assert record(rules).users_part(PIN.add_to(rules)) == rules
    assert record(rules).users_part(rules) == rules


def test_the_pin_narrows_every_term_of_the_users():
    pinned = PIN.add_to(requiring({"matchExpressions": [ARM]}, BY_NAME, {}))
    terms = pinned["affinity"]["nodeAffinity"][REQUIRED]["nodeSelectorTerms"]
    assert terms == [{"matchExpressions": [ARM, HERE]}, BY_NAME | {"matchExpressions": [HERE]}, {}]


@pytest.mark.parametrize("edited", RULES[2:4] + RULES[5:])
def test_an_edit_made_under_the_pin_is_kept(edited):
    assert record({}).users_part(PIN.add_to(edited)) == edited


def test_a_reapply_that_replaces_only_the_required_terms_is_kept():
    rules = PIN.add_to({})
    theirs = requiring({"matchExpressions": [ARM]})
    rules["affinity"]["nodeAffinity"] |= theirs["affinity"]["nodeAffinity"]
    assert record({}).users_part(rules) == theirs
