"""What the demo shows on a live cluster. Each thing that it says is first observed."""

import os
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import NamedTuple, TypeVar

from edgeplace.api.site import Link
from edgeplace_lab.sandbox.background import Background
from edgeplace_lab.sandbox.client import Sandbox
from edgeplace_lab.sandbox.demo.claims import (
    UnmetClaimError,
    require_enough_cpu,
    require_faster,
    require_followed,
    require_unedited,
)
from edgeplace_lab.sandbox.demo.cpu_wait import CpuWait
from edgeplace_lab.sandbox.demo.screen import Screen
from edgeplace_lab.sandbox.load import Load, LoadReport
from edgeplace_lab.sandbox.manifest import is_true, key_of, labels_of, site_of
from edgeplace_lab.sandbox.readback import Weights, is_serving, landings, locality_weights

T = TypeVar("T")

EXAMPLE = Path(__file__).with_name("tickets.yaml")
SHOWN_AS = f"examples/{EXAMPLE.name}"
RATE_WINDOW = 6

_APP, _SERVICE, _BUSY_SITE = "tickets", "scan", "harbour"
_CALM = {"harbour": 10, "ridge": 10, "valley": 10}
_RUSH = _CALM | {_BUSY_SITE: 48}
_DEMAND = (
    "sum by (node) (rate(istio_requests_total"
    f'{{reporter="source", destination_service_name="{_SERVICE}"}}[{RATE_WINDOW}s]))'
)
_MEASURED_SECONDS = 12
_DRAIN_SECONDS = 3
_PATIENCE_SECONDS = 180


class Measurement(NamedTuple):
    weights: Mapping[str, float]
    """The busy site's, averaged over the time: a running operator goes on adjusting them."""
    report: LoadReport
    cpu_wait: float
    """Seconds for which the processes that carried the requests had no CPU."""


@dataclass(frozen=True)
class Story:
    sandbox: Sandbox
    operator: Background
    screen: Screen

    def tell(self) -> None:
        self._place()
        self.screen.heading(f"Demand rises at {_BUSY_SITE}")
        with self.sandbox.load(_SERVICE, _CALM, size=2000) as load:
            old, before = self._rush(load)
            after = self._steer(load, old)
        compare(self.screen, before, after)

    def _place(self) -> None:
        sandbox, screen = self.sandbox, self.screen
        screen.heading("The operator chooses nodes, and the scheduler binds the pods")
        screen.command(f"kubectl apply -f {SHOWN_AS}")
        # To validate a List, kubectl has the API server build its whole schema, which takes seconds.
        applied = sandbox.kubectl("apply", "--validate=false", "-f", EXAMPLE).stdout.splitlines()
        screen.verbatim(
            f"{applied[0]}\n... and {len(applied) - 1} more: sites, nodes, Deployments and Services"
        )
        for site in sandbox.items("edgesites"):
            for link in map(Link.model_validate, site["spec"].get("links", [])):
                sandbox.set_link(key_of(site), link.site, link.latency, link.bandwidth)

        chosen = self._wait_for("the pods to run on the chosen nodes", self._chosen_and_landed)
        bindings = self._wait_for("the scheduler's events", self._bindings)
        screen.table(
            ("POD", "EDGEPLACE CHOSE", "RUNS ON", "BOUND BY"),
            [(pod, ", ".join(chosen[service]), node, binder) for pod, service, node, binder in bindings],
        )
        require_unedited(sandbox.items("deployments"))
        screen.say(
            "No Deployment was edited. Pods that were in the wrong place were replaced one at a time, and "
            "the operator's webhook gave each new pod its node."
        )

    def _bindings(self) -> list[tuple[str, str, str, str]] | None:
        """Each pod, its service, its node and who bound it there. None until all of that is on record."""
        binders = {
            event["involvedObject"]["name"]: event["reportingComponent"]
            for event in self.sandbox.items("events")
            if event["reason"] == "Scheduled"
        }
        pods = {pod["metadata"]["name"]: pod for pod in self.sandbox.items("pods") if is_serving(pod)}
        if not pods.keys() <= binders.keys():
            return None
        return [
            (name, labels_of(pod)["app"], pod["spec"]["nodeName"], binders[name])
            for name, pod in pods.items()
        ]

    def _chosen_and_landed(self) -> dict[str, list[str]] | None:
        graph = self.sandbox.get("appgraph", _APP)
        if graph is None or not is_true(graph, "Ready"):
            return None
        chosen = {service["name"]: sorted(service["nodes"]) for service in graph["status"]["services"]}
        return chosen if landings(self.sandbox.items("pods")) == chosen else None

    def _rush(self, load: Load) -> tuple[Weights, Measurement]:
        screen = self.screen
        screen.say(f"Real requests enter each site's Envoy. A replica of {_SERVICE} can serve 50 a second.")
        time.sleep(RATE_WINDOW)
        calm = self._wait_for("Prometheus to count requests at every site", self._demand)
        screen.verbatim(_demand_line(calm))

        self.operator.pause()
        weights = self._weights()
        screen.say(
            f"A ferry docks, and {_BUSY_SITE} goes to {_RUSH[_BUSY_SITE]} a second. The demo pauses the "
            "operator, to measure how the old weights cope."
        )
        load.set_rates(_RUSH)
        self._watch_demand(_DRAIN_SECONDS)
        wait = self._count_cpu_wait()
        load.take()
        rush = self._watch_demand(_MEASURED_SECONDS)
        measured = Measurement(weights[_BUSY_SITE], load.take(), wait.seconds())
        if rush.get(_BUSY_SITE, 0) < 2 * calm[_BUSY_SITE]:
            require_enough_cpu(measured.cpu_wait, measured.report)
            raise UnmetClaimError(f"Prometheus did not see demand rise at {_BUSY_SITE}")
        return weights, measured

    def _count_cpu_wait(self) -> CpuWait:
        """Of the callers, which are in this process, the Envoys, and the pods, which are in the daemon."""
        processes = self.sandbox.status()["processes"]
        carriers = [pid for name, pid in processes.items() if pid and name.startswith(("sandbox", "envoy"))]
        return CpuWait([os.getpid(), *carriers])

    def _watch_demand(self, seconds: float, step: float = 3) -> dict[str, float]:
        for _ in range(round(seconds / step)):
            time.sleep(step)
            demand = self._demand()
            self.screen.verbatim(_demand_line(demand))
        return demand

    def _steer(self, load: Load, old: Weights) -> Measurement:
        screen = self.screen
        screen.heading("The operator resumes, and changes the weights")
        self.operator.resume()
        kept = old[_BUSY_SITE][_BUSY_SITE]
        self._wait_for(
            f"the weights to send more of {_BUSY_SITE}'s requests away",
            lambda: self._weights()[_BUSY_SITE].get(_BUSY_SITE, 0) < kept - 10,
        )
        self.sandbox.sync_mesh()
        new = self._weights()
        screen.say(f"In the DestinationRule for {_SERVICE}:")
        screen.table(
            ("FROM", "BEFORE", "NOW"), [(site, _shares(old[site]), _shares(new[site])) for site in new]
        )
        screen.say(f"Measuring for {_MEASURED_SECONDS} s, at the same demand.")
        time.sleep(_DRAIN_SECONDS)
        wait = self._count_cpu_wait()
        load.take()
        samples = []
        for _ in range(_MEASURED_SECONDS * 2):
            time.sleep(0.5)
            samples.append(self._weights()[_BUSY_SITE])
        weights = {to: fmean(sample.get(to, 0) for sample in samples) for to in _CALM}
        return Measurement(weights, load.take(), wait.seconds())

    def _demand(self) -> dict[str, float]:
        """Requests a second by site, or nothing until every site has a rate."""
        sites = {key_of(node): site_of(node) for node in self.sandbox.items("nodes")}
        demand = dict.fromkeys(_CALM, 0.0)
        for labels, rate in self.sandbox.query(_DEMAND):
            demand[sites[labels["node"]]] += rate
        return demand if all(demand.values()) else {}

    def _weights(self) -> Weights:
        return locality_weights(self.sandbox.get("destinationrule", f"edgeplace-{_SERVICE}"))

    def _wait_for(self, what: str, read: Callable[[], T | None]) -> T:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not (found := read()):
            if not self.operator.running or time.monotonic() > deadline:
                cause = (
                    f"after {_PATIENCE_SECONDS} s" if self.operator.running else "as the operator has ended"
                )
                log = "\n".join(self.operator.log().splitlines()[-20:])
                raise UnmetClaimError(f"gave up waiting for {what}, {cause}. The operator's log ends:\n{log}")
            time.sleep(0.25)
        return found


def compare(screen: Screen, before: Measurement, after: Measurement) -> None:
    """Show both measurements, and judge them only if the machine left them alone."""
    runs = {"old weights": before, "new weights": after}
    screen.heading(f"Where {_BUSY_SITE}'s requests went")
    rows = []
    for label, run in runs.items():
        served = run.report.origin(_BUSY_SITE).served
        percent = {site: 100 * count / served.total() for site, count in served.items()}
        rows.append((label, _shares(run.weights), _shares(percent)))
    screen.table(("", "WEIGHTS", "REALLY SERVED BY"), rows)

    screen.heading(f"Latency of all requests, measured for {_MEASURED_SECONDS} s each at the same demand")
    screen.table(
        ("", "REQUESTS", "FAILED", "MEAN", "P99", "WAIT FOR A CPU"),
        [(label, *_figures(run)) for label, run in runs.items()],
    )
    for run in runs.values():
        require_enough_cpu(run.cpu_wait, run.report)
    for run in runs.values():
        require_followed(run.report.origin(_BUSY_SITE), run.weights)
    require_faster(before.report, after.report)
    screen.say(f"The mean fell by {1 - after.report.mean / before.report.mean:.0%}.", "bold green")


def _figures(run: Measurement) -> tuple[str, ...]:
    report = run.report
    wait = f"{1000 * run.cpu_wait / max(report.requests, 1):.1f} ms a request"
    return str(report.requests), str(report.failures), _ms(report.mean), _ms(report.percentile(99)), wait


def _demand_line(demand: Mapping[str, float]) -> str:
    rates = "   ".join(f"{site} {rate:4.1f}" for site, rate in demand.items())
    return f"Prometheus, requests/s:   {rates}   {'#' * round(demand.get(_BUSY_SITE, 0) / 2)}"


def _shares(percent: Mapping[str, float]) -> str:
    return ", ".join(f"{site} {share:.0f}%" for site, share in sorted(percent.items()) if share >= 0.5)


def _ms(seconds: float) -> str:
    return f"{seconds * 1000:.0f} ms"
