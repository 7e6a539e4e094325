"""Kubernetes Events, for `kubectl describe`."""

import logging
import queue
import threading
import time
from collections import OrderedDict
from contextlib import suppress

from edgeplace.api.readouts import format_time
from edgeplace.kube import Api, ApiError
from edgeplace.plan.writes import Event
from edgeplace.snapshot.base import Json
from edgeplace.snapshot.kinds import KINDS

log = logging.getLogger(__name__)

_REPEAT_AFTER = 600.0
_LONGEST_MESSAGE = 1024
_MOST_WAITING = 5000


class EventPoster:
    """Each event is a request of its own, so they are sent on a thread that no decision waits for."""

    def __init__(self, api: Api) -> None:
        self._api = api
        self._posted: OrderedDict[tuple[str, str, str], float] = OrderedDict()
        """Oldest first."""
        self._waiting: queue.Queue[tuple[str, Json]] = queue.Queue(_MOST_WAITING)

    def post(self, event: Event, once: bool = False) -> None:
        """With `once`, a repeat is dropped for a while. An event that cannot be posted is only logged."""
        now, subject = time.time(), event.subject
        if once and self._is_repeat(event, now):
            return
        level = logging.WARNING if event.warning else logging.INFO
        log.log(level, event.message, extra={"object": f"{event.kind} {subject.key}", "reason": event.reason})
        body = {
            "metadata": {"name": f"{subject.name[:200].rstrip('.-')}.{time.time_ns():x}"},
            "involvedObject": {
                "apiVersion": KINDS[event.kind].api_version,
                "kind": event.kind,
                "namespace": subject.namespace,
                "name": subject.name,
                "uid": subject.uid,
            },
            "type": "Warning" if event.warning else "Normal",
            "reason": event.reason,
            "message": event.message[:_LONGEST_MESSAGE],
            "source": {"component": "edgeplace"},
            "firstTimestamp": format_time(now),
            "lastTimestamp": format_time(now),
            "count": 1,
        }
        with suppress(queue.Full):
            self._waiting.put_nowait((f"/api/v1/namespaces/{subject.namespace or 'default'}/events", body))

    def run(self, stop: threading.Event) -> None:
        """Until it is stopped, and has sent what was waiting."""
        while not (stop.is_set() and self._waiting.empty()):
            try:
                self._api.request("POST", *self._waiting.get(timeout=0.5))
            except queue.Empty:
                continue
            except ApiError as error:
                log.debug("an event was not posted", extra={"cause": str(error)})

    def _is_repeat(self, event: Event, now: float) -> bool:
        while self._posted and now - next(iter(self._posted.values())) >= _REPEAT_AFTER:
            self._posted.popitem(last=False)
        key = event.subject.uid, event.reason, event.message
        repeat = key in self._posted
        self._posted.setdefault(key, now)
        return repeat
