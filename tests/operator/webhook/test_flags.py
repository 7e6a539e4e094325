import pytest
from click.testing import CliRunner

from edgeplace.cli.run import command
from edgeplace.errors import InputError
from edgeplace.kube import Api
from edgeplace.runtime import service
from edgeplace.snapshot.base import Key


@pytest.fixture
def installation(monkeypatch):
    """What `edgeplace run` makes of some flags."""
    chosen = []

    class Recorder:
        def __init__(self, _, options):
            self.run = lambda: chosen.append(options.webhook)

    monkeypatch.setattr(service, "Operator", Recorder)
    monkeypatch.setattr(Api, "connect", lambda: None)
    monkeypatch.setattr("edgeplace.report.logs.configure_logs", lambda *_: None)

    def parse(flags):
        CliRunner().invoke(command, f"--lease-namespace=default {flags}", catch_exceptions=False)
        return chosen[-1]

    return parse


def test_outside_a_cluster_it_is_registered_by_url_and_may_see_default(installation):
    found = installation("--webhook [::1]:9443")
    assert found.address.client_config == {"url": "https://[::1]:9443/mutate"}
    assert (found.name, found.address.server_name, found.excluded) == ("edgeplace", "::1", {"kube-system"})


@pytest.mark.parametrize("home", ["edge", "default"])
def test_behind_a_service_it_never_sees_its_own_namespace(installation, home):
    found = installation(
        f"--webhook :9443 --webhook-service hook --webhook-name east --lease-namespace {home}"
    )
    assert (found.address.server_name, found.secret) == (f"hook.{home}.svc", Key(home, "east-webhook"))
    assert found.excluded == {"kube-system", home}


def test_each_shard_has_names_of_its_own(installation):
    shards = [
        installation(f"--webhook localhost:9443 {flags}") for flags in ("", "-n a", "-n a -n b", "-n b,a")
    ]
    assert len({each.name for each in shards}) == len({each.secret for each in shards}) == 3


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--webhook 9443", "expected HOST:PORT"),
        ("--webhook localhost:0", "expected HOST:PORT"),
        ("--webhook localhost:70000", "expected HOST:PORT"),
        ("--webhook https://localhost:9443", "expected HOST:PORT"),
        ("--webhook :9443", "cannot call that address"),
        ("--webhook 0.0.0.0:9443", "cannot call that address"),
        ("--webhook :9443 --webhook-service a/b", "the name of a Service"),
        ("--webhook localhost:9443 --webhook-name East", "a Kubernetes name"),
        ("--webhook-service hook", "need --webhook"),
    ],
)
def test_a_bad_flag_is_named(installation, flags, cause):
    with pytest.raises(InputError, match=cause):
        installation(flags)
