"""edgeplace against the real default scheduler, timed with real requests through Envoy.

Each case runs three times on the same arrivals: with a nodeSelector for the users' site, under the default
scheduler alone, and then with the AppGraph that `edgeplace init` drafts from that traffic. Six cases run
side by side and in step, so that no pods are being replaced while any is timed.
"""

import json
import os
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from statistics import fmean

import click
import yaml
from click.testing import CliRunner

from benchmarks.live import Operator, deployment, node, private_sandbox, service, until, wait_for_nodes
from benchmarks.live_placement_cases import CALLS, CPU_REQUESTS, ENTRY, LOADS, Case
from benchmarks.live_placement_report import Result, Run, print_report
from edgeplace.api.quantities import DURATION
from edgeplace.cli import init
from edgeplace_lab.sandbox import LoadReport, Sandbox
from edgeplace_lab.sandbox.load import MAX_SECONDS, Load
from edgeplace_lab.sandbox.manifest import Manifest, is_true
from edgeplace_lab.sandbox.readback import is_serving, landings
from edgeplace_solvers.placement.solve import warm_up

# Seconds on the wall clock.
_WARM_UP, _TIMED, _TIMEOUT = 12, 55, 30
_RATE_WINDOW = 30
_LEARNING = 3 * _RATE_WINDOW
"""The operator trusts the CPU use of no pod that is younger."""
_LONGEST_MOVES = 150
_PROBE = "no-work"


class Users:
    """One case's requests. Others fill the gaps between the timed ones, so that the load never lets up."""

    def __init__(self, sandbox: Sandbox, case: Case) -> None:
        self._case = case
        self._url = Sandbox(sandbox.directory, case.name).gateway(case.users_site, ENTRY)
        self._filler: Load | None = None

    def send_timed(self) -> Load:
        self.pause()
        return self._send(_WARM_UP + _TIMED, seed=2 * self._case.seed)

    def fill(self) -> Load:
        self._filler = self._send(MAX_SECONDS, seed=2 * self._case.seed + 1)
        return self._filler

    def pause(self) -> None:
        if self._filler:
            self._filler.set_rates({})

    def _send(self, seconds: float, seed: int) -> Load:
        case = self._case
        rates, size = {case.users_site: case.sent_rate}, case.work[ENTRY].request_bytes
        return Load(lambda site: self._url, rates, seconds=seconds, size=size, seed=seed, timeout=_TIMEOUT)


class Round:
    """Cases that run side by side, each on nodes of its own."""

    def __init__(self, sandbox: Sandbox, cases: Sequence[Case]) -> None:
        self._sandbox, self._cases = sandbox, cases
        self._users: list[Users] = []
        self._fillers: list[Load] = []
        self._runs: dict[str, dict[str, Run]] = {case.name: {} for case in cases}
        self._predicted: dict[str, list[float]] = {case.name: [] for case in cases}
        self._lag: list[float] = []
        self._machine_load: list[float] = []
        self._began = time.monotonic()

    def play(self) -> list[Result]:
        sandbox = self._sandbox
        self._build_clusters()
        self._deploy(at_users_site=True)
        self._users = [Users(sandbox, case) for case in self._cases]
        self._time("selector")
        self._undeploy()

        self._deploy(at_users_site=False)
        learnt_at = time.monotonic() + _LEARNING
        flags = (f"--prometheus-url={sandbox.prometheus}", f"--rate-window={_RATE_WINDOW}s")
        with Operator(sandbox, *flags, webhook=True) as operator:
            self._time("scheduler")
            graphs = [_drafted(sandbox, case) for case in self._cases]
            time.sleep(max(learnt_at - time.monotonic(), 0))
            moving = self._fillers[-len(self._cases) :]
            for load in moving:
                load.take()
            earlier = {case.name: self._proxy_errors(case) for case in self._cases}
            ready = self._enforce(graphs, operator)
            sent = [load.take() for load in moving]
            errors = {case.name: self._proxy_errors(case) - earlier[case.name] for case in self._cases}
            self._time("edgeplace", self._note_predictions)
        sandbox.reset()
        for load in self._fillers:
            load.stop()
        return [
            Result(
                case=case,
                runs=self._runs[case.name],
                predicted=fmean(seen) / case.stretch if (seen := self._predicted[case.name]) else None,
                ready=case.name in ready,
                requests_while_moving=report.requests,
                failures_while_moving=report.failures,
                proxy_errors=errors[case.name],
                lag=self._lag,
                machine_load=fmean(self._machine_load),
            )
            for case, report in zip(self._cases, sent, strict=True)
        ]

    def _build_clusters(self) -> None:
        for case in self._cases:
            for link in case.links:
                self._sandbox.set_link(*link)
            for lan in case.lans:
                self._sandbox.set_lan(lan.site, lan.delay, lan.bandwidth)
        probe = [node(_PROBE, _PROBE, 1, 2**30), deployment(_PROBE, {}, nodeName=_PROBE), service(_PROBE)]
        self._create([*(each for case in self._cases for each in case.cluster()), *probe])
        wait_for_nodes(self._sandbox)

    def _deploy(self, at_users_site: bool) -> None:
        workloads = [each for case in self._cases for each in case.deployments(at_users_site)]
        wanted = sum(each["spec"]["replicas"] for each in workloads)
        self._create(workloads)
        until(
            "the scheduler",
            lambda: sum(is_serving(pod) or _has_no_room(pod) for pod in self._pods()) == wanted,
            interval=2,
        )

    def _undeploy(self) -> None:
        for users in self._users:
            users.pause()
        delete = (
            "delete",
            "--all-namespaces",
            "--field-selector=metadata.namespace!=default",
            "--wait=false",
        )
        self._sandbox.kubectl(*delete, "deployments,replicasets")
        # By force, or they would wait for requests that nobody is timing.
        self._sandbox.kubectl(*delete, "pods", "--force", "--ignore-not-found")
        until("the pods to end", lambda: not self._pods(), interval=1)

    def _enforce(self, graphs: list[Manifest], operator: Operator) -> set[str]:
        """The cases whose moves are over. Any other is timed as it is."""
        self._create(graphs)
        deadline = time.monotonic() + _LONGEST_MOVES
        ready: set[str] = set()

        def over() -> bool:
            ready.clear()
            ready.update(_namespace(graph) for graph in self._graphs() if is_true(graph, "Ready"))
            ready.difference_update(_namespace(pod) for pod in self._pods() if not is_serving(pod))
            return len(ready) == len(graphs) or time.monotonic() > deadline

        until("the moves", over, [operator], interval=3)
        return ready

    def _time(self, policy: str, meanwhile: Callable[[], None] = lambda: None) -> None:
        self._sandbox.sync_mesh()
        pods = self._pods()
        self._say(f"timing {policy}")
        with self._probing():
            loads = [users.send_timed() for users in self._users]
            end = time.monotonic() + _WARM_UP + _TIMED
            while (left := end - time.monotonic()) > 0:
                meanwhile()
                time.sleep(min(left, 5))
            self._fillers += [users.fill() for users in self._users]
            for case, load in zip(self._cases, loads, strict=True):
                own = [pod for pod in pods if _namespace(pod) == case.name]
                self._runs[case.name][policy] = _run(load.wait(), own, case.stretch)
        self._say(f"timed {policy}")

    @contextmanager
    def _probing(self) -> Iterator[None]:
        with self._sandbox.load(_PROBE, {_PROBE: 2}) as probe:
            yield
        self._lag += [round(seconds, 4) for seconds in probe.report().latencies]
        self._machine_load.append(os.getloadavg()[0])

    def _note_predictions(self) -> None:
        for graph in self._graphs():
            if latency := graph.get("status", {}).get("predictedLatency"):
                self._predicted[_namespace(graph)].append(DURATION.parse(latency))

    def _proxy_errors(self, case: Case) -> Counter[str]:
        """The most that each series reached in this round, since a sidecar's series end with its pod."""
        failed = f'istio_requests_total{{destination_service_namespace="{case.name}", response_flags!="-"}}'
        since = f"{time.monotonic() - self._began:.0f}s"
        found = self._sandbox.query(f"sum by (response_flags) (max_over_time({failed}[{since}]))")
        return Counter({labels["response_flags"]: round(count) for labels, count in found})

    def _create(self, objects: list[Manifest]) -> None:
        listing = {"apiVersion": "v1", "kind": "List", "items": objects}
        self._sandbox.kubectl("create", "--validate=false", "--filename=-", stdin=json.dumps(listing))

    def _pods(self) -> list[Manifest]:
        return self._sandbox.items("pods", f"app!={_PROBE}", namespace="")

    def _graphs(self) -> list[Manifest]:
        return self._sandbox.items("appgraphs", namespace="")

    def _say(self, news: str) -> None:
        print(f"{time.monotonic() - self._began:4.0f} s: {news}", file=sys.stderr, flush=True)


def _drafted(sandbox: Sandbox, case: Case) -> Manifest:
    """What `edgeplace init` writes, enforced, and free to move the stores, as the nodeSelector does."""
    arguments = ["--namespace", case.name, "--prometheus-url", sandbox.prometheus]
    drafted = CliRunner().invoke(init.command, arguments, env=sandbox.environment, catch_exceptions=False)
    graph: Manifest = yaml.safe_load(drafted.stdout)
    graph["spec"]["mode"] = "Enforce"
    graph["spec"].setdefault("placement", {})["mechanism"] = "Pods"
    for entry in graph["spec"]["services"]:
        entry.pop("placement", None)
    return graph


def _run(report: LoadReport, pods: Sequence[Manifest], stretch: float) -> Run:
    timed = report.sent_between(_WARM_UP, _WARM_UP + _TIMED)
    waits = (each.seconds for each in timed.outcomes if each.status == 200 or each.seconds >= _TIMEOUT)
    return Run(
        latencies=[round(seconds / stretch, 5) for seconds in waits],
        requests=timed.requests,
        failures=timed.failures,
        nodes=landings(pods),
        unscheduled=sum(map(_has_no_room, pods)),
    )


def _has_no_room(pod: Manifest) -> bool:
    return any(each.get("reason") == "Unschedulable" for each in pod["status"].get("conditions", []))


def _namespace(found: Manifest) -> str:
    return str(found["metadata"]["namespace"])


def _rounds(seeds: range, quick: bool) -> Iterator[list[Case]]:
    """Twice as many cases a round would saturate two cores while pods move, and time the machine instead."""
    for seed, requests, app in product(seeds, CPU_REQUESTS, CALLS):
        kinds = product((False, True), LOADS)
        yield [Case(app, cloud, load, requests, seed) for cloud, load in kinds]
        if quick:
            return


@click.command(help=__doc__)
@click.option("--quick", is_flag=True, help="One round, of six cases.")
@click.option("--seeds", type=click.IntRange(0), default=3, show_default=True, help="25 minutes each.")
@click.option("--first-seed", type=click.IntRange(0), default=0, show_default=True)
@click.option(
    "--results",
    "path",
    type=click.Path(dir_okay=False, path_type=Path),
    help="A file of JSON lines that each result is added to. Those already there are reported too.",
)
def main(quick: bool, seeds: int, first_seed: int, path: Path | None) -> None:
    lines = path.read_text().splitlines() if path and path.exists() else []
    results = [Result.model_validate_json(line) for line in lines]
    done = {result.case for result in results}
    rounds = [cases for cases in _rounds(range(first_seed, first_seed + seeds), quick) if set(cases) - done]
    if rounds:
        warm_up()
        with private_sandbox() as sandbox:
            for cases in rounds:
                results += Round(sandbox, [case for case in cases if case not in done]).play()
                if path:
                    path.write_text("".join(f"{result.model_dump_json()}\n" for result in results))
    if results:
        print_report(results)


if __name__ == "__main__":
    main()
