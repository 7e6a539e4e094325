"""Real requests at four sites: edgeplace's weights against Istio's own balancing.

Every policy has its own copy of each scenario's services. They run at once on the same arrivals, so that
whatever else the machine does falls on each alike. Two cores cannot carry all five, so the two that keep
requests at home run the first seeds earlier, while the operator is learning the demand.
"""

import math
import os
import random
import time
import zlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import combinations, starmap

import click

from benchmarks import live_routing_cases as cases
from benchmarks.live import (
    Operator,
    deployment,
    forget_pings,
    private_sandbox,
    service,
    until,
    wait_for_nodes,
)
from benchmarks.live_routing_cases import SITES, Entry
from benchmarks.live_routing_report import print_results
from edgeplace_lab.sandbox import LoadReport, Sandbox
from edgeplace_lab.sandbox.load import MAX_PROXIES, Load
from edgeplace_lab.sandbox.readback import Weights, landings, locality_weights
from edgeplace_solvers.routing.solve import warm_up

DELAYS = (4, 40, 100)
"""One-way milliseconds between any two sites. A round trip is 4-100% of the work."""
AGAINST_BASELINES = tuple(
    Entry(scenario, policy)
    for scenario in (cases.UNEVEN, cases.SPEEDS, cases.BURST, cases.CHAIN)
    for policy in (cases.AUTO, *cases.BASELINES)
)
SPILLING = tuple(
    Entry(scenario, policy)
    for scenario in (cases.UNEVEN, cases.NEARLY_FULL)
    for policy in (cases.AUTO, cases.SPILL)
)
_IDLE = "no-work"
"""A service that answers at once, which measures what the sandbox and the machine add."""


@dataclass(frozen=True)
class Timing:
    window: int
    """The operator's rate window."""
    seconds: int
    """For each seed."""
    seeds: range

    @property
    def interval(self) -> int:
        return self.window // 4


class Testbed:
    """The pods and proxies of some entries, which serve for every delay."""

    def __init__(self, sandbox: Sandbox, entries: Sequence[Entry], proxies: int) -> None:
        self._sandbox, self._entries = sandbox, entries
        self._steered = [entry for entry in entries if entry.policy.traffic is None]
        speeds = {name: entry.scenario.gigahertz for entry in entries for name in entry.services}
        sandbox.apply(*starmap(cases.nodes_of, (speeds | {_IDLE: cases.UNEVEN.gigahertz}).items()))
        wait_for_nodes(sandbox)
        names = [_IDLE, *(entry.services[0] for entry in entries)]
        # Each request for a URL waits on the whole mesh, which is quickest while it has no pods.
        sandbox.apply(map(service, names))

        def entrances(name: str) -> dict[str, list[str]]:
            return {site: sandbox.entrances(site, name, via="sidecar", proxies=proxies) for site in SITES}

        with ThreadPoolExecutor(8) as threads:
            self._urls = dict(zip(names, threads.map(entrances, names), strict=True))
        idle = deployment(_IDLE, {"cpu": "1"}, nodeName=f"{SITES[0]}-{_IDLE}")
        sandbox.apply(idle, *(entry.workloads() for entry in entries))
        wanted = dict.fromkeys(speeds, len(SITES)) | {_IDLE: 1}
        until(
            "a pod of each service at each site",
            lambda: {name: len(set(at)) for name, at in landings(sandbox.items("pods")).items()} == wanted,
            interval=2,
        )
        sandbox.sync_mesh()

    def trial(self, delay: int, timing: Timing) -> None:
        """The weights get one rate window and one interval to find the demand, and then the clock starts."""
        sandbox = self._sandbox
        self._set_links(delay)
        sandbox.apply(entry.graph(timing.interval) for entry in self._steered)
        steered = [name for entry in self._steered for name in entry.services]
        flags = [f"--prometheus-url={sandbox.prometheus}", f"--rate-window={timing.window}s"]
        with Operator(sandbox, *flags, webhook=True) as operator:
            until(
                "the first weights",
                lambda: all(self._weights(name) for name in steered),
                [operator],
            )
            print(f"\n{delay} ms between sites, {len(timing.seeds)} seeds of {timing.seconds} s", flush=True)
            self._measure(timing)
            for name in steered:
                print(f"{name} ended with {self._weights(name)}")
            # No trial inherits the weights of the one before.
            sandbox.kubectl("delete", "appgraphs", "--all")

    def _set_links(self, delay: int) -> None:
        """They are declared too, as a ping over the longest would time out."""
        for site, other in combinations(SITES, 2):
            self._sandbox.set_link(site, other, delay / 1000)
        self._sandbox.apply(cases.edge_sites(delay))
        forget_pings(self._sandbox)

    def _weights(self, name: str) -> Weights:
        return locality_weights(self._sandbox.get("destinationrule", f"edgeplace-{name}"))

    def _measure(self, timing: Timing) -> None:
        early = [entry for entry in self._entries if entry.policy in cases.STAYING_HOME]
        timed = [entry for entry in self._entries if entry not in early]
        warming = math.ceil((timing.window + timing.interval) / timing.seconds)
        rounds = [(timing.seeds.start + number, [*self._steered, *early]) for number in range(warming)]
        rounds += [(seed, timed) for seed in timing.seeds]
        # Each round follows the last with no pause, which the operator would take for a fall in demand.
        sent, idle, machine = [], [], []
        for seed, entries in rounds:
            idle.append(self._load(_IDLE, {SITES[0]: 3}, timing.seconds, seed))
            sent.append(self._send(entries, seed, timing.seconds))
            machine.append(os.getloadavg()[0])
        reports = [{entry: _finished(loads) for entry, loads in each.items()} for each in sent]
        for number, (load, average) in enumerate(zip(idle, machine, strict=True)):
            report = load.wait()
            print(
                f"{'Early seed' if number < warming else 'Seed'} {rounds[number][0]}: load average "
                f"{average:.1f} on {os.cpu_count()} cores. With no work, a mean of {report.mean * 1000:.1f} "
                f"ms, a p99 of {report.percentile(99) * 1000:.0f} ms, and {report.failures} failed."
            )
        print_results(
            {
                entry: [each[entry] for each in (reports[:warming] if entry in early else reports[warming:])]
                for entry in self._entries
            }
        )

    def _send(self, entries: Sequence[Entry], seed: int, seconds: float) -> dict[Entry, list[Load]]:
        """Returns once every request has left. A burst is a load of its own, and so is the same for all."""
        end, burst_seconds, loads = time.monotonic() + seconds, seconds / 5, defaultdict(list)
        # Whoever is sent a request first is answered a little sooner, so the order changes.
        entries = random.Random(seed).sample(entries, len(entries))
        for entry in entries:
            steady = _seed_of(entry.scenario.name, seed)
            loads[entry].append(self._load(entry.services[0], entry.scenario.demand, seconds, steady))
        time.sleep(max(end - 4 * burst_seconds - time.monotonic(), 0))
        for entry in entries:
            if burst := entry.scenario.burst:
                loads[entry].append(self._load(entry.services[0], burst, burst_seconds, _seed_of("", seed)))
        time.sleep(max(end - time.monotonic(), 0))
        return loads

    def _load(self, name: str, rates: Mapping[str, float], seconds: float, seed: int) -> Load:
        return Load(self._urls[name].__getitem__, rates, seconds=seconds, size=0, seed=seed)


def _seed_of(stream: str, seed: int) -> int:
    """Scenarios get arrivals of their own, or all their requests would reach the machine at once."""
    return zlib.crc32(f"{stream}/{seed}".encode())


def _finished(loads: Sequence[Load]) -> LoadReport:
    return LoadReport(tuple(outcome for load in loads for outcome in load.wait().outcomes))


@click.command(help=__doc__)
@click.option("--quick", is_flag=True, help="One delay, a short rate window and two seeds of 10 s.")
@click.option("--spilling", is_flag=True, help="Try spilling by retry, in place of the usual policies.")
@click.option("--delay", "delays", type=click.IntRange(0), multiple=True, help="One-way ms between sites.")
@click.option("--seconds", type=click.IntRange(5, 70), default=30, show_default=True, help="For each seed.")
@click.option("--seeds", type=click.IntRange(2), default=5, show_default=True)
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True, help="The first seed.")
@click.option("--proxies", type=click.IntRange(1, MAX_PROXIES), default=3, show_default=True, help="A site.")
def main(
    quick: bool, spilling: bool, delays: tuple[int, ...], seconds: int, seeds: int, seed: int, proxies: int
) -> None:
    timing = (
        Timing(32, 10, range(seed, seed + 2)) if quick else Timing(60, seconds, range(seed, seed + seeds))
    )
    warm_up()
    with private_sandbox() as sandbox:
        testbed = Testbed(sandbox, SPILLING if spilling else AGAINST_BASELINES, proxies)
        for delay in delays or (DELAYS[1:2] if quick else DELAYS):
            testbed.trial(delay, timing)


if __name__ == "__main__":
    main()
