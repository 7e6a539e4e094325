"""Sends writes to the API server."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from edgeplace.kube import Api, ApiError, path_of
from edgeplace.observe.cache import Cache
from edgeplace.plan.writes import Write
from edgeplace.snapshot.base import Json, Key
from edgeplace.snapshot.kinds import KINDS


@dataclass(frozen=True)
class Outcome:
    write: Write
    error: ApiError | None = None


class Writer:
    def __init__(self, api: Api, cache: Cache, permitted: Callable[[], bool] = lambda: True) -> None:
        self._api, self._cache, self._permitted = api, cache, permitted

    def make(self, sequence: Iterable[Write]) -> list[Outcome]:
        """In order, up to the first failure that the rest depend on."""
        outcomes = []
        for write in sequence:
            try:
                if not self._permitted():
                    raise ApiError(0, "this replica is no longer the leader")
                self._send(write)
                outcomes.append(Outcome(write))
            except ApiError as error:
                outcomes.append(Outcome(write, error))
                if write.gate or error.transient:
                    break
        return outcomes

    def _send(self, write: Write) -> None:
        kind = KINDS[write.kind]
        path = path_of(kind, write.key)
        answer: Json
        match write.action:
            case "create":
                answer = self._api.request("POST", path_of(kind, Key(write.key.namespace, "")), write.body)
            case "delete":
                self._api.request("DELETE", path, write.body)
                return
            case "evict":
                self._evict(path, write)
                return
            case "status":
                answer = self._api.request("PATCH", f"{path}/status", write.body)
            case "patch":
                answer = self._api.request("PATCH", path, write.body)
        # The next pass must see this write, however far behind the watch is.
        self._cache.put(kind, answer)

    def _evict(self, path: str, write: Write) -> None:
        eviction = {
            "apiVersion": "policy/v1",
            "kind": "Eviction",
            "metadata": write.key._asdict(),
            "deleteOptions": write.body,
        }
        try:
            self._api.request("POST", f"{path}/eviction", eviction)
        except ApiError as error:
            # This is how a disruption budget says "not yet". It is no outage, and no refusal.
            raise ApiError(409, str(error)) if error.status == 429 else error from None
