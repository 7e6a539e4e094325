"""Which services are away from home, by the offloads that their status records."""

from collections.abc import Iterable, Mapping

from edgeplace.api.online import Offload
from edgeplace.cluster.topology import Topology
from edgeplace.controllers.appgraph.app import App
from edgeplace_solvers.placement.problem import Assignment


def is_away(app: App, record: Offload, nodes: Iterable[int]) -> bool:
    topology = app.topology
    return {topology.site_names[site] for site in topology.sites_of(nodes)} != set(record.sites)


def newcomers(topology: Topology, before: Assignment, sites: Mapping[int, set[int]]) -> dict[int, list[int]]:
    """By site: the services that are to have it among their `sites`, and are not there yet."""
    comers: dict[int, list[int]] = {}
    for i, wanted in sites.items():
        for site in wanted - topology.sites_of(before[i]):
            comers.setdefault(site, []).append(i)
    return comers


def standing_records(app: App) -> Mapping[int, Offload]:
    """By service: the offloads that are not over, and whose way back still exists."""
    online, topology = app.graph.status.online, app.topology
    by_name = {record.service: record for record in online.offloads} if online else {}
    records = {}
    for i, component in enumerate(app.components):
        record = by_name.get(component.name)
        if record is None or component.hold or len(record.sites) not in app.problem.services[i].site_counts:
            continue
        # A return may yet be rolled back, so the record lasts until the pods are home.
        arrived = not app.graph.enforced or (component.rolled_out and not component.status.pending)
        over = arrived and not is_away(app, record, component.desired_nodes or ())
        if not over and all(name in topology.site_index for name in record.sites):
            records[i] = record
    return records
