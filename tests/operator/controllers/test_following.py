"""Whether requests follow the weights, and what the plan counts on when they do not."""

from dataclasses import replace

import numpy as np
import pytest

from edgeplace.controllers.appgraph.routing.splits import Balancing, Comparison
from edgeplace.simulate.store import merged
from edgeplace.snapshot.base import Key
from edgeplace.snapshot.readings import Calls, Readings, Served, Stream
from tests.support.manifests import chain, deployment, destination_rule, flow, node, service, site
from tests.support.mesh import distribute, labelled, namespace, other, pod, routed, virtual_service
from tests.support.world import busy_solver

pytestmark = pytest.mark.slow

WEB, UNKNOWN = Key("default", "web"), Key("unknown", "unknown")
FRONT, GATEWAY = Key("default", "front"), Key("istio-system", "istio-ingressgateway")
SITES = ("harbour", "ridge")
FAR = site("harbour", links={"ridge": "40ms"})
QUIET = {"harbour": 20.0, "ridge": 2.0}
HOT = {"harbour": 70.0, "ridge": 2.0}
LONG = 240


def by_weights(world, origin):
    row = world.status().weights["web"][origin]
    return [row.get(name, 0) / 100 for name in SITES]


def evenly(world, origin):
    return [0.5, 0.5]


def at_home(world, origin):
    return [float(name == origin) for name in SITES]


def metrics(world, demand, balance=by_weights, unmeshed=0.0, caller=FRONT, chance=None):
    """What the proxies report. With `chance`, the counts in a window are random."""
    flows = np.array([[rate * share for share in balance(world, origin)] for origin, rate in demand.items()])
    flows = chance.poisson(flows * 60) / 60 if chance else flows
    calls = (
        Calls(caller, f"{name}-1", float(rate)) for name, rate in zip(demand, flows.sum(axis=1), strict=True)
    )
    loads = zip(SITES, flows.sum(axis=0) + unmeshed / 2, strict=True)
    return Readings(
        enabled=True,
        calls={WEB: tuple(calls)} if flows.any() else {},
        arrivals={WEB: (Calls(UNKNOWN, "", unmeshed),)} if unmeshed else {},
        served={WEB: tuple(Served(f"{name}-1", float(rate), 0.02) for name, rate in loads if rate)},
    )


def running(*others, **routing):
    world = routed(FAR, *others, **routing)
    world.settle()
    world.now += 3600
    world.settle()
    return world


def watch(world, read, seconds=LONG):
    """A pass every 30 s, each on fresh readings. Returns the reasons that `Routed` goes through."""
    reasons = []
    for _ in range(seconds // 30):
        world.readings = read()
        world.now += 30
        world.step(busy_solver)
        reason = world.condition("Routed").reason
        reasons += [reason] if [reason] != reasons[-1:] else []
    return reasons


def planned_share_of_ridge(world):
    cores = world.status().load.cores
    return cores.get("ridge-1", 0) / sum(cores.values())


def is_steered(world):
    return world.plan.apps[0].decision.problem.services[-1].routed


@pytest.mark.parametrize(
    "readings", [Readings(), Readings(enabled=True), Readings(enabled=True, failure="no")]
)
def test_an_app_with_no_prometheus_or_no_traffic_is_ready_and_unverified(readings):
    world = running()
    assert watch(world, lambda: readings) == ["Unverified"]
    assert world.condition("Ready").status == world.condition("Routed").status == "True"


def test_health_checks_alone_are_no_fault():
    world = running()
    assert watch(world, lambda: metrics(world, {"harbour": 0}, unmeshed=0.6)) == ["Unverified"]


@pytest.mark.parametrize("demand", [QUIET, HOT])
def test_loads_that_match_the_weights_verify_them_and_then_nothing_is_written(demand):
    world = running()
    assert watch(world, lambda: metrics(world, demand))[-1] == "Routed"
    watch(world, lambda: metrics(world, demand), 30)
    assert world.writes == []


def test_weights_that_are_ignored_are_reported_and_the_plan_counts_on_an_even_spread_until_they_are_not():
    world = running()
    world.patch("AppGraph", "app", {"spec": {"deadline": "50ms"}})
    watch(world, lambda: metrics(world, QUIET))
    assert world.condition("DeadlineMet").status == "True"

    assert watch(world, lambda: metrics(world, QUIET, evenly)) == ["Routed", "NotFollowed"]
    assert world.condition("Ready").reason == "NotFollowed"
    assert (planned_share_of_ridge(world), is_steered(world)) == (pytest.approx(0.5), False)
    assert world.condition("DeadlineMet").status == "False"
    assert distribute(world)["north/harbour/*"]["north/harbour/*"] > 90

    assert watch(world, lambda: metrics(world, QUIET)) == ["NotFollowed", "Routed"]
    assert (world.condition("DeadlineMet").status, is_steered(world)) == ("True", True)


def test_a_cut_link_keeps_requests_at_home_and_overloads_it_in_the_plan_too():
    world, demand = running(), {"harbour": 70.0, "ridge": 10.0}
    assert watch(world, lambda: metrics(world, demand, at_home))[-1] == "Unverified"
    assert "ejected" in world.condition("Routed").message
    assert world.condition("WithinCapacity").status == "False"


def test_a_split_that_nothing_explains_is_counted_on_as_it_is_seen():
    world = running()
    assert watch(world, lambda: metrics(world, QUIET, lambda *_: [0.2, 0.8]))[-1] == "NotFollowed"
    assert planned_share_of_ridge(world) == pytest.approx(0.8, abs=0.01)


@pytest.mark.parametrize("rate", [0.2, 0.6, 2.0, 10.0])
def test_chance_at_low_rates_raises_no_alarm(rate):
    world, chance = running(), np.random.default_rng(1)
    world.patch("AppGraph", "app", {"spec": {"routing": {"standbyWeight": 20}}})
    reasons = watch(world, lambda: metrics(world, {"harbour": rate}, chance=chance), 900)
    assert reasons in (["Unverified"], ["Routed"], ["Unverified", "Routed"])


def test_a_fault_seen_through_noise_is_reported_once_and_stays():
    world, chance = running(), np.random.default_rng(1)
    reasons = watch(world, lambda: metrics(world, {"harbour": 2.0}, evenly, chance=chance), 900)
    assert reasons == ["Unverified", "NotFollowed"]


def test_loads_that_lag_behind_changing_weights_raise_no_alarm():
    world, tables = running(), []
    watch(world, lambda: metrics(world, QUIET))

    def lagging():
        """Demand swings every minute, and the loads are those of the weights of a minute ago."""
        tables.append({origin: by_weights(world, origin) for origin in SITES})
        demand = HOT if len(tables) // 2 % 2 else QUIET
        return metrics(world, demand, lambda _, origin: tables[-3:][0][origin])

    assert watch(world, lagging, 900) == ["Routed"]


def test_nothing_is_concluded_while_pods_come_and_go():
    world = running()
    watch(world, lambda: metrics(world, QUIET))
    for _ in range(4):
        world.run("web", "harbour-1", "ridge-1")
        assert watch(world, lambda: metrics(world, QUIET, evenly), 90) == ["Routed"]


def test_a_site_that_proxies_have_ejected_is_no_fault_of_the_weights():
    world = running()
    watch(world, lambda: metrics(world, QUIET))
    assert watch(world, lambda: metrics(world, QUIET, lambda *_: [0.0, 1.0])) == ["Routed", "Unverified"]
    assert "ejected" in world.condition("Routed").message
    assert (planned_share_of_ridge(world), is_steered(world)) == (pytest.approx(1), True)


def test_a_site_whose_sidecars_are_not_scraped_is_no_fault_of_the_weights():
    world = running()

    def partly():
        readings = metrics(world, HOT)
        return replace(readings, served={WEB: readings.served[WEB][:1]})

    assert watch(world, partly) == ["Routed", "Unverified"]
    assert "scrape" in world.condition("Routed").message


def test_a_verdict_stands_while_prometheus_is_down_and_an_idle_app_is_ready_again():
    world = running()
    watch(world, lambda: metrics(world, QUIET, evenly))
    assert watch(world, lambda: Readings(enabled=True, failure="no answer")) == ["NotFollowed"]
    assert watch(world, lambda: metrics(world, {"harbour": 0.01})) == ["NotFollowed", "Unverified"]
    assert (world.condition("Ready").status, is_steered(world)) == ("True", False)


def test_equal_loads_do_not_clear_a_fault_but_an_edit_does():
    world, equal = running(), dict.fromkeys(SITES, 10.0)
    watch(world, lambda: metrics(world, QUIET, evenly))
    assert watch(world, lambda: metrics(world, equal, evenly)) == ["NotFollowed", "Unverified"]
    assert not is_steered(world)
    world.patch("AppGraph", "app", {"spec": {"deadline": "1s"}})
    assert (watch(world, lambda: metrics(world, equal))[-1], is_steered(world)) == ("Routed", True)


@pytest.mark.parametrize(("unmeshed", "percent"), [(10.0, 67), (60.0, 25)])
def test_callers_with_no_sidecar_are_named_and_their_share_is_planned_as_spread(unmeshed, percent):
    world, demand = running(), dict.fromkeys(SITES, 10.0)
    assert watch(world, lambda: metrics(world, demand, unmeshed=unmeshed)) == ["Unverified", "NotFollowed"]
    assert "no sidecar" in world.condition("Routed").message
    assert (world.status().routes[0].steered_percent, is_steered(world)) == (percent, percent > 50)
    if is_steered(world):
        shares = world.plan.apps[0].decision.shares[0]
        assert shares[0, 1] == pytest.approx(0.33 * 0.5 + 0.67 * by_weights(world, "harbour")[1])
    assert watch(world, lambda: metrics(world, demand))[-1] == "Routed"


def test_a_share_that_hovers_at_the_limit_does_not_flap():
    world, rates = running(), iter([6.0] * 12 + [4.0, 6.0] * 10)
    reasons = watch(world, lambda: metrics(world, {"harbour": 20.0}, unmeshed=next(rates)), 32 * 30)
    assert reasons == ["Unverified", "NotFollowed"]


def test_an_ingress_controller_that_dials_pods_is_named():
    world = running()
    readings = Readings(
        enabled=True, ingress={WEB: (Calls(Key("kube-system", "traefik"), "harbour-1", 20.0),)}
    )
    assert watch(world, lambda: readings)[-1] == "NotFollowed"
    assert "kube-system/traefik" in world.condition("Routed").message


def test_requests_by_another_service_are_named():
    alias = service("web")
    alias["metadata"]["name"] = "alias"
    world = running(alias)
    readings = Readings(enabled=True, calls={Key("default", "alias"): (Calls(FRONT, "harbour-1", 20.0),)})
    assert watch(world, lambda: readings)[-1] == "NotFollowed"
    assert "default/front calls it by a Service other than web" in world.condition("Routed").message


def test_a_caller_whose_proxy_is_not_scraped_is_not_accused():
    world = running(pod("front", "harbour-1", "main", "istio-proxy"))
    readings = Readings(enabled=True, arrivals={WEB: (Calls(FRONT, "", 20.0),)})
    assert watch(world, lambda: readings) == ["Unverified"]
    assert "no series from the proxies of default/front" in world.condition("Routed").message


def test_a_mislabelled_gateway_is_named():
    labels = {"istio-locality": "north.ridge"}
    world = running(pod(GATEWAY.name, "harbour-1", "istio-proxy", namespace=GATEWAY.namespace, labels=labels))
    assert watch(world, lambda: metrics(world, {"harbour": 20.0}, caller=GATEWAY))[-1] == "NotFollowed"
    assert f"{GATEWAY} follows another site's weights" in world.condition("Routed").message


@pytest.mark.parametrize(
    ("mechanism", "caller", "reason"),
    [("Subsets", GATEWAY, "NotFollowed"), ("Subsets", FRONT, "Routed"), ("Locality", GATEWAY, "Routed")],
)
def test_gateways_ignore_subsets_even_where_equal_loads_would_hide_it(mechanism, caller, reason):
    world = running(mechanism=mechanism)
    assert watch(world, lambda: metrics(world, dict.fromkeys(SITES, 10.0), caller=caller))[-1] == reason


@pytest.mark.parametrize(
    "ingress",
    [
        virtual_service(
            "in",
            hosts=["a.example"],
            gateways=["public"],
            http=[{"route": [{"destination": {"host": "web"}}]}],
        ),
        other("HTTPRoute", "in", parentRefs=[{"name": "public"}], rules=[{"backendRefs": [{"name": "web"}]}]),
    ],
)
def test_a_route_from_a_gateway_shows_without_metrics_that_subsets_will_not_do(ingress):
    world = running(ingress, mechanism="Subsets")
    assert (world.condition("Routed").reason, is_steered(world)) == ("NotFollowed", False)
    assert "use mechanism Locality" in world.condition("Routed").message
    assert watch(world, lambda: metrics(world, QUIET))[-1] == "Routed"


def called_from_within(*others, containers=("main",), labels=None):
    """`front`, at harbour, calls `web`, whose pods have sidecars."""
    web, front = deployment("web", replicas=2), deployment("front")
    web["spec"]["template"]["spec"]["containers"].append({"name": "istio-proxy"})
    front["spec"]["template"]["spec"]["containers"] = [{"name": name} for name in containers]
    labelled(front["spec"]["template"], labels or {})
    services = [{"name": "front", "placement": "Fixed"}, {"name": "web", "sites": 2, "route": {}}]
    flows = [flow("users", "front"), flow("front", "web")]
    world = routed(web, front, chain("app", services, pattern="Calls", flows=flows), *others)
    world.run("front", "harbour-1")
    world.settle()
    return world


MESHED = {"containers": ("main", "istio-proxy")}
AMBIENT = namespace("default", {"istio.io/dataplane-mode": "ambient"})


def sidecar(*hosts, at=None, **spec):
    return other("Sidecar", f"scope-{at}", at, egress=[{"hosts": list(hosts)}], **spec)


@pytest.mark.parametrize(
    ("others", "front", "words"),
    [
        ([], {}, "default/front has no sidecar"),
        ([AMBIENT], {}, "default/front has only ztunnel"),
        ([AMBIENT], {"labels": {"istio.io/dataplane-mode": "none"}}, "has no sidecar"),
        ([], MESHED | {"labels": {"istio-locality": "north.ridge"}}, "remove its istio-locality label"),
        ([sidecar("istio-system/*")], MESHED, "hides web from default/front"),
        ([sidecar("~/*", at="istio-system")], MESHED, "Sidecar istio-system/scope"),
        ([], MESHED, None),
        ([AMBIENT], MESHED, None),
        ([sidecar("./*", at="istio-system")], MESHED, None),
        ([sidecar("~/*", at="istio-system"), sidecar("*/web.default.svc.cluster.local")], MESHED, None),
        ([sidecar("~/*", workloadSelector={"labels": {"app": "batch"}})], MESHED, None),
    ],
)
def test_a_caller_in_the_app_is_judged_by_its_pods_without_metrics(others, front, words):
    world = called_from_within(*others, **front)
    routed_state = world.condition("Routed")
    assert (routed_state.reason, is_steered(world)) == ("NotFollowed" if words else "Unverified", not words)
    assert (words or "") in routed_state.message


def test_a_caller_that_gets_its_sidecar_clears_the_fault_at_once():
    world = called_from_within()
    containers = [{"name": "main"}, {"name": "istio-proxy"}]
    world.patch("Deployment", "front", {"spec": {"template": {"spec": {"containers": containers}}}})
    world.run("front", "harbour-1")
    world.step()
    assert (world.condition("Routed").reason, is_steered(world)) == ("Unverified", True)


@pytest.mark.parametrize(
    ("others", "reason", "words"),
    [([], "Unverified", "only TCP traffic"), ([AMBIENT], "NotFollowed", "istio.io/use-waypoint")],
)
def test_a_service_with_no_http_series_says_so(others, reason, words):
    world = running(pod("front", "harbour-1", "main"), *others)
    readings = Readings(enabled=True, streams={WEB: (Stream(FRONT, "harbour-1", 5e3),)})
    assert watch(world, lambda: readings)[-1] == reason
    assert words in world.condition("Routed").message


def test_grpc_streams_are_named():
    world = running()
    assert watch(world, lambda: replace(metrics(world, QUIET, evenly), streaming={WEB})) == ["Unverified"]
    assert "gRPC streams" in world.condition("Routed").message


def test_requests_that_stay_near_every_origin_are_told_from_a_cut_link():
    weights, pods = np.array([[0.5, 0, 0.5], [0, 0.5, 0.5], [0, 0, 1]]), np.ones(3)
    demand = np.array([50.0, 30.0, 2.0])

    def explained(*served):
        loads = Comparison(weights, np.eye(3), pods, pods, demand, 0.0, np.array(served, dtype=float), 60.0)
        assert loads.differs
        return loads.explanation[0]

    assert explained(50, 30, 2) is Balancing.NEAREST
    assert explained(50, 15, 17) is Balancing.EJECTING


@pytest.mark.parametrize(
    ("policy", "preference", "share"),
    [
        (
            {"outlierDetection": {}, "loadBalancer": {"localityLbSetting": {"failoverPriority": ["a"]}}},
            {},
            0.1,
        ),
        ({"portLevelSettings": [{}]}, {"trafficDistribution": "PreferClose"}, 0.1),
        ({}, {"internalTrafficPolicy": "Local"}, 0.1),
        ({"portLevelSettings": [{}]}, {}, 0.5),
    ],
)
def test_behind_an_obstacle_the_plan_counts_on_the_users_own_balancing(policy, preference, share):
    rule = destination_rule("mine", host="web", trafficPolicy=policy)
    world = running(rule, merged(service("web"), {"spec": preference}), rates=(18, 2))
    assert (world.condition("Routed").status, world.status().weights) == ("False", {})
    assert planned_share_of_ridge(world) == pytest.approx(share)


def test_a_route_with_an_obstacle_is_predicted_and_placed_as_if_it_had_none():
    hashed = destination_rule("mine", host="web", trafficPolicy={"loadBalancer": {"consistentHash": {}}})
    outcomes = {}
    for name, others, route in (("steered", [], {}), ("blocked", [hashed], {}), ("plain", [], None)):
        web = {"name": "web", "cycles": "40M", "sites": 2} | ({} if route is None else {"route": route})
        world = routed(FAR, site("valley", links={"harbour": "45ms"}), node("valley-1"), *others)
        world.patch("AppGraph", "app", {"spec": {"services": [web], "placement": {"objective": "Latency"}}})
        world.settle()
        status = world.status()
        outcomes[name] = (world.nodes(), status.predicted_latency, status.weights)
    assert outcomes["blocked"] == outcomes["plain"]
    assert outcomes["blocked"][1] > outcomes["steered"][1] + 0.03
