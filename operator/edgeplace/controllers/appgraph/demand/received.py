"""The traffic that a service receives, with each request counted once, whichever proxies saw it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Self

from edgeplace.cluster.proxies import waypoint_of
from edgeplace.controllers.appgraph.resolve.component import Component
from edgeplace.snapshot.base import Key
from edgeplace.snapshot.readings import Calls, Stream

LEAST_RATE = 0.05
"""Below this there are too few requests to learn from."""
_SCRAPE_SKEW = 0.2
"""Two proxies that count the same requests differ by up to this share, being scraped at different times."""


@dataclass(frozen=True)
class Received:
    calls: tuple[Calls, ...] = ()
    streams: tuple[Stream, ...] = ()
    through_ingress: bool = False
    """Or through a waypoint. Either is where requests start, wherever their senders are."""

    @classmethod
    def by(cls, component: Component) -> Self:
        readings, key = component.readings, component.workload.key
        meshed = _through_services(component, readings.calls)
        callers = {call.caller for call in meshed}
        ingress = [
            replace(call, counted_by="ingress")
            for call in _through_services(component, readings.ingress)
            if call.caller not in callers
        ]
        arrivals = [replace(call, counted_by="destination") for call in readings.arrivals.get(key, ())]
        if relayed := {call.caller for call in meshed if call.counted_by == "waypoint"}:
            # A sidecar behind a waypoint counts the same requests, as the caller's or as the waypoint's.
            relayed |= _waypoints(component)
            arrivals = [call for call in arrivals if call.caller not in relayed]
        calls = (*meshed, *ingress, *_beyond(tuple(arrivals), ingress))
        # In ambient mode the bytes of HTTP requests are counted as TCP too.
        callers = {call.caller for call in calls} | relayed
        streams = (
            stream
            for stream in readings.streams.get(key, ())
            if stream.caller not in callers and (stream.node or not ingress)
        )
        return cls(calls, tuple(streams), bool(ingress or relayed))

    def sent_by(self, wanted: Callable[[Key], bool]) -> Self:
        return replace(
            self,
            calls=tuple(call for call in self.calls if wanted(call.caller)),
            streams=tuple(stream for stream in self.streams if wanted(stream.caller)),
        )


def weighted_mean(pairs: Iterable[tuple[float, float | None]]) -> float | None:
    """Of values by their request rates. None if those that are known have too few requests."""
    known = [(rate, value) for rate, value in pairs if value is not None]
    total = sum(rate for rate, _ in known)
    return sum(rate * value for rate, value in known) / total if total >= LEAST_RATE else None


def _through_services(component: Component, by_service: Mapping[Key, tuple[Calls, ...]]) -> list[Calls]:
    workload, snapshot = component.workload, component.cluster.snapshot
    names = {workload.name, component.spec.routed_service or workload.name}
    names |= {
        service.name for service in snapshot.services_selecting(workload.namespace, workload.pod_labels)
    }
    return [call for name in sorted(names) for call in by_service.get(Key(workload.namespace, name), ())]


def _waypoints(component: Component) -> set[Key]:
    """Those of the Services in its namespace. A waypoint's workload has its name."""
    snapshot, namespace = component.cluster.snapshot, component.workload.namespace
    found = (waypoint_of(key, snapshot) for key in snapshot.services if key.namespace == namespace)
    return set(filter(None, found))


def _beyond(arrivals: tuple[Calls, ...], ingress: list[Calls]) -> tuple[Calls, ...]:
    """An ingress controller with no sidecar is one of the callers in `arrivals`."""
    arrived, forwarded = (sum(call.rate for call in calls) for calls in (arrivals, ingress))
    if not ingress:
        return arrivals
    if arrived <= forwarded * (1 + _SCRAPE_SKEW):
        return ()
    return tuple(replace(call, rate=call.rate * (1 - forwarded / arrived)) for call in arrivals)
