import threading
import time

from edgeplace.kube import ApiError
from edgeplace.plan.writes import Event
from edgeplace.report.events import EventPoster
from edgeplace.snapshot.base import Patchable


class Api:
    def __init__(self, error=None):
        self.error, self.posted = error, []

    def request(self, method, path, body):
        self.posted.append((path, body))
        if self.error:
            raise self.error


def event(name, message="no room"):
    return Event(
        "EdgeSite", Patchable.model_validate({"metadata": {"name": name, "uid": name}}), "Why", message
    )


def send(poster):
    (stopped := threading.Event()).set()
    poster.run(stopped)


def test_a_repeat_is_dropped_for_ten_minutes(monkeypatch):
    poster = EventPoster(api := Api())
    for now, name in ((0, "a"), (0, "a"), (300, "b"), (599, "a"), (600, "a"), (600, "b")):
        monkeypatch.setattr(time, "time", lambda now=now: now)
        poster.post(event(name), once=True)
    assert api.posted == []
    send(poster)
    assert [body["involvedObject"]["name"] for _, body in api.posted] == ["a", "b", "a"]


def test_an_event_fits_the_apis_limits_and_its_refusal_stops_nothing():
    poster = EventPoster(api := Api(ApiError(403, "forbidden")))
    poster.post(event("a" * 253, "x" * 5000))
    send(poster)
    ((path, body),) = api.posted
    assert path == "/api/v1/namespaces/default/events"
    assert len(body["metadata"]["name"]) <= 253
    assert len(body["message"]) == 1024
