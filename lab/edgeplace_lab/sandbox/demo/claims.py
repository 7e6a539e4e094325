"""What the demo says has happened, as checks on what was observed."""

import math
from collections.abc import Iterable, Mapping

from edgeplace_lab.sandbox.load import LoadReport
from edgeplace_lab.sandbox.manifest import Manifest

_SIGMAS = 4
"""How far chance may take a count from its expectation. An honest run fails once in thousands."""
_TOLERATED_CPU_WAIT = 0.005
"""Seconds for each request."""


class UnmetClaimError(Exception):
    """The demo did not see what it set out to show."""


class BusyMachineError(Exception):
    """The demo was too short of CPU for its timings to show anything, good or bad."""


def require_enough_cpu(waited: float, report: LoadReport) -> None:
    """`waited` is the seconds for which the processes that carried these requests had no CPU."""
    each = waited / max(report.requests, 1)
    if each > _TOLERATED_CPU_WAIT:
        raise BusyMachineError(
            f"The processes that carry the requests waited {each * 1000:.1f} ms for a CPU for each one, "
            f"and a fair measurement allows {_TOLERATED_CPU_WAIT * 1000:.0f} ms."
        )


def require_unedited(deployments: Iterable[Manifest]) -> None:
    for metadata in (each["metadata"] for each in deployments):
        if metadata["generation"] != 1:
            raise UnmetClaimError(f"Deployment {metadata['name']} was edited")


def require_followed(report: LoadReport, weights: Mapping[str, float]) -> None:
    """One site's requests were shared as its weights say."""
    served = report.served
    if not served:
        raise UnmetClaimError("no request was answered")
    for site in sorted({*served, *weights}):
        share, total = weights.get(site, 0) / 100, served.total()
        # The extra request allows for the skew of a count that is expected to be tiny.
        if abs(served[site] - share * total) > _SIGMAS * math.sqrt(total * share * (1 - share)) + 1:
            raise UnmetClaimError(
                f"{site} served {served[site]} of {total} requests, at a weight of {share:.0%}"
            )


def require_faster(before: LoadReport, after: LoadReport) -> None:
    if failures := before.failures + after.failures:
        raise UnmetClaimError(f"{failures} of {before.requests + after.requests} requests failed")
    if not after.mean < before.mean:
        raise UnmetClaimError(
            f"the mean latency did not fall: {before.mean * 1000:.0f} ms, then {after.mean * 1000:.0f} ms"
        )
