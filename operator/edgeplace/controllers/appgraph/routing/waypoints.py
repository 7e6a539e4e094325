"""Ambient mode. A waypoint follows the weights of its own site, whichever site a request came from."""

from collections.abc import Iterator

import numpy as np

from edgeplace.api.reasons import Reason
from edgeplace.cluster.proxies import GATEWAY_NAME, traffic_distribution, waypoint_of
from edgeplace.controllers.appgraph.app import App
from edgeplace.controllers.appgraph.resolve.component import Component
from edgeplace.controllers.appgraph.routing.hosts import Host
from edgeplace.controllers.appgraph.routing.origins import origin_sites
from edgeplace.plan.conditions import ConditionState
from edgeplace.wording import some


def waypoint_obstacles(app: App, component: Component, host: Host) -> Iterator[ConditionState]:
    snapshot, topology, name = host.snapshot, app.topology, host.service.name
    if (waypoint := waypoint_of(host.service, snapshot)) is None:
        return
    if app.graph.spec.routing.mechanism == "Subsets":
        message = f"Service {name} uses waypoint {waypoint}, which ignores routes by origin"
        yield ConditionState(False, Reason.INCOMPATIBLE_SERVICE, f"{message}: use mechanism Locality")

    # A pod that is restarting, or a site that is down, must not cost the others their weights and failover.
    nodes = topology.indices(
        pod.node
        for pod in snapshot.pods.values()
        if (pod.namespace, pod.labels.get(GATEWAY_NAME)) == waypoint and not pod.finished
    )
    alive = {topology.site_names[s] for s in topology.sites_of(np.flatnonzero(topology.ready).tolist())}
    origins = origin_sites(app, component) & alive
    if bare := origins - {topology.site_names[site] for site in topology.sites_of(nodes)}:
        message = (
            f"waypoint {waypoint} has no pod at {some(sorted(bare))}, so requests for {name} from there "
            "would follow another site's weights: give it a replica at each origin, with a topology spread"
        )
        yield ConditionState(False, Reason.WAYPOINT_NOT_LOCAL, message)
    elif len(origins) > 1 and waypoint in snapshot.services and not traffic_distribution(waypoint, snapshot):
        message = (
            f"callers of {name} may reach waypoint {waypoint} at any site: "
            "set trafficDistribution: PreferClose on the waypoint's Service"
        )
        yield ConditionState(False, Reason.WAYPOINT_NOT_LOCAL, message)
