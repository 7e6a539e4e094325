"""`edgeplace simulate`."""

import json
import math
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from edgeplace.cli.options import Seconds, decision_options, files_option, namespace_option, settings_from
from edgeplace.cli.output import OUTPUT_FILE, output_option, writing
from edgeplace.cli.progress import show_progress
from edgeplace.errors import InputError
from edgeplace.simulate import POLICIES, SOLAR_UNITS
from edgeplace.suggest import did_you_mean

if TYPE_CHECKING:
    from edgeplace.simulate.outcome import Outcome
    from edgeplace.simulate.scenario import Failure, Scenario
    from edgeplace.simulate.traces import Trace


@click.command("simulate", short_help="Compare online policies through hours or days of virtual time.")
@files_option
@namespace_option
@click.option(
    "--policy", "policies", type=click.Choice(POLICIES), multiple=True, help="Repeat it. Default: all."
)
@click.option(
    "--duration", type=Seconds(), default="24h", show_default=True, help="Virtual time, from midnight."
)
@click.option(
    "--solar",
    default="mixed",
    show_default=True,
    metavar="NAME|CSV",
    help="clear, mixed, overcast, or a file.",
)
@click.option("--solar-column", metavar="NAME", help="Default: the one named like GHI, global or irradiance.")
@click.option(
    "--solar-unit", type=click.Choice(list(SOLAR_UNITS)), help="Default: as the file says, else W/m2."
)
@click.option(
    "--solar-rating", metavar="WATTS", help="For a file of a panel's output: its rating, such as 400W."
)
@click.option(
    "--demand",
    default="daily",
    show_default=True,
    metavar="NAME|CSV",
    help="constant, daily, bursty, or a file.",
)
@click.option("--demand-column", metavar="NAME", help="Default: the one named like value, count or rate.")
@click.option("--demand-unit", type=click.Choice(["rate", "counter"]), help="Default: as the values show.")
@click.option(
    "--utc-offset",
    type=click.FloatRange(-12, 14),
    metavar="HOURS",
    help="Added to times that are in UTC. Default: from the solar file's longitude, or its noon.",
)
@click.option(
    "--day",
    type=click.IntRange(1, 10**5),
    default=1,
    show_default=True,
    help="The day of the traces to start on.",
)
@click.option(
    "--fail", "failures", multiple=True, metavar="NODE@START[+LENGTH]", help="Such as ridge-1@9h+2h."
)
@click.option(
    "--step",
    type=Seconds(),
    default="15m",
    show_default=True,
    help="Between passes, unless something happens sooner.",
)
@click.option(
    "--move-delay",
    type=Seconds(),
    default="30s",
    show_default=True,
    help="How long a new pod takes to be ready.",
)
@click.option(
    "--variability",
    type=click.FloatRange(0, 4),
    default=0.25,
    show_default=True,
    help="Of a request's work: its standard deviation over its mean. 1 is exponential.",
)
@output_option()
@click.option("--report", type=OUTPUT_FILE, help="Write an HTML report here.")
@decision_options
def command(policies: tuple[str, ...], output: str, report: Path | None, **options: Any) -> None:
    """Run the operator's decisions through hours or days of virtual time, and compare online policies."""
    from edgeplace.simulate.page import render

    scenario = _scenario(options)
    scenario.check()
    outcomes = _run(scenario, list(dict.fromkeys(policies or POLICIES)))
    if output == "json":
        document = {"durationSeconds": scenario.duration, "policies": [each.to_json() for each in outcomes]}
        click.echo(json.dumps(document | {"leftOut": scenario.left_out}))
    else:
        _print(outcomes)
    if report:
        with writing(report):
            report.write_text(render(outcomes), encoding="utf-8", errors="replace")


def _scenario(options: dict[str, Any]) -> "Scenario":
    from edgeplace.observe.autoscalers import AUTOSCALERS
    from edgeplace.observe.manifests import read_manifests
    from edgeplace.simulate.scenario import Scenario
    from edgeplace.snapshot.kinds import KINDS

    if not options["files"]:
        raise InputError("name the manifests with -f, such as -f examples/solar-video.yaml")
    if math.isnan(options["variability"]):
        raise InputError("--variability: expected a number")
    manifests = read_manifests(options["files"], options["namespace"], {**KINDS, **AUTOSCALERS})
    solar, demand = _traces(options)
    return Scenario(
        manifests=[manifest for manifest in manifests if manifest.kind in KINDS],
        autoscalers=[manifest for manifest in manifests if manifest.kind in AUTOSCALERS],
        solar=solar.from_day(options["day"]),
        demand=demand.from_day(options["day"]),
        failures=[_failure(text) for text in options["failures"]],
        settings=settings_from(options),
        **{name: options[name] for name in ("duration", "step", "move_delay", "variability", "time_limit")},
    )


def _traces(options: dict[str, Any]) -> "tuple[Trace, Trace]":
    from edgeplace.simulate import traces
    from edgeplace.simulate.exports.demand import read_demand
    from edgeplace.simulate.exports.sun import read_solar

    offset = options["utc_offset"]
    if offset is not None and math.isnan(offset):
        raise InputError("--utc-offset: expected a number")
    if path := _file("solar", traces.SOLAR_PROFILES, options):
        column, unit, rating = (
            options["solar_column"],
            options["solar_unit"],
            _rating(options["solar_rating"]),
        )
        solar = read_solar(path, column, unit=unit, rating=rating, utc_offset=offset)
        click.echo(f"Sun, from {path.name}: {solar.account}.", err=True)
    else:
        solar = traces.solar_profile(options["solar"], options["seed"])
    if path := _file("demand", traces.DEMAND_PROFILES, options):
        offset = solar.utc_offset if offset is None else offset
        demand = read_demand(path, options["demand_column"], unit=options["demand_unit"], utc_offset=offset)
        click.echo(f"Demand, from {path.name}: {demand.account}.", err=True)
    else:
        demand = traces.demand_profile(options["demand"], options["seed"])
    return solar, demand


def _file(kind: str, profiles: Collection[str], options: dict[str, Any]) -> Path | None:
    """None if the option names a built-in profile."""
    name = options[kind]
    if name in profiles:
        for detail in ("column", "unit", "rating"):
            if options.get(f"{kind}_{detail}") is not None:
                raise InputError(f"--{kind}-{detail} needs a file in --{kind}")
        return None
    if name != "-" and not Path(name).exists():
        raise InputError(f"--{kind}: {name!r} is neither a file nor a profile{did_you_mean(name, profiles)}")
    return Path(name)


def _rating(text: str | None) -> float | None:
    from edgeplace.api.quantities import POWER

    if text is None:
        return None
    with suppress(ValueError):
        if watts := POWER.parse(text.removesuffix("p")):
            return watts
    raise InputError(f"--solar-rating: expected a panel's watts, such as 400W, not {text!r}")


def _failure(text: str) -> "Failure":
    from edgeplace.api.quantities import DURATION, PERIOD
    from edgeplace.simulate.scenario import Failure

    node, _, span = text.partition("@")
    start, plus, length = span.partition("+")
    try:
        begins = DURATION.parse(start)
        return Failure(node, begins, begins + PERIOD.parse(length) if plus else math.inf)
    except ValueError:
        raise InputError(
            f"--fail: expected NODE@START[+LENGTH], such as ridge-1@9h+2h, not {text!r}"
        ) from None


def _run(scenario: "Scenario", policies: Sequence[str]) -> "list[Outcome]":
    from edgeplace.simulate.engine import simulate

    hours = math.ceil(scenario.duration / 3600)
    outcomes: list[Outcome] = []
    with show_progress() as progress:
        shown = -1

        def reached(time: float) -> None:
            nonlocal shown
            while shown < len(outcomes) * hours + math.ceil(time / 3600):
                progress("Simulated hours", shown := shown + 1, len(policies) * hours)

        for policy in policies:
            outcomes.append(simulate(scenario, policy, reached))
    return outcomes


def _print(outcomes: "Sequence[Outcome]") -> None:
    from edgeplace.simulate.summary import COLUMNS, describe, summary_rows

    rows = [tuple(column.upper() for column in COLUMNS), *summary_rows(outcomes)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    click.echo(describe(outcomes[0].scenario))
    for policy, *cells in rows:
        click.echo("  ".join([policy.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]))
    for note in outcomes[0].scenario.left_out:
        click.echo(f"Left out: {note}")
