"""The EdgeSite controller. It only reports: a site's nodes, their figures in plans, and its draw."""

import math
from collections import Counter

import numpy as np

from edgeplace.api.online import SupplyStatus
from edgeplace.api.reasons import ConditionType, Reason
from edgeplace.api.status import EdgeSiteStatus, HardwareStatus, LinkStatus
from edgeplace.cluster.draw import SiteDraw
from edgeplace.cluster.sites import site_doubts, site_problems
from edgeplace.cluster.view import ClusterView
from edgeplace.plan.conditions import ConditionState, States, conditions_of, plausibility, refusal
from edgeplace.plan.writes import Write, status_writes
from edgeplace.snapshot.resources import EdgeSite

_MOST_GROUPS = 16
_NOTABLE_SHARE, _NOTABLE_WATTS = 0.1, 0.5
"""A draw follows every reading, so the status takes a new one only if it differs by both of these."""


def reconcile(site: EdgeSite, cluster: ClusterView, draw: SiteDraw | None = None) -> list[Write]:
    status = _status(site, cluster)
    if supply := cluster.snapshot.readings.supplies.get(site.name):
        battery = SupplyStatus(charge=supply.charge, harvest=supply.harvest, problem=supply.problem)
        status = status.model_copy(update={"supply": battery})
    if draw:
        status = status.model_copy(update=_power(draw, site.status))
    return status_writes(site, status)


def _power(draw: SiteDraw, before: EdgeSiteStatus) -> dict[str, object]:
    watts, idle = float(f"{draw.present:.3g}"), float(f"{draw.idle:.3g}")
    source = "Modelled" if draw.metered is None else "Metered"
    same_kind = before.power_from == source and math.isclose(before.idle_power or 0.0, idle)
    if same_kind and before.power is not None:
        steady = abs(watts - before.power) <= max(_NOTABLE_SHARE * before.power, _NOTABLE_WATTS)
        watts = before.power if steady else watts
    return {"power": watts, "power_from": source, "idle_power": idle}


def _powered(site: EdgeSite, cluster: ClusterView) -> States:
    """A site whose battery has never been spent has no such condition."""
    kind, here, supplies = ConditionType.POWERED, cluster.topology.site_index[site.name], cluster.supplies
    if (battery := supplies.batteries.get(here)) and battery.spent:
        message = "its battery is down to its reserve, so no Job is packed onto it"
        return {kind: ConditionState(False, Reason.UNDER_RESERVE, message)}
    if not site.status.condition(kind):
        return {}
    if here in supplies.unknown:
        return {kind: ConditionState(None, Reason.BATTERY_UNKNOWN, "its battery's charge is unknown")}
    return {kind: ConditionState(True, Reason.POWERED)}


def _status(site: EdgeSite, cluster: ClusterView) -> EdgeSiteStatus:
    topology, now = cluster.topology, cluster.now
    here = topology.site_index[site.name]
    nodes = np.flatnonzero(topology.site_of == here)
    ready = int(topology.ready[nodes].sum())
    if problems := site_problems(site, topology):
        state = refusal(problems)
    elif len(nodes) and not ready:
        state = ConditionState(False, Reason.NODES_NOT_READY, "none of its nodes is ready")
    else:
        state = ConditionState(True, Reason.READY if ready else Reason.NO_NODES)

    groups = Counter(
        (f.frequency, f.frequency_from, float(f"{f.core_power:.3g}"), f.power_from)
        for f in (topology.figures[node] for node in nodes)
    )
    hardware = [
        HardwareStatus(nodes=count, frequency=hertz, frequency_from=clock, core_power=watts, power_from=meter)
        for (hertz, clock, watts, meter), count in groups.most_common(_MOST_GROUPS)
    ]
    links = []
    for link in site.spec_or_defaults.links:
        if reading := topology.latencies.trusted.get((here, topology.site_index.get(link.site, -1))):
            found = LinkStatus(
                site=link.site, latency=reading.value, latency_from="Held" if reading.held else "Measured"
            )
        else:
            found = LinkStatus(site=link.site, latency=link.latency, latency_from="Declared")
        links.append(found)
    return EdgeSiteStatus(
        observed_generation=site.generation,
        conditions=conditions_of(
            site,
            {
                ConditionType.READY: state,
                **plausibility(site, site_doubts(site, topology)),
                **_powered(site, cluster),
            },
            now,
        ),
        nodes=len(nodes),
        ready_nodes=ready,
        hardware=tuple(hardware),
        links=tuple(links),
    )
