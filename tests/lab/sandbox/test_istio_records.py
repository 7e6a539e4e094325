"""The istiod stand-in is held to what the real istiod was recorded to do. `make test-istio` checks those."""

import pytest

from edgeplace_lab.sandbox.daemon.mesh import validation, xds
from edgeplace_lab.sandbox.daemon.mesh.callers import Destination
from edgeplace_lab.sandbox.daemon.mesh.registry import Registry
from edgeplace_lab.sandbox.manifest import key_of
from tests.istio import records
from tests.istio.cases import CALLERS, CASES, NODES, PODS, SERVICES

RECORDS = records.read()


def stand_in(case, caller):
    registry = Registry(
        *({key_of(each): each for each in objects} for objects in (NODES, PODS, SERVICES)),
        rules=[each for each in case.objects if each["kind"] == "DestinationRule"],
        virtual_services=[each for each in case.objects if each["kind"] == "VirtualService"],
    )
    destination = Destination(caller, "shop", case.service)
    route = registry.route(destination)
    found = {"clusters": [], "endpoints": [], "routes": []}
    for (kind, _), resources in xds.resources({destination: route} if route else {}, 8080).items():
        found[kind] += records.plain(resources)
    routes = found["routes"][0]["virtual_hosts"][0]["routes"]
    return records.summary(routes[0] if routes else None, found["clusters"], found["endpoints"])


def test_every_case_has_a_record():
    assert RECORDS.keys() == CASES.keys(), "run `make test-istio RECORD=1`"


@pytest.mark.parametrize("name", CASES)
def test_the_stand_in_does_what_istiod_did(name):
    case, record = CASES[name], RECORDS[name]
    problems = [problem for manifest in case.objects for problem in validation.problems(manifest)]
    if "refused" in record:
        assert problems
        assert [problem for problem in problems if problem not in record["refused"]] == []
    else:
        assert problems == []
        assert {label: stand_in(case, caller) for label, caller in CALLERS.items()} == record
