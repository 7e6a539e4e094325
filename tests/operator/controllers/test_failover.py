"""The settings with which proxies leave a lost site by themselves."""

import json
from pathlib import Path

import pytest
import yaml

from edgeplace.controllers.appgraph.routing.failover import CONNECT_TIMEOUT, DEFAULTS, REQUIRED
from edgeplace.simulate.store import merged
from tests.support.manifests import destination_rule, service, site
from tests.support.mesh import delete_app, distribute, routed
from tests.support.world import World

RELEASED = Path(__file__).parents[1] / "stored" / "0.1.yaml"
RELEASED_DETECTION = {
    "consecutive5xxErrors": 5,
    "interval": "10s",
    "baseEjectionTime": "30s",
    "maxEjectionPercent": 50,
}


def mine(**policy):
    return destination_rule("mine", host="web", trafficPolicy=policy)


def policy(world, name="mine"):
    world.settle()
    return world.spec("DestinationRule", name)["trafficPolicy"]


def change_detection(world, **fields):
    world.patch("DestinationRule", "mine", {"spec": {"trafficPolicy": {"outlierDetection": fields}}})


@pytest.mark.parametrize(
    ("others", "name"),
    [
        ([], "edgeplace-web"),
        ([mine(tls={"mode": "ISTIO_MUTUAL"})], "mine"),
        ([mine(outlierDetection=RELEASED_DETECTION | {"minHealthPercent": 50})], "mine"),
        ([destination_rule("all", host="*.local", trafficPolicy={"outlierDetection": {}})], "edgeplace-web"),
    ],
)
def test_every_unreachable_pod_may_be_ejected_and_none_for_its_own_500s(others, name):
    written = policy(routed(*others), name)
    detection = written["outlierDetection"]
    assert (detection["maxEjectionPercent"], detection["minHealthPercent"]) == (100, 1)
    assert detection["splitExternalLocalOriginErrors"]
    assert detection["consecutiveLocalOriginFailures"] > 0 == detection["consecutive5xxErrors"]
    keepalive = {"time": "1s", "interval": "1s", "probes": 2}
    assert written["connectionPool"] == {
        "tcp": {"connectTimeout": f"{CONNECT_TIMEOUT}s", "tcpKeepalive": keepalive}
    }


def test_a_tcp_session_gets_no_keepalive_that_would_end_it_in_a_short_cut():
    world = routed(mine())
    world.patch("Service", "web", {"spec": {"ports": [{"name": "http"}, {"name": "redis"}]}})
    assert "tcpKeepalive" not in policy(world)["connectionPool"]["tcp"]


def test_a_users_settings_are_kept_where_they_allow_failover():
    detection = {"baseEjectionTime": "3m", "consecutive5xxErrors": 9, "maxEjectionPercent": 100}
    pool = {"tcp": {"connectTimeout": "250ms", "maxConnections": 10, "tcpKeepalive": {"time": "1m"}}}
    written = policy(routed(mine(outlierDetection=detection, connectionPool=pool)))
    assert detection.items() <= written["outlierDetection"].items()
    assert written["connectionPool"] == pool


def test_a_slow_link_gets_time_for_its_handshakes():
    written = policy(routed(mine(), site("harbour", links={"ridge": "300ms"})))
    assert 3 * 0.6 < float(written["connectionPool"]["tcp"]["connectTimeout"].removesuffix("s")) < 5


def test_a_value_that_the_user_sets_later_is_the_one_restored():
    world = routed(mine(outlierDetection={"maxEjectionPercent": 20}))
    world.settle()
    change_detection(world, maxEjectionPercent=30, interval="7s")
    assert policy(world)["outlierDetection"]["maxEjectionPercent"] == 100
    delete_app(world)
    assert policy(world) == {"outlierDetection": {"maxEjectionPercent": 30, "interval": "7s"}}


def test_what_is_restored_is_still_valid_beside_a_later_edit():
    world = routed(mine())
    world.settle()
    change_detection(world, consecutiveLocalOriginFailures=9)
    world.settle()
    delete_app(world)
    assert policy(world) == {
        "outlierDetection": {"consecutiveLocalOriginFailures": 9, "splitExternalLocalOriginErrors": True}
    }


def test_weights_go_on_when_something_keeps_undoing_the_failover_settings_alone():
    world = routed(mine(outlierDetection={"maxEjectionPercent": 20}))
    for _ in range(5):
        world.settle()
        change_detection(world, maxEjectionPercent=20)
    assert policy(world)["outlierDetection"] == {"maxEjectionPercent": 20}
    assert distribute(world, "mine")
    assert "proxies may not fail over for web" in world.condition("Routed").message


def preferring(**fields):
    return merged(service("web"), fields)


@pytest.mark.parametrize(
    ("manifest", "words"),
    [
        (mine(outlierDetection={"maxEjectionPercent": 20}), "your maxEjectionPercent for web gives way"),
        (mine(loadBalancer={"localityLbSetting": {"enabled": False}}), "your localityLbSetting for web"),
        (
            mine(outlierDetection={"maxEjectionPercent": 100, "consecutive5xxErrors": 5}),
            "500s can empty a site",
        ),
        (mine(outlierDetection={"consecutiveGatewayErrors": 1000}), "high consecutiveGatewayErrors"),
        (mine(connectionPool={"tcp": {"connectTimeout": "1m"}}), "long connectTimeout"),
        (
            destination_rule(
                "mine", host="web", subsets=[{"name": "v1", "trafficPolicy": {"outlierDetection": {}}}]
            ),
            "subset v1, whose outlierDetection",
        ),
        (preferring(spec={"trafficDistribution": "PreferSameZone"}), "trafficDistribution PreferSameZone"),
        (
            preferring(metadata={"annotations": {"networking.istio.io/traffic-distribution": "PreferClose"}}),
            "trafficDistribution PreferClose",
        ),
    ],
)
def test_a_setting_that_gives_way_or_hinders_failover_is_named(manifest, words):
    world = routed(manifest)
    world.settle()
    assert world.condition("Routed").status == "True"
    assert words in world.condition("Routed").message


def test_a_users_rule_that_the_released_version_edited_is_brought_up_to_date_and_restored():
    world = World(*yaml.safe_load_all(RELEASED.read_text()))
    assert policy(world)["outlierDetection"] == DEFAULTS | REQUIRED
    notes = world.objects["DestinationRule", "mine"]["metadata"]["annotations"]
    assert json.loads(notes["edgeplace.dev/routing"])["version"] == 1
    delete_app(world)
    assert policy(world) == {"tls": {"mode": "ISTIO_MUTUAL"}}


def test_a_rule_that_the_released_version_made_is_brought_up_to_date():
    rule = destination_rule(
        "edgeplace-web", host="web", trafficPolicy={"outlierDetection": RELEASED_DETECTION}
    )
    record = '{"version":1,"app":"app","created":true,"original":{},"subsets":{}}'
    rule["metadata"]["annotations"] = {"edgeplace.dev/routing": record}
    assert policy(routed(rule), "edgeplace-web")["outlierDetection"] == DEFAULTS | REQUIRED
