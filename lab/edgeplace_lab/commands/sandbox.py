"""`edgeplace sandbox`: a real local cluster that needs no container engine."""

import shlex
import signal
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from edgeplace.cli.output import echo_document, output_option
from edgeplace.errors import InputError

if TYPE_CHECKING:
    from edgeplace.api.quantities import Dimension
    from edgeplace_lab.sandbox import LoadReport, Sandbox
    from edgeplace_lab.sandbox.faults import Fault
    from edgeplace_lab.sandbox.load import Via

_directory = click.option(
    "--dir",
    "directory",
    type=click.Path(file_okay=False, path_type=Path),
    help="The state folder. Default: $EDGEPLACE_SANDBOX_DIR, else ~/.local/state/edgeplace/sandbox.",
)


@click.group("sandbox")
@click.pass_context
def command(context: click.Context) -> None:
    """Run a real local cluster, with no container engine."""
    # So that being told to end cleans up, as Ctrl-C does.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    context.call_on_close(lambda: signal.signal(signal.SIGTERM, previous))


@command.command()
def demo() -> None:
    """Show the operator placing and routing on a private sandbox, then clean up.

    Exits with 1 if what it sets out to show does not happen. On a machine that is too busy to measure on, it
    says so and exits with 0.
    """
    from edgeplace_lab.sandbox.demo.stage import run

    raise SystemExit(run())


@command.command()
@click.option("--helm", is_flag=True, help="Also fetch Helm, and print its path.")
@click.option("--real-istiod", is_flag=True, help="Also compile istiod, and print its path.")
def build(helm: bool, real_istiod: bool) -> None:
    """Fetch the programs, and start nothing."""
    from edgeplace_lab.sandbox import programs

    programs.build()
    if helm:
        click.echo(programs.helm())
    if real_istiod:
        click.echo(programs.istiod())


@command.command()
@click.option("--empty", is_flag=True, help="Add no example nodes.")
@click.option("--real-istiod", is_flag=True, help="Run the real istiod in place of the stand-in.")
@click.option("--real-nodes", is_flag=True, help="Run real kubelets and containers. It needs root.")
@_directory
def up(empty: bool, real_istiod: bool, real_nodes: bool, directory: Path | None) -> None:
    """Start the sandbox, and return once it is ready. It starts no operator."""
    from edgeplace_lab.sandbox import Sandbox

    sandbox = Sandbox.start(
        directory, empty=empty, detach=True, real_istiod=real_istiod, real_nodes=real_nodes
    )
    _print_status(sandbox.status())


@command.command()
@_directory
def env(directory: Path | None) -> None:
    """Set a shell up for the sandbox: eval "$(edgeplace sandbox env)".

    It exports KUBECONFIG and PROMETHEUS_URL, and puts the kubectl of the sandbox's version first on PATH.
    """
    sandbox = _attach(directory)
    click.echo(f"export KUBECONFIG={shlex.quote(str(sandbox.kubeconfig))}")
    click.echo(f"export PROMETHEUS_URL={shlex.quote(sandbox.prometheus)}")
    click.echo(f'export PATH={shlex.quote(str(sandbox.kubectl_path.parent))}:"$PATH"')


@command.command()
@_directory
def down(directory: Path | None) -> None:
    """End the sandbox and discard its cluster."""
    from edgeplace_lab.sandbox import lifecycle
    from edgeplace_lab.sandbox.folder import Folder

    folder = Folder(directory)
    click.echo(
        "The sandbox is down." if lifecycle.stop(folder) else f"No sandbox was running in {folder.path}."
    )


@command.command()
@output_option()
@_directory
def status(output: str, directory: Path | None) -> None:
    """Show how to reach the sandbox, and what runs in it."""
    found = _attach(directory).status()
    if output == "json":
        echo_document(found, output)
    else:
        _print_status(found)


@command.command()
@click.argument("service")
@click.argument("rates", nargs=-1, required=True, metavar="SITE=RATE...")
@click.option("-n", "--namespace", default="default", show_default=True, help="The Service's namespace.")
@click.option("--for", "duration", default="30s", show_default=True, help="How long to send for.")
@click.option("--size", default="0", show_default=True, help="Bytes in each request.")
@click.option(
    "--via",
    type=click.Choice(["gateway", "sidecar", "waypoint", "none"]),
    default="gateway",
    show_default=True,
    help="The callers' kind of proxy.",
)
@click.option("--proxies", default=1, show_default=True, help="How many proxies each site has.")
@_directory
def load(
    service: str,
    rates: tuple[str, ...],
    namespace: str,
    duration: str,
    size: str,
    via: "Via",
    proxies: int,
    directory: Path | None,
) -> None:
    """Send requests to SERVICE from each SITE, at RATE a second, and report where they went."""
    from edgeplace.api.quantities import PERIOD, SIZE

    by_site = dict(map(_site_and_rate, rates))
    seconds, length = _quantity("--for", PERIOD, duration), round(_quantity("--size", SIZE, size))
    sending = _attach(directory, namespace).load(
        service, by_site, seconds=seconds, size=length, via=via, proxies=proxies
    )
    try:
        report = sending.wait()
    except KeyboardInterrupt:
        report = sending.stop()
    click.echo(f"{'FROM':<16}{'REQUESTS':>9}{'FAILED':>8}{'MEAN':>11}{'P99':>11}  SERVED BY")
    for site in by_site:
        click.echo(_load_row(site, report.origin(site)))


@command.command()
@click.argument("site")
@click.argument("other")
@click.argument("delay")
@click.option("--bandwidth", help="Such as 200Mbps. Default: unlimited.")
@_directory
def link(site: str, other: str, delay: str, bandwidth: str | None, directory: Path | None) -> None:
    """Set the one-way DELAY between two sites, such as 25ms."""
    from edgeplace.api.quantities import BANDWIDTH, DURATION

    seconds = _quantity("DELAY", DURATION, delay)
    bits = _quantity("--bandwidth", BANDWIDTH, bandwidth) if bandwidth else None
    _attach(directory).set_link(site, other, seconds, bits)


@command.command()
@click.argument("site")
@click.option("--charge", type=float, help="Percent, or nan. Left out, the series vanishes.")
@click.option("--harvest", type=float, help="Watts of solar power, or nan. Left out, the series vanishes.")
@_directory
def battery(site: str, charge: float | None, harvest: float | None, directory: Path | None) -> None:
    """Set what a site's battery and solar panel report to Prometheus."""
    _attach(directory).set_battery(site, charge, harvest)


@command.command()
@click.argument("action", type=click.Choice(["stop", "start"]))
@click.argument("name")
@_directory
def node(action: str, name: str, directory: Path | None) -> None:
    """Cut or restore a node's power."""
    sandbox = _attach(directory)
    (sandbox.stop_node if action == "stop" else sandbox.start_node)(name)


@command.command()
@click.argument("action", type=click.Choice(["refuse", "silence", "cut", "mend"]))
@click.argument("name")
@_directory
def site(action: str, name: str, directory: Path | None) -> None:
    """Fail a site, or mend it.

    `refuse` and `silence` fail its pods while they stay ready. `cut` drops its links while it keeps running.
    """
    sandbox = _attach(directory)
    if action == "mend":
        sandbox.mend_site(name)
    else:
        faults: dict[str, Fault] = {"refuse": "refusal", "silence": "silence", "cut": "cut"}
        sandbox.break_site(name, faults[action])


@command.command()
@click.argument("archive", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--node", "nodes", multiple=True, help="Put it on this node's disk, and let no other pull it.")
@_directory
def image(archive: Path, nodes: tuple[str, ...], directory: Path | None) -> None:
    """Let real nodes pull the images in ARCHIVE, which comes from `docker save`."""
    _attach(directory).load_image(archive, nodes)


def _attach(directory: Path | None, namespace: str = "default") -> "Sandbox":
    from edgeplace_lab.sandbox import Sandbox

    return Sandbox(directory, namespace)


def _quantity(name: str, dimension: "Dimension", text: str) -> float:
    try:
        return dimension.parse(text)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


def _site_and_rate(text: str) -> tuple[str, float]:
    try:
        site, rate = text.split("=")
        return site, float(rate)
    except ValueError:
        raise InputError(f"{text!r} is not SITE=RATE, such as harbour=20") from None


def _load_row(site: str, report: "LoadReport") -> str:
    served = report.served
    shares = ", ".join(f"{place} {count / served.total():.0%}" for place, count in served.most_common())
    mean, tail = (
        f"{seconds * 1000:.1f} ms" if served else "-" for seconds in (report.mean, report.percentile(99))
    )
    return f"{site:<16}{report.requests:>9}{report.failures:>8}{mean:>11}{tail:>11}  {shares}"


def _print_status(found: dict[str, Any]) -> None:
    processes = found["processes"]
    rows = {
        "Running": ", ".join(name for name, pid in processes.items() if pid),
        "Not running": ", ".join(name for name, pid in processes.items() if not pid),
        "Nodes": ", ".join(f"{len(nodes)} at {site or 'no site'}" for site, nodes in found["sites"].items())
        or "none",
        "Stopped": ", ".join(found["stoppedNodes"]),
        "Faults": ", ".join(f"{fault} at {site}" for site, fault in found["faults"].items()),
        "Pods": str(found["pods"]),
        "Refused": "; ".join(found["refusals"]),
        "Prometheus": found["prometheus"],
        "kubectl": found["kubectl"],
        "Logs": found["logs"],
    }
    for name, value in rows.items():
        if value:
            click.echo(f"{name + ':':<13}{value}")
    click.echo(f"\nTo use it:\n  export KUBECONFIG={shlex.quote(found['kubeconfig'])}")
    click.echo(f"  edgeplace run --prometheus-url {found['prometheus']}")
