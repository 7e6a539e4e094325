"""`edgeplace run`."""

import hashlib
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from edgeplace.cli.options import (
    Seconds,
    decision_options,
    metrics_from,
    prometheus_options,
    setting,
    settings_from,
)
from edgeplace.errors import InputError

if TYPE_CHECKING:
    from edgeplace.snapshot.base import Key
    from edgeplace.webhook.registrar import Installation

_OWN_NAMESPACE = Path("/var/run/secrets/kubernetes.io/serviceaccount/namespace")


@click.command("run")
@prometheus_options
@decision_options
@setting(
    "--namespace",
    "-n",
    "namespaces",
    multiple=True,
    help="Manage only this namespace's apps. Repeat it for more.",
)
@setting("--max-moves", type=click.IntRange(1), default=50, help="Moves in flight, across all apps.")
@setting("--leader-elect/--no-leader-elect", default=True, help="Write only while holding a Lease.")
@setting("--lease-namespace", help="Default: the pod's own namespace, or `default` outside a cluster.")
@setting("--lease-duration", type=Seconds(), default="15s", help="How long a dead leader is waited for.")
@setting("--listen", metavar="HOST:PORT", help="Serve /metrics, /healthz and /readyz here.")
@setting("--webhook", metavar="HOST:PORT", help="Serve the webhook that places pods here, and register it.")
@setting("--webhook-service", metavar="NAME", help="Register it by this Service and PORT, not by its URL.")
@setting(
    "--webhook-name",
    metavar="NAME",
    help="Of its MutatingWebhookConfiguration. Its Secret is NAME-webhook. Default: the Lease's name.",
)
@setting("--stall-timeout", type=Seconds(), default="2m", help="/healthz fails if the planner is this late.")
@setting("--log-format", type=click.Choice(["json", "text"]), help="Default: text on a terminal, else json.")
@setting("--verbose", "-v", is_flag=True, help="Log every write.")
def command(namespaces: tuple[str, ...], leader_elect: bool, **options: Any) -> None:
    """Run the operator, in a cluster or on KUBECONFIG."""
    from edgeplace.kube import Api
    from edgeplace.report.logs import configure_logs
    from edgeplace.runtime.service import Operator, Options
    from edgeplace.snapshot.base import Key

    log_format = options["log_format"] or ("text" if sys.stderr.isatty() else "json")
    configure_logs(log_format == "json", options["verbose"])
    shard = frozenset(name for entry in namespaces for name in entry.split(",") if name)
    # Each shard elects a leader of its own.
    suffix = f"-{hashlib.sha256(','.join(sorted(shard)).encode()).hexdigest()[:8]}" if shard else ""
    home = options["lease_namespace"] or (
        _OWN_NAMESPACE.read_text().strip() if _OWN_NAMESPACE.exists() else "default"
    )
    chosen = Options(
        settings=settings_from(options, namespaces=shard, max_moves=options["max_moves"]),
        metrics=metrics_from(options),
        lease=Key(home, f"edgeplace{suffix}") if leader_elect else None,
        lease_duration=max(round(options["lease_duration"]), 1),
        listen=options["listen"],
        time_limit=options["time_limit"],
        stall_timeout=options["stall_timeout"],
        webhook=_webhook_from(options, Key(home, f"edgeplace{suffix}")),
    )
    Operator(Api.connect(), chosen).run()


def _webhook_from(options: dict[str, Any], lease: "Key") -> "Installation | None":
    """Its Service and Secret are in the Lease's namespace."""
    from edgeplace.snapshot.base import Key
    from edgeplace.webhook.address import Address, is_dns_name
    from edgeplace.webhook.registrar import Installation

    service, name, home = options["webhook_service"], options["webhook_name"] or lease.name, lease.namespace
    if not options["webhook"]:
        if service or options["webhook_name"]:
            raise InputError("--webhook-service and --webhook-name need --webhook HOST:PORT")
        return None
    if not is_dns_name(f"{name}-webhook") or not is_dns_name(name):
        raise InputError(f"--webhook-name {name}: expected a Kubernetes name, such as edgeplace-east")
    # Outside a cluster, `default` holds the Lease for want of anywhere better, and apps live there too.
    own = () if home == "default" and not service else (home,)
    return Installation(
        address=Address.parse(options["webhook"], Key(home, service) if service else None),
        name=name,
        secret=Key(home, f"{name}-webhook"),
        excluded=frozenset({"kube-system", *own}),
    )
