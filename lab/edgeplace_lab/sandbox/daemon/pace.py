"""How often nodes are heard from. Only a small cluster can afford to notice a loss in seconds."""

from dataclasses import dataclass

_LARGEST_BRISK_CLUSTER = 50


@dataclass(frozen=True)
class Pace:
    lease_seconds: int
    grace_seconds: int
    scrape_seconds: int


BRISK = Pace(lease_seconds=3, grace_seconds=12, scrape_seconds=1)
THRIFTY = Pace(lease_seconds=30, grace_seconds=120, scrape_seconds=10)
REAL = Pace(lease_seconds=5, grace_seconds=20, scrape_seconds=5)
"""For real kubelets. Kubernetes' own grace period is 50 s, which would make each test of a loss that long."""


def pace_for(nodes: int) -> Pace:
    return BRISK if nodes <= _LARGEST_BRISK_CLUSTER else THRIFTY
