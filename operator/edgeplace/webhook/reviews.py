"""Answers an AdmissionReview. Whatever goes wrong, the object is allowed."""

import base64
import json
import logging
from collections.abc import Callable
from typing import Literal

from edgeplace.snapshot.base import Json
from edgeplace.webhook.registration import PROBE

log = logging.getLogger(__name__)

Result = Literal["placed", "unchanged", "probe", "unready", "unreadable", "error", "malformed"]
PatchFor = Callable[[Json, str, str, bool], list[Json]]
"""From a pod, its namespace, the request's uid and whether it is a dry run, to a JSON Patch."""

READY, UNREADY = "ready", "unready"
"""The answers to a probe."""


class MalformedReviewError(Exception):
    pass


class Reviewer:
    def __init__(self, patch_for: PatchFor, ready: Callable[[], bool]) -> None:
        self._patch_for, self._ready = patch_for, ready
        self._last_complaint = ""

    def answer(self, body: bytes) -> tuple[bytes, Result]:
        request = _request_of(body)
        try:
            patch, result = self._decide(request)
            response = _response(request["uid"], patch)
        except Exception as error:
            result = "unreadable" if isinstance(error, ValueError) else "error"
            response = _response(request["uid"], [])
            # A ReplicaSet sends the same pod many times over.
            if self._last_complaint != (complaint := repr(error)[:500]):
                self._last_complaint = complaint
                fields = {"namespace": str(request.get("namespace"))[:63], "cause": complaint}
                log.warning("a pod was admitted unchanged", exc_info=result == "error", extra=fields)
        return response, result

    def _decide(self, request: Json) -> tuple[list[Json], Result]:
        subject, dry_run = request.get("object"), request.get("dryRun") is True
        if not (isinstance(subject, dict) and isinstance(metadata := subject.get("metadata"), dict)):
            raise ValueError("the review holds no object")
        if dry_run and PROBE in (metadata.get("labels") or ()):
            marked = (metadata.get("annotations") or {}) | {PROBE: READY if self._ready() else UNREADY}
            return [{"op": "add", "path": "/metadata/annotations", "value": marked}], "probe"
        creates_pod = request.get("operation") == "CREATE" and request.get("kind", {}).get("kind") == "Pod"
        if not creates_pod:
            return [], "unchanged"
        if not self._ready():
            return [], "unready"
        patch = self._patch_for(subject, request.get("namespace", ""), request["uid"], dry_run)
        return patch, "placed" if patch else "unchanged"


def _request_of(body: bytes) -> Json:
    try:
        review = json.loads(body)
    except (ValueError, RecursionError) as error:
        raise MalformedReviewError(f"the body is not JSON: {error}") from None
    request = review.get("request") if isinstance(review, dict) else None
    if not (isinstance(request, dict) and isinstance(request.get("uid"), str)):
        raise MalformedReviewError("expected an AdmissionReview with request.uid")
    return request


def _response(uid: str, patch: list[Json]) -> bytes:
    response: Json = {"uid": uid, "allowed": True}
    if patch:
        response |= {"patchType": "JSONPatch", "patch": base64.b64encode(json.dumps(patch).encode()).decode()}
    review = {"apiVersion": "admission.k8s.io/v1", "kind": "AdmissionReview", "response": response}
    return json.dumps(review).encode()
