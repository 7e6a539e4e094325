"""The lists that make up for what a watch never tells."""

from types import SimpleNamespace

import pytest

from edgeplace.observe.cache import Cache
from edgeplace.runtime import watches
from edgeplace.snapshot.kinds import KINDS
from tests.support.api import Lists, at_version
from tests.support.manifests import node


@pytest.fixture
def watched(monkeypatch):
    """`after(seconds)` lets time pass with no event, and gives the nodes that the cache then has."""
    clock, cache, api = SimpleNamespace(now=0.0), Cache(), Lists(100, at_version(node("a-1"), 10))
    monkeypatch.setattr(watches, "time", SimpleNamespace(monotonic=lambda: clock.now))
    subject = watches.Watches(api, cache, lambda: None)

    def after(seconds):
        clock.now += seconds
        subject._list_what_is_due()
        return [key.name for key in cache.records()["Node"]]

    after(0)
    return SimpleNamespace(after=after, api=api, cache=cache)


def test_a_cluster_that_is_as_the_cache_has_it_is_not_listed_again(watched):
    assert [watched.after(16) for _ in range(5)] == [["a-1"]] * 5
    assert watched.api.full_lists == 1


def test_a_kind_whose_every_object_went_in_a_gap_is_noticed(watched):
    watched.api.version, watched.api.nodes = 200, ()
    assert watched.after(16) == []


def test_after_a_restore_lists_stand_in_until_the_watch_can_hear_again(watched):
    watched.cache.put(KINDS["Node"], at_version(node("a-2"), 900))
    watched.api.version = 500
    assert watched.after(16) == ["a-1"]
    watched.api.version, watched.api.nodes = 901, (at_version(node("a-3"), 600),)
    assert watched.after(16) == watched.after(16) == ["a-3"]
    assert watched.api.full_lists == 3
