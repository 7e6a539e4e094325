"""edgeplace against the default scheduler on real kubelets, with its prediction beside what was measured.

Containers really compute, requests enter through Traefik and cross kube-proxy and TCP, and the operator
runs from its image. Each case is timed twice on the same arrivals: first where the scheduler put its pods,
and then where edgeplace moved them. It needs root.
"""

import math
import random
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from statistics import fmean, stdev

import click

from benchmarks.live import forget_pings, machine_load, manifest, node, print_table, private_sandbox, until
from benchmarks.live_placement_cases import CALLS, CPU_REQUESTS, ENTRY, LOADS, Case, Machine
from edgeplace.api.quantities import DURATION
from edgeplace.snapshot.nodes import HOSTNAME
from edgeplace_lab.sandbox import LoadReport, Sandbox, workload
from edgeplace_lab.sandbox.background import EDGEPLACE
from edgeplace_lab.sandbox.manifest import Manifest, is_true
from edgeplace_lab.sandbox.readback import is_serving, landings
from edgeplace_lab.sandbox.real.addons import PROMETHEUS_URL
from edgeplace_lab.sandbox.real.addresses import SERVER_NAME
from scripts.images import build_image

_IMAGE = "localhost/edgeplace:benchmark"
_GATEWAY = "gateway"
"""A node at the users' site for Traefik alone."""
_WARM_UP, _TIMEOUT = 8, 30
_CLOSE = 0.2


@dataclass(frozen=True)
class SmallCase(Case):
    """Three edge sites of two one-core nodes, and a cloud node. Real cores must do all of its work."""

    @property
    def stretch(self) -> float:
        """So that a call's work is several times the period of a slow node's CPU quota."""
        return 5

    @property
    def sent_rate(self) -> float:
        return self.real_rate / self.stretch

    @cached_property
    def _machines(self) -> list[Machine]:
        chance = random.Random(f"{self.seed}/machines")
        edge = [
            Machine(f"{site}-{number}", site, 1, round(chance.uniform(0.5e9, 1e9), -7))
            for site, number in product(self._edge_sites, range(2))
        ]
        return [*edge, Machine(f"{self._cloud_site}-0", self._cloud_site, 1, 1.5e9)]

    @property
    def _edge_sites(self) -> list[str]:
        return ["site0", "site1", "site2"]

    @property
    def _cloud_site(self) -> str:
        return "central"

    def graph(self, moving: bool) -> Manifest:
        """With `moving` false it writes nothing, and predicts the latency of the pods where they are."""

        def flow(tail: str, head: str, times: float) -> Manifest:
            sizes = {"size": self.work[head].request_bytes, "responseSize": self.work[head].response_bytes}
            return {"from": tail, "to": head, "perRequest": times, **sizes}

        placement = "Managed" if moving else "Fixed"
        calls = [(caller, *call) for caller, each in CALLS[self.app].items() for call in each.items()]
        spec = {
            "mode": "Enforce" if moving else "Recommend",
            "pattern": "Calls",
            "sources": [{"name": "users", "site": self.users_site, "rate": self.sent_rate}],
            "services": [
                {"name": name, "cycles": round(work.cycles * self.stretch), "placement": placement}
                for name, work in self.work.items()
            ],
            "flows": [flow(*call) for call in [("users", ENTRY, 1), *calls]],
            "placement": {"objective": "Latency", "mechanism": "Pods", "cooldown": "1s"},
        }
        return manifest("AppGraph", self.app, self.name, spec=spec)


@dataclass(frozen=True)
class Timing:
    report: LoadReport
    predicted: float

    @property
    def error(self) -> float:
        return self.predicted / self.report.mean - 1

    def cells(self, stretch: float) -> list[str]:
        """The interval is 95%, and takes the requests to be independent."""
        latencies, scale = self.report.latencies, 1000 / stretch
        interval = 1.96 * stdev(latencies) / math.sqrt(len(latencies))
        measured = f"{self.report.mean * scale:.0f} ± {interval * scale:.0f}"
        return [measured, f"{self.predicted * scale:.0f} ({self.error:+.0%})"]


def _install(sandbox: Sandbox, users_site: str) -> None:
    """The operator starts while the server is the only node, and so stays off those that are timed."""
    with tempfile.TemporaryDirectory() as folder:
        archive = build_image(Path(__file__).parents[1], _IMAGE, Path(folder, "image.tar"))
        sandbox.load_image(archive, [SERVER_NAME])
    command = [
        *EDGEPLACE,
        "manifests",
        f"--image={_IMAGE}",
        f"--prometheus-url={PROMETHEUS_URL}",
        "--no-crds",
    ]
    sandbox.kubectl("apply", "--server-side", "-f", "-", stdin=subprocess.check_output(command, text=True))
    sandbox.kubectl("rollout", "status", "--namespace=edgeplace-system", "deployment/edgeplace")
    sandbox.apply(node(_GATEWAY, users_site, cores=64, memory=2**31))
    selector = f'{{"spec": {{"template": {{"spec": {{"nodeSelector": {{"{HOSTNAME}": "{_GATEWAY}"}}}}}}}}}}'
    sandbox.kubectl("patch", "--namespace=kube-system", "deployment/traefik", f"--patch={selector}")
    sandbox.kubectl("rollout", "status", "--namespace=kube-system", "deployment/traefik")


def _deploy(sandbox: Sandbox, case: SmallCase) -> None:
    objects = list(case.cluster())
    for each in objects:
        if each["kind"] == "Service":
            each["spec"]["ports"][0]["targetPort"] = workload.PORT
        if each["kind"] == "Node" and sandbox.get("node", each["metadata"]["name"]):
            del each["status"]  # It is its kubelet's by now.
    sandbox.apply(objects)
    until(
        "the nodes",
        lambda: all(is_true(n, "Ready") and not n["spec"].get("taints") for n in sandbox.items("nodes")),
    )
    sandbox.apply(map(workload.containerised, case.deployments(at_users_site=False)))
    until("the pods", lambda: len(landings(sandbox.items("pods"))) == len(case.work))
    for link in case.links:
        sandbox.set_link(*link)
    for lan in case.lans:
        sandbox.set_lan(lan.site, lan.delay, lan.bandwidth)
    forget_pings(sandbox)


def _time(sandbox: Sandbox, case: SmallCase, moving: bool, seconds: int) -> Timing:
    rates, size = {case.users_site: case.sent_rate}, case.work[ENTRY].request_bytes

    def status() -> Manifest:
        return dict((sandbox.get("appgraph", case.app) or {}).get("status", {}))

    def settled() -> bool:
        graph = sandbox.get("appgraph", case.app)
        current = graph and status().get("observedGeneration") == graph["metadata"]["generation"]
        return bool(
            graph and current and is_true(graph, "Ready") and all(map(is_serving, sandbox.items("pods")))
        )

    with sandbox.load(ENTRY, rates, size=size, seed=2 * case.seed + 1, timeout=_TIMEOUT) as meanwhile:
        sandbox.apply(case.graph(moving))
        until("the app to settle", settled, interval=2)
    before, predictions = landings(sandbox.items("pods")), []
    load = sandbox.load(
        ENTRY, rates, seconds=_WARM_UP + seconds, size=size, seed=2 * case.seed, timeout=_TIMEOUT
    )
    while load.elapsed() < _WARM_UP + seconds:
        time.sleep(2)
        if latency := status().get("predictedLatency"):
            predictions.append(DURATION.parse(latency))
    report, waited = load.wait().sent_between(_WARM_UP, math.inf), meanwhile.report()
    after = landings(sandbox.items("pods"))
    print(
        f"{case.name}, {'edgeplace' if moving else 'scheduler'}: {machine_load()}; {waited.failures} of "
        f"{waited.requests} failed before the timing, and {report.failures} of {report.requests} during it; "
        f"pods {'stayed' if after == before else 'MOVED'} on {after}",
        file=sys.stderr,
        flush=True,
    )
    return Timing(report, fmean(predictions or [math.nan]))


@click.command(help=__doc__)
@click.option("--quick", is_flag=True, help="One case: hotelReservation at the lower load.")
@click.option("--seconds", type=click.IntRange(20), default=80, show_default=True, help="For each timing.")
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
def main(quick: bool, seconds: int, seed: int) -> None:
    cases = [SmallCase(app, True, load, CPU_REQUESTS[0], seed) for app, load in product(CALLS, LOADS[1:])]
    rows, errors = [], []
    with private_sandbox(real_nodes=True) as sandbox:
        _install(sandbox, cases[0].users_site)
        for case in cases[-2:-1] if quick else cases:
            view = Sandbox(sandbox.directory, case.name)
            _deploy(view, case)
            alone, placed = (_time(view, case, moving, seconds) for moving in (False, True))
            view.kubectl("delete", "namespace", case.name)
            change = f"{placed.report.mean / alone.report.mean - 1:+.0%}"
            rows.append(
                [
                    case.app,
                    f"{case.load:.0%}",
                    *alone.cells(case.stretch),
                    *placed.cells(case.stretch),
                    change,
                ]
            )
            errors += [alone.error, placed.error]
    print_table(["App", "Load", "Scheduler", "Predicted", "edgeplace", "Predicted", "Change"], rows)
    close = sum(abs(error) <= _CLOSE for error in errors)
    print(f"\n{close} of {len(errors)} predictions are within {_CLOSE:.0%}.")


if __name__ == "__main__":
    main()
