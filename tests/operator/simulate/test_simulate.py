import json
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
import yaml
from click.testing import CliRunner

from edgeplace.cli import main
from edgeplace.observe.manifests import read_manifests
from edgeplace.simulate.cluster import Cluster
from edgeplace.simulate.engine import simulate
from edgeplace.simulate.queues import serve
from edgeplace.simulate.scenario import Failure, Scenario
from edgeplace.simulate.traces import Trace, demand_profile
from tests.support.energy import lte_mast, solar_harbour
from tests.support.manifests import app, budget, chain, deployment, flow, job, limited, node, service, site

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[3] / "examples"
HOUR = 3600.0
NIGHT, STEADY = Trace("night", np.zeros(1), 600.0), demand_profile("constant", 0)


@pytest.fixture
def saved(tmp_path):
    def save(manifests, **physics):
        notes = {f"simulate.edgeplace.dev/{name.replace('_', '-')}": text for name, text in physics.items()}
        manifests[0]["metadata"]["annotations"] = notes
        (path := tmp_path / "app.yaml").write_text(yaml.safe_dump_all(manifests))
        return path

    return save


def run(path, policy="auto", demand=STEADY, **options):
    scenario = Scenario(read_manifests([path]), NIGHT, demand, **options)
    scenario.check()
    return simulate(scenario, policy)


def cli(*arguments):
    return CliRunner().invoke(main, ["simulate", *map(str, arguments)])


@pytest.mark.parametrize(("variability", "expected"), [(1.0, 0.02), (0.0, 0.015), (1e-200, 0.015)])
def test_a_queue_agrees_with_pollaczek_and_khinchine(variability, expected):
    rng = np.random.default_rng(0)
    means = [serve(rng, 50, 0.01, 1, variability, 0, 60).seconds.mean() for _ in range(200)]
    assert np.mean(means) == pytest.approx(expected, rel=0.04)


def test_an_overload_builds_a_backlog_and_then_refuses_the_excess():
    rng = np.random.default_rng(0)
    assert serve(rng, 200, 0.01, 1, 0, backlog=0, interval=2).backlog == 2
    assert np.isinf(serve(rng, 200, 0.01, 1, 0, backlog=5, interval=60).seconds).mean() == pytest.approx(
        0.5, 0.2
    )


def test_with_no_randomness_and_little_load_the_worked_example_s_figures_come_out():
    quiet = Trace("quiet", np.full(1, 1e-4), 600.0)
    summary = run(EXAMPLES / "harbour.yaml", demand=quiet, duration=600.0, variability=0).summary
    assert summary.mean_latency_seconds == pytest.approx(0.063996)
    assert (summary.edge_energy_joules + summary.cloud_energy_joules) / summary.requests == pytest.approx(
        0.3325
    )


def test_calls_add_up_and_follow_their_weights(saved):
    services = [{"name": "web", "cycles": "10M", "sites": 2, "route": {}}, {"name": "db", "cycles": "4M"}]
    flows = [flow("users", "web", "0"), flow("web", "db", "0", perRequest=2.5)]
    sources = [{"name": "users", "site": "harbour", "rate": 0.01}]
    graph = app("shop", pattern="Calls", sources=sources, services=services, flows=flows)
    sites = [site("harbour", links={"ridge": "50ms"}), site("ridge"), node("harbour-1"), node("ridge-1")]
    path = saved([*sites, graph, service("web"), deployment("web", replicas=2), deployment("db")])
    # 0.4 ms of LAN, 5 ms and 2.5 x 2 ms. The standby's 1% of requests cross the link 3.5 times, both ways.
    summary = run(path, duration=2 * HOUR, variability=0).summary
    assert summary.mean_latency_seconds == pytest.approx(0.0104 + 0.01 * 0.35, rel=0.15)


def test_two_apps_congest_the_link_that_they_share(saved):
    def mean_latency(*rates):
        manifests = [site("harbour", links={"ridge": "1ms"}), site("ridge"), node("ridge-1", cpu="64")]
        for index, rate in enumerate(rates):
            work = [{"name": f"web-{index}", "cycles": "2k"}]
            manifests += [deployment(f"web-{index}"), chain(f"app-{index}", work, rate=rate, size="250k")]
        return run(saved(manifests), duration=12 * HOUR, variability=0).summary.mean_latency_seconds

    # A message takes 10 ms to send. By Pollaczek and Khinchine, at 60% it first waits for 7.5 ms.
    assert mean_latency(0.01) == pytest.approx(0.011, rel=0.01)
    assert mean_latency(30, 30) == pytest.approx(0.0185, rel=0.05)
    assert mean_latency(60, 60) > 4


def test_a_cpu_limit_holds_a_pod_back_and_a_request_does_not(saved):
    def served(workload):
        graph = chain("app", [{"name": "web", "cycles": "20M"}], rate=200)
        return run(
            saved([site("harbour"), node("harbour-1"), workload, graph]), duration=HOUR
        ).summary.served_share

    assert served(deployment("web", cpu="100m")) == 1
    assert served(limited(deployment("web"), "1")) == pytest.approx(0.5, abs=0.05)


def test_a_failed_node_loses_requests_until_it_is_noticed_and_the_move_is_over(saved):
    outcome = run(saved(solar_harbour()), duration=1200.0, failures=[Failure("harbour-1", 100, 1e9)])
    assert (1 - outcome.summary.served_share) * 1200 == pytest.approx(40 + 30)
    assert {move.reason for _, move in outcome.moves} == {"NodeLost"}


def test_a_move_that_is_over_within_a_second_counts_once(saved):
    failures = [Failure("harbour-1", 100, 1e9)]
    outcome = run(saved(solar_harbour()), duration=300.0, move_delay=0.5, failures=failures)
    assert sorted(move.service for _, move in outcome.moves) == ["decode", "detect"]


def test_the_scheduler_counts_the_given_pods_of_every_workload(saved):
    harbour, cloud, *_, graph = solar_harbour()
    detect = deployment("detect", cpu="4")
    manifests = [harbour, cloud, node("harbour-1", cpu="5"), node("cloud-1", cpu="2"), graph]
    manifests += [deployment("decode", cpu="2"), detect]
    given = detect["spec"]["template"] | {"apiVersion": "v1", "kind": "Pod"}
    owners = [{"kind": "Deployment", "name": "detect"}]
    given["metadata"] = given["metadata"] | {"name": "given", "ownerReferences": owners}
    given["spec"] = given["spec"] | {"nodeName": "harbour-1"}
    scenario = Scenario(read_manifests([saved([*manifests, given])]), NIGHT, STEADY)
    cluster = Cluster([manifest.body for manifest in scenario.manifests], scenario.declared.topology, 0.0)
    cluster.advance(0.0, (), 0.0)
    assert {ref.name: pods[0].node for ref, pods in cluster.pods.items()} == {
        "decode": "cloud-1",
        "detect": "harbour-1",
    }


def test_two_apps_may_not_share_a_workload_since_both_are_enforced(saved):
    manifests = solar_harbour()
    result = cli("-f", saved([*manifests, chain("trial", ["detect"], mode="Recommend")]))
    assert result.exit_code == 2
    assert "AppGraph default/trial has Deployment detect too" in result.stderr


def test_an_empty_battery_darkens_its_site_unless_work_leaves_in_time(saved):
    manifests = solar_harbour(services=({"name": "detect", "cycles": "10M"},), rate=150)
    manifests[0]["spec"] |= {"hardware": [{"idlePower": "1W", "maxPower": "160W"}]}
    manifests[1]["spec"] |= {"hardware": [{"idlePower": "1W", "maxPower": "200W"}]}
    manifests[0]["spec"]["battery"]["capacity"] = "40Wh"
    path = saved(manifests, charge="50%")
    none, dso = (run(path, policy, duration=HOUR, step=300.0).summary for policy in ("none", "dso"))
    assert none.dark_seconds == pytest.approx(HOUR * (1 - 20 / 30.8), abs=300)
    assert none.served_share == pytest.approx(1 - none.dark_seconds / HOUR)
    assert (dso.served_share, dso.dark_seconds, dso.moves) == (1, 0, 1)
    assert 0 == none.cost < dso.cost < 0.75 * 0.05


@pytest.mark.parametrize(("declared", "noted"), [({"otherLoad": "4W"}, {}), ({}, {"other_load": "4W"})])
def test_a_site_s_energy_is_all_that_its_battery_gave(saved, declared, noted):
    summary = run(saved(lte_mast(**declared), **noted), "none", duration=HOUR).summary
    assert summary.edge_energy_joules / HOUR == pytest.approx(0.398, abs=0.001)
    assert summary.edge_site_energy_joules / HOUR == pytest.approx(3 * 2.7 + 4 + 0.398, abs=0.001)
    assert summary.final_stored_joules == pytest.approx(0.6 * 400 * HOUR - summary.edge_site_energy_joules)


def test_a_link_s_energy_drains_the_battery_at_its_end(saved):
    free, dear = (
        run(saved(lte_mast(energy=energy)), "offload-only", duration=HOUR).summary
        for energy in ("0J", "10kJ")
    )
    assert dear.link_bytes == pytest.approx(200e3 * HOUR)
    assert free.final_stored_joules - dear.final_stored_joules == pytest.approx(2 * HOUR)


def test_a_link_s_bytes_are_paid_for(saved):
    manifests = lte_mast()
    manifests[0]["spec"]["links"][0]["pricePerGB"] = 5
    assert run(saved(manifests), "offload-only", duration=HOUR).summary.cost == pytest.approx(0.72 * 5)


def test_jobs_and_autoscalers_are_named_as_left_out(saved):
    scaler = {"apiVersion": "autoscaling/v2", "kind": "HorizontalPodAutoscaler", "metadata": {"name": "more"}}
    scaler["spec"] = {"scaleTargetRef": {"kind": "Deployment", "name": "detect"}, "maxReplicas": 10}
    path = saved([*lte_mast(), job("nightly"), scaler])
    assert cli("-f", path, "--duration", "15m", "--policy", "none").stdout.splitlines()[-2:] == [
        "Left out: Jobs are not run: default/nightly",
        "Left out: replicas are not scaled: HorizontalPodAutoscaler default/more",
    ]


def test_the_table_tells_whole_sites_from_energy_above_idle(saved):
    printed = cli(
        "-f", saved(lte_mast()), "--duration", "1h", "--policy", "none", "--demand", "constant"
    ).stdout
    assert "EDGE SITES  EDGE ABOVE IDLE  CLOUD ABOVE IDLE" in printed
    assert printed.split()[-7:-5] == ["8.5Wh", "0.398Wh"]


def test_a_budget_of_whole_sites_is_charted_with_their_idle_draw(saved):
    manifests = [*lte_mast(), budget("cap", averagePower="10W", wholeSites=["mast"])]
    series = run(saved(manifests), duration=900.0).series
    assert series["budgetWatts"]["default/cap"][-1] == pytest.approx(8.498, abs=0.001)


def test_a_budget_is_held_by_routing(saved):
    """The cloud is quicker, but all requests there would draw 10 W, and all at the harbour 1.5 W."""
    detect = {"name": "detect", "cycles": "20M", "sites": 2, "route": {}}
    manifests = solar_harbour(services=(detect,), rate=100, placement={"objective": "Latency"})
    manifests[0] = site("harbour", links={"cloud": "1ms"})
    manifests[1] = site("cloud", tier="Cloud", frequency="4GHz", power=("20W", "100W"))
    manifests += [deployment("detect", replicas=2, cpu="3"), service("detect")]
    options = {"step": 300.0, "demand": demand_profile("bursty", 0)}
    free = run(saved(manifests), duration=HOUR, **options)
    held = run(
        saved([*manifests, budget("cap", averagePower="4W", window="12h")]), duration=12 * HOUR, **options
    )
    assert np.mean(free.series["powerWatts"]["default/app"]) > 5
    assert 3.6 < held.series["budgetAverageWatts"]["default/cap"][-1] <= 4 * 1.01


def test_the_example_day():
    result = cli("-f", EXAMPLES / "solar-video.yaml", "--duration", "12h", "-o", "json")
    runs = {entry["policy"]: entry for entry in json.loads(result.stdout)["policies"]}
    found = {policy: entry["summary"] for policy, entry in runs.items()}
    assert found["auto"]["cost"] < found["dso"]["cost"] < found["offload-only"]["cost"]
    slowed, full = found["scaling-only"], found["none"]
    assert 0.6 < slowed["edgeEnergyJoules"] / full["edgeEnergyJoules"] < 0.8
    assert 0.9 < slowed["edgeSiteEnergyJoules"] / full["edgeSiteEnergyJoules"] < 1
    assert found["auto"]["leastCharge"] > 0.2 > found["dso"]["leastCharge"]
    assert (found["auto"]["servedShare"], found["auto"]["onTimeShare"]) == (1, pytest.approx(1, abs=0.01))
    # `auto` has seen the night coming, and left before the day begins.
    assert [move["reason"] for move in runs["auto"]["moves"]] == ["Returned"] * 3
    assert [move["reason"] for move in runs["dso"]["moves"]] == ["BatteryLow"] * 3 + ["Returned"] * 3


def test_the_report_is_repeatable_and_keeps_a_user_s_text_as_text(saved, tmp_path):
    manifests = solar_harbour()
    manifests[-1]["metadata"]["name"] = name = '<img src="x">&'
    (sun := tmp_path / "<script>.csv").write_text("time,ghi\n00:00,1\n01:00,2\n")
    report, pages, tags, texts = tmp_path / "new/report.html", [], set(), []
    for _ in range(2):
        arguments = ("--solar", sun, "--duration", "20m", "--policy", "auto", "--report", report)
        assert cli("-f", saved(manifests, charge="21.4%", other_load="30W"), *arguments).exit_code == 0
        pages.append(report.read_text())
    parser = HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), texts.append
    parser.feed(pages[0])
    assert pages[0] == pages[1]
    assert "svg" in tags
    assert not tags & {"img", "script", "link"}
    assert {
        f"p99 latency of default/{name}",
        "Battery at harbour",
        "Whole draw of harbour",
        "Cost so far",
    } <= set(texts)


@pytest.mark.parametrize(
    ("arguments", "physics", "message"),
    [
        (["--fail", "harbor-1@1h"], {}, "harbour-1"),
        (["--fail", "harbour-1"], {}, "NODE@START"),
        (["--fail", "harbour-1@2d"], {}, "after the end"),
        (["--solar", "clera"], {}, "clear"),
        (["--step", "1h"], {}, "--step"),
        (["--duration", "400d"], {}, "366d"),
        (
            [],
            {"panel": "100"},
            "app.yaml: EdgeSite harbour: metadata.annotations: simulate.edgeplace.dev/panel",
        ),
        ([], {"pannel": "100W"}, "unknown annotation"),
        ([], {"charge": "120%"}, "more than 100%"),
    ],
)
def test_bad_input_is_named(saved, arguments, physics, message):
    result = cli("-f", saved(solar_harbour(), **physics), *arguments)
    assert result.exit_code == 2
    assert message in result.stderr
