"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

if TYPE_CHECKING:
    from edgeplace.observe.metrics import MetricsReader
    from edgeplace.observe.prometheus import Prometheus
    from edgeplace.plan.settings import Settings

Command = TypeVar("Command", bound=Callable[..., Any])
FILE = click.Path(exists=True, dir_okay=False, path_type=Path)

_FOR_EVER = 1e9
"""Seconds. Much more than this overflows the system's timers."""


class Seconds(click.ParamType[float]):
    name = "duration"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        from edgeplace.api.quantities import PERIOD

        try:
            return value if isinstance(value, float) else min(PERIOD.parse(value), _FOR_EVER)
        except ValueError as error:
            self.fail(str(error), param, ctx)


class Header(click.ParamType[str]):
    name = "header"
    envvar_list_splitter = "\n"


def setting(flag: str, *names: str, **more: Any) -> Callable[[Command], Command]:
    """An option that can also be given as EDGEPLACE_ and its name."""
    variable = "EDGEPLACE_" + flag.partition("/")[0].removeprefix("--").replace("-", "_").upper()
    return click.option(flag, *names, envvar=variable, show_envvar=True, show_default=True, **more)


def together(*options: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


files_option = click.option(
    "-f",
    "--filename",
    "files",
    multiple=True,
    type=click.Path(path_type=Path, allow_dash=True),
    help="A file or folder of manifests, or - for standard input. Repeat it for more.",
)
cluster_option = click.option(
    "--cluster", is_flag=True, help="Lay the files over the current cluster, as if they had been applied."
)
namespace_option = click.option(
    "-n", "--namespace", default="default", show_default=True, help="The namespace of what names none."
)

prometheus_options = together(
    setting("--prometheus-url", metavar="URL", help="Without it, declared values are used."),
    setting("--prometheus-token-file", type=FILE, help="A bearer token, read again for each query."),
    setting("--prometheus-username", help="For basic auth."),
    setting("--prometheus-password-file", type=FILE, help="Its password, read again for each query."),
    setting(
        "--prometheus-header",
        type=Header(),
        multiple=True,
        help="Such as 'X-Scope-OrgID: edge', to name a tenant. Repeat it for more.",
    ),
    setting(
        "--prometheus-selector",
        metavar="MATCHERS",
        default="",
        help='Such as cluster="edge", where the store has other clusters too. Added to each default query.',
    ),
    setting("--prometheus-ca-file", type=FILE, help="The CA that signed Prometheus' certificate."),
    setting("--prometheus-timeout", type=Seconds(), default="5s", help="For each query."),
    setting("--rate-window", type=Seconds(), default="1m", help="What rates are averaged over."),
    setting("--queries", type=FILE, help="A YAML mapping of PromQL to use in place of the defaults."),
)

decision_options = together(
    setting(
        "--seed", type=click.IntRange(0, 2**32 - 1), default=0, help="The same seed gives the same plan."
    ),
    setting("--time-limit", type=Seconds(), default="10s", help="The longest that one placement may take."),
    setting("--router-model", type=FILE, help="A model from `edgeplace train`, for lyapunov-il."),
    setting("--cluster-domain", default="cluster.local", help="The cluster's DNS domain."),
    setting("--istio-namespace", default="istio-system", help="Istio's root namespace."),
)


def prometheus_from(options: dict[str, Any]) -> "Prometheus | None":
    if not options["prometheus_url"]:
        return None
    from edgeplace.observe.prometheus import Prometheus, PrometheusSettings

    parts = ("url", "token_file", "ca_file", "timeout", "header", "username", "password_file")
    return Prometheus(PrometheusSettings(*(options[f"prometheus_{part}"] for part in parts)))


def metrics_from(options: dict[str, Any]) -> "MetricsReader | None":
    if (prometheus := prometheus_from(options)) is None:
        return None
    from edgeplace.observe.metrics import MetricsReader
    from edgeplace.observe.queries import load_queries

    window, selector = options["rate_window"], options["prometheus_selector"]
    return MetricsReader(prometheus, load_queries(options["queries"], window, selector), window, selector)


def settings_from(options: dict[str, Any], **more: Any) -> "Settings":
    from edgeplace.plan.settings import Settings

    if path := options["router_model"]:
        from edgeplace.models import load

        more["router_model"] = load(path)
    return Settings(
        seed=options["seed"],
        cluster_domain=options["cluster_domain"],
        istio_namespace=options["istio_namespace"],
        **more,
    )
