"""When the webhook is checked, and who is told, on a clock that the test moves."""

import pytest

from edgeplace.kube import ApiError
from edgeplace.simulate.store import merged
from edgeplace.snapshot.base import Key
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.webhook import keeper, objects, probe, registrar
from edgeplace.webhook.address import Address
from edgeplace.webhook.certificates import LIFETIME
from edgeplace.webhook.registration import COLLECTION, PROBE, Registration
from tests.support.manifests import chain

SECRET = "/api/v1/namespaces/home/secrets/edgeplace-webhook"
CONFIGURATION = f"{COLLECTION}/edgeplace"


class Scene:
    """The keeper's API server, clock and operator."""

    def __init__(self):
        self.now, self.objects, self.apps, self.leading = 1_800_000_000.0, {}, {}, True
        self.reached, self.forbidden = True, ()
        self.probed, self.written, self.woken, self.served = [], [], [], []
        address = Address("", 9443, Key("home", "hook"))
        place = registrar.Installation(
            address, "edgeplace", Key("home", "edgeplace-webhook"), frozenset({"home"})
        )
        self.keeper = keeper.Keeper(
            self, place, lambda: self.apps if self.leading else None, self.served.append, self.woken.extend
        )

    def time(self):
        return self.now

    monotonic = time

    def request(self, method, path, body=None, query=None, **_):
        if query:
            self.probed.append(path.split("/")[-3])
            return {"metadata": {"annotations": {PROBE: "ready"} if self.reached else {}}}
        if path in self.forbidden:
            raise ApiError(403, "forbidden")
        if method == "PATCH":
            self.written.append(path)
            version = {"metadata": {"resourceVersion": str(len(self.written))}}
            self.objects[path] = merged(merged(self.objects.get(path, {}), body), version)
        if path not in self.objects:
            raise ApiError(404, "not found")
        return self.objects[path]

    def app(self, namespace, mode="Enforce", **service):
        status = {"status": {"services": [{"name": "api", **service}]}}
        self.apps |= Snapshot.of([chain("shop", ["api"], namespace, mode=mode) | status]).apps

    def run(self, seconds):
        """Returns the namespaces that were probed meanwhile."""
        self.probed = []
        for _ in range(round(seconds * 4)):
            self.keeper.step()
            self.now += 0.25
        return self.probed

    def answers(self, namespace):
        return self.keeper.state.answers(namespace, self.now)


@pytest.fixture
def scene(monkeypatch):
    scene = Scene()
    for module in (keeper, objects, probe, registrar):
        monkeypatch.setattr(module, "time", scene)
    scene.app("a")
    return scene


def test_a_steady_cluster_is_checked_once_and_then_costs_no_write(scene):
    assert scene.run(1) == ["a"]
    writes = len(scene.written)
    assert (scene.run(600), len(scene.written), scene.woken) == ([], writes, [])


@pytest.mark.parametrize("service", [{"pending": True}, {"phase": "RollingOut"}])
def test_a_move_is_checked_for_at_once_and_every_two_seconds_and_only_its_app_is_woken(scene, service):
    scene.app("b")
    scene.run(60)
    assert not scene.answers("b")
    scene.app("b", **service)
    assert len(scene.run(0.25)) == 1
    assert scene.answers("b")
    assert (len(scene.run(20)), scene.woken) == (10, [Key("b", "shop")])


def test_a_recommendation_or_an_excluded_namespace_asks_for_no_check(scene):
    scene.run(1)
    scene.app("a", mode="Recommend", pending=True)
    scene.app("home", pending=True)
    assert scene.run(60) == []
    assert Registration.of(scene.objects[CONFIGURATION]).namespaces == {"a"}


def test_a_new_namespace_answers_only_once_a_check_there_gets_through(scene):
    scene.run(1)
    scene.app("b")
    scene.reached = False
    assert set(scene.run(1)) == {"b"}
    assert (scene.answers("b"), scene.keeper.state.failure) == (False, None)
    scene.reached = True
    scene.run(0.5)
    assert scene.answers("b")


def test_a_failure_is_told_once_and_checked_until_it_ends_even_with_no_move(scene):
    scene.app("a", pending=True)
    scene.reached = False
    scene.run(30)
    assert "cannot connect to Service home/hook" in scene.keeper.state.failure
    assert scene.woken == [Key("a", "shop")]
    scene.app("a")
    scene.reached = True
    assert len(scene.run(30)) == 1
    assert scene.keeper.state.failure is None


def test_a_standby_gets_a_certificate_and_registers_nothing(scene):
    scene.leading = False
    assert (scene.run(10), set(scene.written), len(scene.served)) == ([], {SECRET}, 1)


def test_an_ageing_authority_is_replaced(scene):
    scene.run(1)
    scene.now += 0.7 * LIFETIME
    scene.run(10)
    assert len(scene.served) == 2
    assert Registration.of(scene.objects[CONFIGURATION]).bundle.count(b"BEGIN") == 2


def test_a_deleted_registration_is_made_again_only_after_an_uninstall_would_have_ended(scene):
    scene.run(1)
    scene.objects[CONFIGURATION]["metadata"]["labels"] = {"app.kubernetes.io/managed-by": "Helm"}
    scene.run(4)
    del scene.objects[CONFIGURATION]
    scene.run(5)
    assert (CONFIGURATION in scene.objects, scene.answers("a")) == (False, False)
    scene.run(5)
    assert scene.objects[CONFIGURATION]["metadata"]["labels"] == {"app.kubernetes.io/managed-by": "Helm"}
    assert scene.answers("a")


@pytest.mark.parametrize("path", [SECRET, CONFIGURATION])
def test_a_missing_right_is_named_with_its_remedy(scene, path):
    scene.forbidden = [path]
    scene.run(1)
    assert (
        "MutatingWebhookConfiguration edgeplace and Secret home/edgeplace-webhook"
        in scene.keeper.state.failure
    )
