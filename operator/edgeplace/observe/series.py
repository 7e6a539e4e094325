"""From the series that queries return to readings about the cluster's own nodes and workloads."""

from collections.abc import Callable, Mapping
from typing import TypeVar

from edgeplace.observe.finder import NodeFinder, key_in
from edgeplace.observe.prometheus import Rows
from edgeplace.observe.traffic import Traffic
from edgeplace.snapshot.base import Key
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.snapshot.readings import BUSY_ENOUGH, Reading, Readings

Results = Mapping[str, Rows]
T = TypeVar("T")
_Draws = dict[str, tuple[float, float]]

_RATE, _MILLISECONDS, _BYTES = (0.0, 1e7), (0.0, 3.6e6), (0.0, 1e11)
PLAUSIBLE = {
    "nodeBusy": (-0.5, 1.5),
    "podCpu": (0.0, 4096.0),
    "nodeFrequency": (1e8, 1e10),
    "nodePower": (0.1, 1e5),
    "roundTrip": (1e-6, 30.0),
    **dict.fromkeys(("callRate", "servedRate", "arrivalRate", "ingressRate"), _RATE),
    **dict.fromkeys(("waypointRate", "streamedMessageRate"), _RATE),
    "waypointMilliseconds": _MILLISECONDS,
    **dict.fromkeys(("waypointRequestBytes", "waypointResponseBytes"), _BYTES),
    **dict.fromkeys(("callMilliseconds", "servedMilliseconds", "ingressMilliseconds"), _MILLISECONDS),
    **dict.fromkeys(("requestBytes", "arrivalRequestBytes", "ingressRequestBytes"), _BYTES),
    **dict.fromkeys(("responseBytes", "arrivalResponseBytes", "ingressResponseBytes"), _BYTES),
    **dict.fromkeys(("tcpRequestByteRate", "tcpResponseByteRate"), _BYTES),
}
"""A value outside its query's range is a fault of the exporter, and is read as unknown."""

_QUIETER = 0.02
"""A node's quietest reading is replaced only by one this much less busy, so that noise changes nothing."""


def interpret(raw: Results, snapshot: Snapshot, before: Readings) -> Readings:
    """`before` supplies the figures that hardly change, for when their metrics go missing."""
    results = {
        name: [(labels, value) for labels, value in raw.get(name, []) if low <= value <= high]
        for name, (low, high) in PLAUSIBLE.items()
    }
    finder = NodeFinder(snapshot, raw.get("nodeNames", []))

    busy, unmatched = {}, set()
    for labels, share in results["nodeBusy"]:
        if node := finder.exporter(labels):
            busy[node] = min(max(share, 0.0), 1.0)
        elif "instance" in labels:
            unmatched.add(labels["instance"])
    speeds = {node: hertz for labels, hertz in results["nodeFrequency"] if (node := finder.exporter(labels))}
    meters = {
        node: (watts, labels.get("zone") == "package")
        for labels, watts in results["nodePower"]
        if (node := finder.exporter(labels))
    }
    power, package_floor = _power(meters, busy, snapshot, before)
    traffic = Traffic(results, snapshot, finder)
    ingress, unmatched_backends = traffic.ingress()
    return Readings(
        enabled=True,
        busy=busy,
        pod_cpu=_pod_cpu(results["podCpu"], snapshot),
        unmatched=tuple(sorted(unmatched)),
        frequency=_holding(speeds, before.frequency, lambda node: node in snapshot.nodes),
        power=power,
        package_floor=package_floor,
        unmetered=frozenset(power.keys() - meters.keys()),
        metered={node: watts for node, (watts, cpu_alone) in meters.items() if not cpu_alone},
        round_trips=_holding(
            _round_trips(results["roundTrip"], snapshot, finder),
            before.round_trips,
            lambda pair: all(node in snapshot.nodes for node in pair),
        ),
        calls=traffic.calls(),
        ingress=ingress,
        unmatched_backends=unmatched_backends,
        arrivals=traffic.arrivals(),
        streams=traffic.streams(),
        served=traffic.served(),
        streaming=traffic.streaming(),
    )


def _pod_cpu(rows: Rows, snapshot: Snapshot) -> dict[Key, float]:
    """cAdvisor stamps its own samples, so a pod's series outlive it."""
    used = {key_in(labels, "namespace", "pod"): cores for labels, cores in rows}
    return {key: cores for key, cores in used.items() if (pod := snapshot.pods.get(key)) and not pod.finished}


def _power(
    meters: Mapping[str, tuple[float, bool]], busy: Mapping[str, float], snapshot: Snapshot, before: Readings
) -> tuple[_Draws, _Draws]:
    """`Readings.power` and `package_floor`. A meter is its watts, and whether it covers the CPU alone."""
    power = {node: draw for node, draw in before.power.items() if node in snapshot.nodes}
    floors = {node: draw for node, draw in before.package_floor.items() if node in snapshot.nodes}
    for node in meters.keys() & busy.keys():
        (watts, cpu_alone), share = meters[node], busy[node]
        if cpu_alone != (node in floors):
            # Readings of two kinds of meter cannot be compared.
            power.pop(node, None)
            floors.pop(node, None)
        if cpu_alone and (node not in floors or share < floors[node][1] - _QUIETER):
            floors[node] = watts, share
        quietest = floors[node][1] if cpu_alone and node in power else 0.0
        if share - quietest >= BUSY_ENOUGH:
            power[node] = watts, share
    return power, floors


def _round_trips(rows: Rows, snapshot: Snapshot, finder: NodeFinder) -> dict[tuple[str, str], float]:
    trips = {}
    for labels, seconds in rows:
        here, there = finder.named(labels.get("goldpinger_instance")), finder.named(labels.get("host_ip"))
        # A ping that fails is timed too, so those of a lost node say nothing of the link.
        if here and there and snapshot.nodes[here].ready and snapshot.nodes[there].ready:
            trips[here, there] = seconds
    return trips


def _holding(
    fresh: Mapping[T, float], before: Mapping[T, Reading], exists: Callable[[T], bool]
) -> dict[T, Reading]:
    held = {key: Reading(reading.value, held=True) for key, reading in before.items() if exists(key)}
    return held | {key: Reading(value) for key, value in fresh.items()}
