import pytest

from edgeplace.api.status import AppGraphStatus
from edgeplace.kube import ApiError
from edgeplace.observe.cache import Cache
from edgeplace.plan.writes import Handover, Write, finalizer_writes, status_writes
from edgeplace.runtime.writer import Writer
from edgeplace.snapshot.base import Key
from edgeplace.snapshot.kinds import KINDS
from edgeplace.snapshot.resources import AppGraph
from tests.support.api import OneObject, at_version
from tests.support.manifests import chain, deployment

WEB, NOTE = Key("default", "web"), "edgeplace.dev/placement"


def patch(gate=True, **spec):
    return Write("patch", "Deployment", WEB, {"spec": spec or {"paused": True}}, gate=gate)


def statuses(outcomes):
    return [outcome.error.status if outcome.error else 200 for outcome in outcomes]


@pytest.mark.parametrize(
    ("gate", "status", "expected"), [(True, 403, [403]), (False, 403, [403, 200]), (False, 503, [503])]
)
def test_a_failure_stops_the_writes_that_depend_on_it_and_an_outage_stops_all(gate, status, expected):
    api = OneObject(deployment("web", "default"))
    api.errors = [ApiError(status, "no")]
    assert statuses(Writer(api, Cache()).make([patch(gate), patch()])) == expected


def test_the_cache_has_a_write_before_any_watch_tells_of_it():
    changes = []
    Writer(OneObject(deployment("web", "default")), Cache(changes.append)).make([patch()])
    assert changes[0].after.paused


def test_a_write_gets_only_the_time_that_the_lease_has_left():
    api, left = OneObject(deployment("web", "default")), iter((4.0, 0.0))
    assert statuses(Writer(api, Cache(), lambda: next(left)).make([patch(), patch()])) == [200, 0]
    assert api.requests == [("PATCH", {"timeout": "4000ms"}, 4.0)]


def test_a_status_is_refused_after_anothers_write_but_not_after_its_own_finalizer():
    api = OneObject(chain("app", ["web"], "default"))
    app = AppGraph.model_validate(api.object)
    writes = [*finalizer_writes(app, wanted=True), *status_writes(app, AppGraphStatus(observed_generation=1))]
    assert statuses(Writer(api, Cache()).make(writes)) == [200, 200]
    assert statuses(Writer(api, Cache()).make(writes[1:])) == [409]


def test_a_field_that_was_read_only_in_part_is_not_written():
    api, cache = OneObject(deployment("web", "default", tolerations="odd")), Cache()
    cache.put(KINDS["Deployment"], api.object)
    writes = [patch(gate=False, template={"spec": {}}), patch()]
    assert statuses(Writer(api, cache).make(writes)) == [422, 200]


def unpinning():
    owners = [
        {"manager": "helm", "operation": "Apply", "fieldsV1": {"f:spec": {"f:replicas": {}}}},
        {"manager": "edgeplace", "operation": "Update", "fieldsV1": {"f:spec": {"f:paused": {}}}},
    ]
    web = deployment("web", "default")
    web["metadata"] |= {"annotations": {NOTE: "{}"}, "managedFields": owners}
    body = at_version({"spec": {"paused": False}}, 1)
    body["metadata"]["annotations"] = {NOTE: None}
    handover = Handover(NOTE, {"spec.paused": ("helm",)})
    return OneObject(web), Write("patch", "Deployment", WEB, body, handover=handover)


def test_fields_are_handed_back_though_the_object_changes_between_the_two_patches():
    api, write = unpinning()
    api.errors = [None, ApiError(409, "its status was written")]
    assert statuses(Writer(api, Cache()).make([write])) == [200]
    (owner,) = api.object["metadata"]["managedFields"]
    assert (owner["manager"], set(owner["fieldsV1"]["f:spec"])) == ("helm", {"f:replicas", "f:paused"})
    assert api.object["metadata"]["annotations"] == {}


def test_the_record_stays_until_the_fields_are_handed_back():
    api, write = unpinning()
    api.errors = [None, ApiError(0, "no answer")]
    assert statuses(Writer(api, Cache()).make([write])) == [0]
    assert NOTE in api.object["metadata"]["annotations"]
