"""Where a service's requests start, by the AppGraph and the pods as they are."""

from edgeplace.controllers.appgraph.app import App
from edgeplace.controllers.appgraph.resolve.component import Component


def origin_sites(app: App, component: Component) -> set[str]:
    """The sites of its sources and of its callers' pods."""
    topology, spec = app.topology, app.graph.spec
    tails = {flow.tail for flow in spec.flows if flow.head == component.name}
    nodes = [node for caller in app.components if caller.name in tails for node in caller.ready_on]
    return {
        *(source.site for source in spec.sources if source.name in tails),
        *(inflow.site for inflow in app.demand.inflows if inflow.source.name in tails),
        *(topology.site_names[site] for site in topology.sites_of(nodes)),
    }
