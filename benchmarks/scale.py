"""The operator on a large sandbox with traffic: adoption, rest, lost nodes, memory and admissions."""

import sys
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import click

from benchmarks.live import Operator, machine_load, print_table, private_sandbox, until, wait_for_nodes
from benchmarks.scale_admissions import time_admissions
from benchmarks.scale_cluster import NAMESPACES, NODES_A_SITE, Fleet, fleet
from benchmarks.scale_losses import lose_nodes
from benchmarks.scale_phases import PATIENCE, Figures, create, each, wait_for_apps
from benchmarks.scale_traffic import counted_requests, real_requests
from edgeplace_lab.sandbox import Sandbox
from edgeplace_lab.sandbox.readback import landings
from edgeplace_solvers.placement.solve import warm_up

Command = Callable[..., Any]

_TRAFFIC = {"counted": counted_requests, "real": real_requests}
_WATCH_SECONDS = 5


@dataclass(frozen=True)
class Run:
    sites: int
    shards: int = 1
    traffic: str = "counted"


@dataclass(frozen=True)
class Options:
    mechanism: str
    calm: int
    settle: int
    steady: int
    losses: int
    admissions: int
    seed: int


def measure(run: Run, options: Options) -> Figures:
    cluster, webhook = fleet(run.sites, options.seed), options.mechanism == "Pods"
    with private_sandbox() as sandbox, ExitStack() as stack:
        _populate(sandbox, cluster)
        stack.enter_context(_TRAFFIC[run.traffic](sandbox, cluster, options.seed))
        create(sandbox, (app.graph(options.mechanism) for app in cluster.apps))
        owned = [NAMESPACES[shard :: run.shards] for shard in range(run.shards)]
        shards = [[f"--namespace={','.join(names)}"] for names in owned] if run.shards > 1 else [[]]
        operators = [
            stack.enter_context(
                Operator(sandbox, f"--prometheus-url={sandbox.prometheus}", *flags, webhook=webhook)
            )
            for flags in shards
        ]
        size = (run.sites * NODES_A_SITE, run.sites, len(cluster.apps), cluster.pods)
        figures = {"Nodes, sites, apps, pods": each(size, "{}")}
        figures["Operators, mechanism, requests"] = f"{run.shards}, {options.mechanism}, {run.traffic}"
        for phase in (
            partial(_settle, cluster=cluster, calm=options.calm, most=options.settle),
            partial(_steady, seconds=options.steady),
            partial(lose_nodes, count=options.losses, mechanism=options.mechanism),
            partial(time_admissions, cluster=cluster, count=options.admissions * webhook),
            partial(_totals, owned=owned),
        ):
            figures |= (found := phase(sandbox, operators))
            print(time.strftime("%X"), found, file=sys.stderr, flush=True)
        return figures


def _populate(sandbox: Sandbox, cluster: Fleet) -> None:
    """The apps start where the default scheduler puts them, so the operator has every pod to move."""

    def ready_pods() -> int:
        return sum(
            found["status"].get("readyReplicas", 0) for found in sandbox.items("deployments", namespace="")
        )

    create(sandbox, cluster.infrastructure())
    wait_for_nodes(sandbox)
    create(sandbox, chain.from_iterable(app.workloads() for app in cluster.apps))
    until("the pods", lambda: ready_pods() == cluster.pods, seconds=PATIENCE, interval=5)


def _total(operators: Sequence[Operator], name: str) -> float:
    return sum(operator.total(f"edgeplace_{name}") for operator in operators)


def _cpu(operators: Sequence[Operator]) -> list[float]:
    return [operator.cpu_seconds() for operator in operators]


def _settle(sandbox: Sandbox, operators: Sequence[Operator], cluster: Fleet, calm: int, most: int) -> Figures:
    """Once Ready, apps look into the room that their neighbours have left.

    They have settled once nothing has moved or waited for the solver for `calm` seconds. It waits `most`.
    """
    began = time.monotonic()
    wait_for_apps(sandbox, operators)
    ready = settled = time.monotonic()
    cpu_to_ready = cpu_to_settle = _cpu(operators)
    load, moves = machine_load(), _total(operators, "moves_total")
    while (now := time.monotonic()) - settled < calm and now - ready < most:
        time.sleep(_WATCH_SECONDS)
        before, moves = moves, _total(operators, "moves_total")
        if moves != before or _total(operators, "solver_backlog"):
            settled, cpu_to_settle = time.monotonic(), _cpu(operators)
    unfinished = "" if now - settled >= calm else "over "

    graphs = wait_for_apps(sandbox, operators)
    landed = landings(sandbox.items("pods", namespace=""))
    statuses = [status for graph in graphs for status in graph["status"]["services"]]
    chosen = sum(node in status["nodes"] for status in statuses for node in landed.get(status["name"], ()))
    return {
        "Pods on a chosen node": f"{chosen} of {cluster.pods}",
        "Until every app is Ready": f"{ready - began:.0f} s ({load})",
        "Operator CPU until then": each(cpu_to_ready, "{:.0f} s"),
        "Until the apps have settled": f"{unfinished}{settled - began:.0f} s",
        "Operator CPU in all": unfinished + each(cpu_to_settle, "{:.0f} s"),
    }


def _steady(sandbox: Sandbox, operators: Sequence[Operator], seconds: int) -> Figures:
    names = ("solve_duration_seconds_count", "moves_total", "writes_total")
    earlier = [_total(operators, name) for name in names]
    began, cpu = time.monotonic(), _cpu(operators)
    time.sleep(seconds)
    elapsed = time.monotonic() - began
    shares = [(after - before) / elapsed for before, after in zip(cpu, _cpu(operators), strict=True)]
    counts = [_total(operators, name) - before for name, before in zip(names, earlier, strict=True)]
    statuses = [graph["status"] for graph in sandbox.items("appgraphs", namespace="")]
    origins = Counter(
        {source["rateFrom"] for source in status["sources"]} == {"Measured"} for status in statuses
    )
    return {
        "Apps whose rates are measured": f"{origins[True]} of {origins.total()}",
        f"Share of a core over the next {seconds} s": each(shares, "{:.1%}"),
        "Solves, moves and writes in that time": each(counts, "{:.0f}"),
    }


def _totals(sandbox: Sandbox, operators: Sequence[Operator], owned: Sequence[Sequence[str]]) -> Figures:
    moves = [operator.samples("edgeplace_moves_total") for operator in operators]
    strays = sum(
        count
        for samples, namespaces in zip(moves, owned, strict=True)
        for labels, count in samples
        if labels["app_namespace"] not in namespaces
    )
    return {
        "Peak memory": each([operator.peak_bytes() / 1e6 for operator in operators], "{:.0f} MB"),
        "Moves": each([sum(count for _, count in samples) for samples in moves], "{:.0f}"),
        "Of those, outside the operator's shard": f"{strays:.0f}",
        "Internal errors": f"{_total(operators, 'internal_errors_total'):.0f}",
    }


_RUNS = {"tenth": Run(10), "real": Run(10, traffic="real"), "sharded": Run(10, shards=2), "full": Run(100)}


def _number(name: str, least: int, default: int, help: str) -> Callable[[Command], Command]:
    return click.option(name, type=click.IntRange(least), default=default, show_default=True, help=help)


@click.command(help=__doc__)
@click.option("--quick", is_flag=True, help="Only four sites under two operators: about two minutes.")
@click.option("--only", type=click.Choice(list(_RUNS)), multiple=True, help="Make this run alone.")
@click.option("--mechanism", type=click.Choice(["Pods", "Template"]), default="Pods", show_default=True)
@_number("--calm", 0, 30, "Seconds with no move and no solve, after which the apps have settled.")
@_number("--settle", 0, 900, "The most seconds to wait for that, once every app is Ready.")
@_number("--steady", 1, 200, "Seconds of the steady state to measure.")
@_number("--losses", 1, 5, "Nodes to lose in turn.")
@_number("--admissions", 0, 1000, "Admissions to time while the solver works.")
@_number("--seed", 0, 0, "Of the cluster and its traffic.")
def main(quick: bool, only: tuple[str, ...], **given: Any) -> None:
    warm_up()  # Otherwise the first operator would pay for the compile, in time and in memory.
    options = Options(**given)
    if quick:
        brief = replace(options, calm=5, settle=20, steady=10, losses=2, admissions=100)
        columns = {"quick": measure(Run(4, shards=2, traffic="real"), brief)}
    else:
        columns = {name: measure(_RUNS[name], options) for name in only or _RUNS}
    rows = next(iter(columns.values()))
    print_table(["", *columns], ([row, *(figures[row] for figures in columns.values())] for row in rows))


if __name__ == "__main__":
    main()
