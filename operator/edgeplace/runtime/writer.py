"""Sends writes to the API server."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from edgeplace.kube import Api, ApiError, path_of
from edgeplace.observe.cache import Cache
from edgeplace.plan.writes import Handover, Write
from edgeplace.snapshot.base import Json, Key
from edgeplace.snapshot.kinds import KINDS
from edgeplace.snapshot.ownership import handed_back

_TIMEOUT = 15.0
_HANDOVER_ATTEMPTS = 8


@dataclass(frozen=True)
class Outcome:
    write: Write
    error: ApiError | None = None


class Writer:
    def __init__(self, api: Api, cache: Cache, time_left: Callable[[], float] = lambda: math.inf) -> None:
        """`time_left` is the seconds that a request may take, and 0 unless this replica leads."""
        self._api, self._cache, self._time_left = api, cache, time_left

    def make(self, sequence: Iterable[Write]) -> list[Outcome]:
        """In order, up to the first failure that the rest depend on."""
        outcomes = []
        # Two writes to one object were decided from one version, and the first must not fail the second.
        successors: dict[tuple[str, Key, str], str] = {}
        for write in sequence:
            guard = write.body.get("metadata", {}).get("resourceVersion")
            successor = successors.get((write.kind, write.key, guard))
            try:
                answer = self._send(replace(write, body=_at(write.body, successor)) if successor else write)
                if answer and guard:
                    successors[write.kind, write.key, guard] = answer["metadata"]["resourceVersion"]
                outcomes.append(Outcome(write))
            except ApiError as error:
                outcomes.append(Outcome(write, error))
                if write.gate or error.transient:
                    break
        return outcomes

    def _send(self, write: Write) -> Json | None:
        """The object as it is afterwards."""
        kind = KINDS[write.kind]
        path = path_of(kind, write.key)
        answer: Json
        match write.action:
            case "create":
                answer = self._request("POST", path_of(kind, Key(write.key.namespace, "")), write.body)
            case "delete":
                self._request("DELETE", path, write.body)
                return None
            case "evict":
                self._evict(path, write)
                return None
            case "status":
                answer = self._request("PATCH", f"{path}/status", write.body)
            case "patch":
                _check_readable(write.body, self._cache.unreadable(kind, write.key))
                handover = write.handover
                answer = (
                    self._hand_back(write, handover) if handover else self._request("PATCH", path, write.body)
                )
        # The next pass must see this write, however far behind the watch is.
        self._cache.put(kind, answer)
        return answer

    def _evict(self, path: str, write: Write) -> None:
        eviction = {
            "apiVersion": "policy/v1",
            "kind": "Eviction",
            "metadata": write.key._asdict(),
            "deleteOptions": write.body,
        }
        try:
            self._request("POST", f"{path}/eviction", eviction)
        except ApiError as error:
            # This is how a disruption budget says "not yet". It is no outage, and no refusal.
            raise ApiError(409, str(error)) if error.status == 429 else error from None

    def _hand_back(self, write: Write, handover: Handover) -> Json:
        """A patch owns what it changes, so giving that up takes a second one.

        The record goes with the second, so after a crash between the two the object is released again.
        """
        kind, metadata = KINDS[write.kind], write.body["metadata"]
        path, name = path_of(kind, write.key), handover.annotation
        others = {key: value for key, value in metadata.items() if key != "annotations"}
        live = self._request("PATCH", path, write.body | {"metadata": others})
        self._cache.put(kind, live)
        record = live["metadata"].get("annotations", {}).get(name)
        for _ in range(_HANDOVER_ATTEMPTS):
            entries = handed_back(live["metadata"].get("managedFields", ()), handover.appliers)
            body = {"metadata": metadata | ({"managedFields": entries} if entries else {})}
            try:
                return self._request("PATCH", path, _at(body, live["metadata"]["resourceVersion"]))
            except ApiError as error:
                if error.status != 409:
                    raise
            # The first patch has started a rollout, and its controller is writing the status.
            live = self._request("GET", path)
            if live["metadata"].get("annotations", {}).get(name) != record:
                break
        raise ApiError(409, "the object kept changing while its fields were handed back")

    def _request(self, method: str, path: str, body: Json | None = None) -> Json:
        """The API server is told the timeout too, so that it drops a request that outlasts the Lease."""
        if (seconds := min(self._time_left(), _TIMEOUT)) <= 0:
            raise ApiError(0, "this replica is no longer the leader")
        return self._api.request(method, path, body, {"timeout": f"{math.ceil(seconds * 1000)}ms"}, seconds)


def _at(body: Json, version: str) -> Json:
    return body | {"metadata": body["metadata"] | {"resourceVersion": version}}


def _check_readable(patch: Json, unreadable: Iterable[str]) -> None:
    """A patch that was made from part of a field could drop the rest of it."""
    edited = {f"spec.{field}" for field in patch.get("spec", ())}
    for path in unreadable if edited else ():
        if ".".join(path.split(".")[:2]) in {"spec", *edited}:
            raise ApiError(422, f"edgeplace cannot read its {path}, and so does not edit it")
