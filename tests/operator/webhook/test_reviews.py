import base64
import json

import pytest

from edgeplace.webhook.registration import PROBE
from edgeplace.webhook.reviews import MalformedReviewError, Reviewer
from tests.support.webhook import review

POD = {"metadata": {"generateName": "api-"}, "spec": {}}
PROBED = {"metadata": {"labels": {PROBE: "true"}, "annotations": {"mine": "kept"}}}
PATCH = [{"op": "add", "path": "/spec/affinity", "value": {}}]


def answer(body, patch_for=lambda *_: PATCH, ready=True):
    """The patch and the result. Every answer allows the object."""
    text, result = Reviewer(patch_for, lambda: ready).answer(body)
    response = json.loads(text)["response"]
    assert (response["allowed"], response["uid"]) == (True, "review-1")
    return json.loads(base64.b64decode(response["patch"])) if "patch" in response else None, result


def test_the_admitter_is_given_the_request_and_its_patch_is_sent():
    asked = []
    assert answer(review(POD, dryRun=True), lambda *given: asked.append(given) or PATCH) == (PATCH, "placed")
    assert asked == [(POD, "shop", "review-1", True)]


def test_a_pod_is_left_alone_until_the_cluster_has_been_read():
    assert answer(review(POD), ready=False) == (None, "unready")


@pytest.mark.parametrize("request_", [{"operation": "UPDATE"}, {"kind": {"kind": "AppGraph"}}])
def test_only_the_creation_of_a_pod_is_patched(request_):
    assert answer(review(POD, **request_)) == (None, "unchanged")


@pytest.mark.parametrize(("error", "result"), [(ValueError, "unreadable"), (KeyError, "error")])
def test_whatever_the_admitter_raises_the_pod_is_allowed(error, result):
    def fail(*_):
        raise error("no")

    assert answer(review(POD), fail) == (None, result)


@pytest.mark.parametrize("subject", [None, [], {"metadata": 3}])
def test_a_review_of_nothing_readable_is_allowed(subject):
    assert answer(review(subject)) == (None, "unreadable")


@pytest.mark.parametrize(("ready", "mark"), [(True, "ready"), (False, "unready")])
def test_a_probe_is_marked(ready, mark):
    (operation,), result = answer(review(PROBED, dryRun=True), ready=ready)
    assert (operation["value"], result) == ({"mine": "kept", PROBE: mark}, "probe")


def test_nothing_that_is_stored_is_marked():
    assert answer(review(PROBED, operation="UPDATE")) == (None, "unchanged")


@pytest.mark.parametrize(
    "body", [b"", b"\xff", b"[]", b'{"request": 1}', b'{"request": {"uid": 1}}', b"[" * 100_000], ids=len
)
def test_what_is_no_review_is_refused(body):
    with pytest.raises(MalformedReviewError):
        answer(body)
