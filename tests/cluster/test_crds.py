"""What the real API server refuses, and what it must take."""

import pytest

from edgeplace.api.appgraph import MAX_ENDPOINTS, MAX_FLOWS, MAX_SERVICES
from edgeplace.errors import InputError
from edgeplace.snapshot.resources import AppGraph
from tests.support.manifests import app, budget, chain, flow, site


def test_wrong_values_are_refused_by_field(cluster):
    sink = [{"name": "out", "site": "a"}]
    wrong = [
        (site("a", frequency="1.5GB"), "spec.hardware[0].frequency"),
        (site("a", links={"b": 5}), "spec.links[0].latency"),
        (site("a", battery={"capacity": "1kWh", "reserve": "120%"}), "spec.battery.reserve"),
        (site("a", tier="Fog"), "spec.tier"),
        (budget("a", averagePower="40"), "spec.averagePower"),
        (chain("a", [{"name": "web", "cycles": "5ms"}]), "spec.services[0].cycles"),
        (chain("a", [{"name": "web", "cycles": -5}]), "spec.services[0].cycles"),
        (chain("a", ["web"], placement={"algorithm": "best"}), "spec.placement.algorithm"),
        (chain("a", ["web"], flows=[flow("users", "wbe")]), "spec.flows"),
        (chain("a", ["web"], flows=[flow("usres", "web")]), "spec.flows"),
        (chain("a", ["web", "web"]), "spec.services[1]"),
        (chain("a", ["users"]), "different names"),
        (chain("a", ["web"], pattern="Calls", sinks=sink), "spec.sinks"),
        (
            chain("a", [{"name": "web", "workload": {"name": "web", "namespace": "other"}}]),
            "namespace",
        ),
        (chain("a", [{"name": "web", "route": {"service": "../web"}}]), "route.service"),
    ]
    for manifest, words in wrong:
        with pytest.raises(InputError) as refusal:
            cluster.apply(manifest)
        assert words in str(refusal.value)


def test_a_dangling_name_is_named(cluster):
    with pytest.raises(InputError, match="wbe"):
        cluster.apply(chain("a", ["web"], flows=[flow("users", "wbe")]))


def test_a_graph_at_the_size_limits_is_taken(cluster):
    def name(kind, number):
        return f"{kind}-{number:03}".rjust(63, "x")

    flows = [flow(name("s", n % 128), name("s", 255 - n // 128)) for n in range(MAX_FLOWS)]
    cluster.apply(
        app(
            "big",
            sources=[{"name": name("in", n)} for n in range(MAX_ENDPOINTS)],
            services=[{"name": name("s", n)} for n in range(MAX_SERVICES)],
            sinks=[{"name": name("out", n)} for n in range(MAX_ENDPOINTS)],
            flows=flows,
        )
    )
    assert len(cluster.get("appgraph", "big")["spec"]["flows"]) == MAX_FLOWS


def test_the_servers_defaults_are_the_models(cluster):
    manifest = chain("a", ["web"])
    cluster.apply(manifest)
    stored = cluster.get("appgraph", "a")
    assert stored["spec"]["placement"]["cooldown"] == "5m"
    assert AppGraph.model_validate(stored).spec == AppGraph.model_validate(manifest).spec


def test_kubectl_explains_the_fields(cluster):
    assert "cycles a request" in cluster.kubectl("explain", "appgraph.spec.services.cycles").stdout
