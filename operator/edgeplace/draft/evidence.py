"""The calls that an application is seen to make."""

from dataclasses import dataclass, field
from typing import NamedTuple


class Call(NamedTuple):
    caller: str
    callee: str


@dataclass
class Evidence:
    """Workloads go by their names."""

    named: dict[Call, tuple[str, float]] = field(default_factory=dict)
    """From manifests: the setting with the address, and the callee's share of the pods behind it."""
    unknown: dict[str, str] = field(default_factory=dict)
    """Hosts that look like Services and are not there, each with who names it."""
    rates: dict[Call, float] = field(default_factory=dict)
    """From Istio: requests per second."""
    arrivals: dict[tuple[str | None, str], float] = field(default_factory=dict)
    """From Istio: requests per second from outside, by their site, if it is known, and their callee."""
    clients: set[str] = field(default_factory=set)
    """From Istio: the namespace's workloads that make those requests."""
