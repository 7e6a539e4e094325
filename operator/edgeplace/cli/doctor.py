"""`edgeplace doctor`."""

import time
from dataclasses import asdict
from typing import Any

import click

from edgeplace.cli.options import metrics_from, prometheus_options
from edgeplace.cli.output import echo_document, output_option

_COLOURS = {"ok": "green", "warn": "yellow", "fail": "red"}


@click.command("doctor", short_help="Check that the cluster is ready, and name each remedy.")
@click.option(
    "--service-account",
    metavar="NAMESPACE/NAME",
    help="The operator's.  [default: edgeplace-system/edgeplace if it exists, else your own account]",
)
@output_option()
@prometheus_options
def command(service_account: str | None, output: str, **options: Any) -> None:
    """Check CRDs, permissions, the webhook, labels, metrics and Istio, and name each remedy. Changes nothing.

    `warn` marks a feature that cannot be used yet. `fail` marks what is needed and does not work, and
    makes the exit status 1.
    """
    from edgeplace.doctor.examination import SHIPPED_ACCOUNT, examine
    from edgeplace.kube import Api
    from edgeplace.snapshot.base import Key

    account = Key.parse(service_account, SHIPPED_ACCOUNT.namespace) if service_account else None
    metrics, findings = metrics_from(options), []
    for finding in examine(Api.connect(), metrics, account, time.time()):
        findings.append(finding)
        if output == "table":
            level = click.style(f"{finding.level:<4}", fg=_COLOURS[finding.level], bold=True)
            click.echo(f"{level}  {finding.check}: {finding.message}")
            if finding.remedy:
                click.echo(f"      remedy: {finding.remedy}")
    if output == "json":
        echo_document({"checks": list(map(asdict, findings))}, output)
    if any(finding.level == "fail" for finding in findings):
        raise SystemExit(1)
