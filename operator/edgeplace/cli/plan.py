"""`edgeplace plan`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from edgeplace.api.appgraph import OBJECTIVES, PLACEMENT_ALGORITHMS
from edgeplace.cli.options import (
    cluster_option,
    decision_options,
    files_option,
    namespace_option,
    prometheus_options,
)
from edgeplace.cli.output import OUTPUT_FILE, echo_document, output_option, writing
from edgeplace.errors import InputError, UnavailableError

if TYPE_CHECKING:
    from edgeplace.controllers.loop import Plan


@click.command("plan", short_help="Show what the operator would do, and change nothing.")
@files_option
@cluster_option
@namespace_option
@output_option("yaml")
@click.option("--algorithm", type=click.Choice(PLACEMENT_ALGORITHMS), help="Plan afresh with this algorithm.")
@click.option(
    "--objective", type=click.Choice(OBJECTIVES, case_sensitive=False), help="Plan afresh for this objective."
)
@click.option(
    "--pareto",
    is_flag=True,
    help="Show the plans that trade latency for energy. Implies moead, unless the algorithm is momfea-ms.",
)
@click.option(
    "--plot", type=OUTPUT_FILE, help="Where --pareto plots the front.  [default: pareto.png, with -o table]"
)
@click.option("--svg", type=OUTPUT_FILE, help="Draw each graph on its sites into this file.")
@decision_options
@prometheus_options
def command(
    files: tuple[Path, ...], output: str, pareto: bool, plot: Path | None, svg: Path | None, **options: Any
) -> None:
    """Show what the operator would do, from files or the current cluster. Never writes to the cluster.

    Exits with 1 if an app cannot be placed, and with 2 on bad input.
    """
    from edgeplace.cli.planning import dry_run
    from edgeplace.draft.caveats import caveats
    from edgeplace.views.plan import plan_document, print_plan

    policy = {field: options[field] for field in ("algorithm", "objective") if options[field]}
    pareto = pareto or plot is not None
    run = dry_run(files, options, policy, fronts=pareto)
    document = plan_document(run.plan, run.seconds, pareto, options["seed"], options["time_limit"])
    if run.faults and not (document["apps"] or document["jobs"]):
        raise InputError("\n".join(run.faults))

    if output == "table":
        print_plan(run.plan, document)
    else:
        echo_document(document, output)
    for caveat in caveats(run.plan):
        click.echo(f"Note: {caveat}", err=output != "table")
    if pareto and (plot or output == "table"):
        _plot(run.plan, plot)
    if svg:
        from edgeplace.views.drawing import draw_plan

        with writing(svg):
            svg.write_text(draw_plan(run.plan), encoding="utf-8")

    if run.faults:
        raise InputError("\n".join(run.faults))
    if failed := [app for app in document["apps"] if not app["feasible"]]:
        for app in failed:
            click.echo(
                f"AppGraph {app['namespace']}/{app['name']} cannot be placed: {app['message']}", err=True
            )
        raise SystemExit(1)


def _plot(plan: "Plan", path: Path | None) -> None:
    from edgeplace.plots import plot_front

    decided = {str(app.graph.key): app.decision for app in plan.apps if app.decision}
    if not decided:
        return
    fronts = {name: [cost for _, cost in decision.front] for name, decision in decided.items()}
    target = path or Path("pareto.png")
    try:
        with writing(target):
            plot_front(fronts, {name: d.cost for name, d in decided.items()}, target)
    except UnavailableError as error:
        if path:
            raise
        click.echo(f"The front is not plotted: {error}", err=True)
