"""A site dies while its pods stay ready. No operator runs: proxies have only what `edgeplace plan` printed.

All the trials share one outage, each with a Service of its own. `pytest -s` shows their figures.
"""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import pytest

from edgeplace.api.quantities import DURATION
from edgeplace.simulate.store import merged
from edgeplace.snapshot.nodes import ZONE
from edgeplace_lab.sandbox.load import Load, LoadReport
from edgeplace_lab.sandbox.readback import is_serving, locality_weights
from tests.support import manifests as m
from tests.support.cluster import failed, wait_for, wait_for_rollout

TARGET = 5
"""Seconds from a site's death to the last request that fails. A caller waits as long for an answer."""
RATE = 6
OUTAGE = 18
"""Long enough for the proxies to try the dead site again, once."""
FAULTS = ("refusal", "silence")
USERS_POLICY = {"loadBalancer": {"simple": "ROUND_ROBIN"}}


@dataclass(frozen=True)
class Trial:
    name: str
    home: str
    """The site of the callers and of all pods but one. It is named after what happens to it."""
    pods: int
    via: str = "sidecar"
    users_policy: dict | None = None
    """That of the user's own DestinationRule, if there is one."""
    after_burst: bool = False


DEATHS = [
    Trial(f"{fault}-{pods}-of-{pods + 1}-{owner}", fault, pods, via, policy)
    for fault in FAULTS
    for pods in (1, 2, 3)
    for owner, via, policy in (("our-rule", "gateway", None), ("users-rule", "sidecar", USERS_POLICY))
]
ERRORS = [
    Trial("errors-our-rule", "errors", 2),
    Trial("errors-users-rule", "errors", 2, users_policy=USERS_POLICY),
]
BURST = Trial("silence-after-burst", "silence", 1, after_burst=True)
TRIALS = [*DEATHS, *ERRORS, BURST]


@dataclass
class Result:
    report: LoadReport
    ejection: float
    """The rule's baseEjectionTime."""
    broken: float
    mended: float

    def outage(self, start=0.0, end=float("inf")):
        """The requests that were sent in a part of the outage."""
        return self.report.sent_between(self.broken + start, min(self.broken + end, self.mended))

    def first_ejection(self, start=0.0):
        """Those sent before any proxy can have tried the site again."""
        return self.outage(start, self.ejection - 1)

    def returned_after(self, home):
        served = [each for each in self.report.outcomes if each.served_by == home and each.sent > self.mended]
        return min(each.sent for each in served) - self.mended


def planned_rules(home, trials):
    """Each trial's DestinationRule, as it stands once the plan's writes are made."""
    files = [m.site(home, links={"standby": "20ms"}), m.site("standby"), *nodes(home, "standby")]
    rules = {}
    for trial in trials:
        name = trial.name
        service = {"name": name, "cycles": "1M", "sites": 2, "route": {}}
        files += [
            m.deployment(name, replicas=trial.pods + 1, cpu="100m"),
            m.service(name),
            m.chain(name, [service], at=home, rate=RATE, pattern="Calls"),
        ]
        if trial.users_policy:
            rules[name] = m.destination_rule(name, host=name, trafficPolicy=trial.users_policy)
    stdin = json.dumps({"apiVersion": "v1", "kind": "List", "items": [*files, *rules.values()]})
    command = [sys.executable, "-m", "edgeplace", "plan", "-f", "-", "-o", "json"]
    plan = json.loads(subprocess.check_output(command, input=stdin, text=True))
    for write in (each for each in plan["patches"] if each["kind"] == "DestinationRule"):
        name = write["name"].removeprefix("edgeplace-")
        rules[name] = merged(
            rules.get(name, m.destination_rule(write["name"])), {"spec": write["patch"]["spec"]}
        )
        assert locality_weights(rules[name])[home] == {home: 99, "standby": 1}
    assert rules.keys() == {trial.name for trial in trials}
    return rules


def nodes(*sites):
    return [m.node(f"{site}-1", cpu="32", memory="64Gi") for site in sites]


def workloads(trial):
    for site, replicas in ((trial.home, trial.pods), ("standby", 1)):
        behaviour = {"wait-time": "500ms" if trial.after_burst else "10ms", "service-time": "constant"}
        if site == "errors":
            behaviour["error-rate"] = "100%"
        annotations = {f"sandbox.edgeplace.dev/{key}": text for key, text in behaviour.items()}
        manifest = m.deployment(
            f"{trial.name}-{site}", replicas=replicas, annotations=annotations, nodeSelector={ZONE: site}
        )
        manifest["spec"]["template"]["metadata"]["labels"]["trial"] = trial.name
        yield manifest


def set_up(sandbox):
    homes = sorted({trial.home for trial in TRIALS})
    deployments = [manifest for trial in TRIALS for manifest in workloads(trial)]
    services = [m.service(trial.name) for trial in TRIALS]
    for service in services:
        service["spec"]["selector"] = {"trial": service["metadata"]["name"]}
    with ThreadPoolExecutor() as pool:
        plans = [pool.submit(planned_rules, home, [t for t in TRIALS if t.home == home]) for home in homes]
        sandbox.apply(nodes(*homes, "standby"), services, deployments)
        rules = {name: rule for plan in plans for name, rule in plan.result().items()}
    sandbox.apply(rules.values())
    wait_for_rollout(sandbox, *(each["metadata"]["name"] for each in deployments))
    return rules


def run_outage(sandbox, rules):
    # Proxies start before any load does, so that their start holds up no request.
    urls = {each.name: sandbox.entrances(each.home, each.name, via=each.via) for each in TRIALS}
    loads = {
        each.name: Load(
            lambda _, name=each.name: urls[name],
            {each.home: RATE},
            seconds=600,
            size=0,
            seed=seed,
            timeout=TARGET,
        )
        for seed, each in enumerate(TRIALS)
    }
    try:
        # It leaves over a hundred idle connections, each of which could swallow one request.
        Load(lambda _: urls[BURST.name], {BURST.home: 250}, seconds=0.5, size=0, seed=0).wait()
        wait_for(lambda: all(load.report().requests >= 15 for load in loads.values()))

        for fault in FAULTS:
            sandbox.break_site(fault, fault)
        broken = {name: load.elapsed() for name, load in loads.items()}
        wait_for(lambda: all(load.elapsed() >= broken[name] + OUTAGE for name, load in loads.items()))
        assert all(map(is_serving, sandbox.items("pods")))
        for fault in FAULTS:
            sandbox.mend_site(fault)
        mended = {name: load.elapsed() for name, load in loads.items()}

        def is_back(trial):
            since = loads[trial.name].report().sent_between(mended[trial.name], float("inf"))
            return since.served[trial.home] >= 20

        wait_for(lambda: all(map(is_back, DEATHS)), "traffic to return", interval=1)
    finally:
        with ThreadPoolExecutor(len(loads)) as pool:
            list(pool.map(Load.stop, loads.values()))
    return {
        name: Result(load.report(), ejection_time(rules[name]), broken[name], mended[name])
        for name, load in loads.items()
    }


def ejection_time(rule):
    return DURATION.parse(rule["spec"]["trafficPolicy"]["outlierDetection"]["baseEjectionTime"])


def show(results):
    print(f"\n{'':32}FAILED  LAST SENT AT  FAILED AGAIN  BETWEEN          BACK AFTER")
    for trial in (*DEATHS, BURST):
        result = results[trial.name]
        first, again = (
            [each.sent - result.broken for each in failed(part)]
            for part in (result.first_ejection(), result.outage(result.ejection - 1))
        )
        span = f"{min(again):.1f} and {max(again):.1f} s" if again else "-"
        back = f"{result.returned_after(trial.home):.1f} s" if trial in DEATHS else "-"
        last = max(first, default=0)
        print(f"{trial.name:32}{len(first):6}{last:12.1f} s{len(again):14}  {span:17}{back:>10}")


@pytest.fixture(scope="module")
def results(sandbox):
    try:
        found = run_outage(sandbox, set_up(sandbox))
    finally:
        sandbox.reset()
    show(found)
    return found


def each_of(trials):
    return pytest.mark.parametrize("trial", trials, ids=lambda trial: trial.name)


@each_of([*DEATHS, BURST])
def test_failures_stop_within_five_seconds(results, trial):
    result = results[trial.name]
    before = result.report.sent_between(0, result.broken)
    assert before.served[trial.home] > 0.8 * before.served.total()
    after = result.first_ejection(TARGET)
    assert failed(after) == []
    assert set(after.served) == {"standby"}


@pytest.mark.xfail(strict=True, reason="a missed target: Envoy tries an ejected pod again with real requests")
def test_failures_never_come_back_while_the_site_is_dead(results):
    assert [each for trial in DEATHS for each in failed(results[trial.name].outage(TARGET))] == []


@each_of(DEATHS)
def test_failures_stop_again_within_five_seconds_of_trying_the_dead_site(results, trial):
    result = results[trial.name]
    again = [each.sent for each in failed(result.outage(result.ejection - 1))] or [0]
    assert max(again) - min(again) < TARGET
    assert max(again) < result.mended - 1


@each_of(DEATHS)
def test_traffic_returns_when_the_site_does(results, trial):
    result = results[trial.name]
    back = result.returned_after(trial.home)
    # The second ejection in a row lasts twice as long.
    assert back < 2 * result.ejection + TARGET
    assert failed(result.report.sent_between(result.mended, float("inf"))) == []
    since = result.report.sent_between(result.mended + back, float("inf"))
    assert since.served[trial.home] > 0.8 * since.requests


@each_of(ERRORS)
def test_an_applications_own_errors_do_not_empty_a_healthy_site(results, trial):
    outcomes = results[trial.name].report.outcomes
    at_home = [each.status for each in outcomes if each.served_by == trial.home]
    assert set(at_home) == {500}
    assert len(at_home) > 0.95 * len(outcomes) > 100
