"""A new app's first placement waits for a cluster that is still being put together."""

from edgeplace.controllers.appgraph.app import App

_ARRIVAL = 3.0
"""A first placement waits until no node or site is newer than this: they come in bursts."""
_JOINING = 30.0
"""And this long for a new node to become usable."""


def waits_for_the_cluster(app: App) -> bool:
    if app.planned_before or app.now - app.graph.created > _JOINING:
        return False
    if any(0 <= app.now - site.created < _ARRIVAL for site in app.cluster.snapshot.sites.values()):
        return True
    for node in app.topology.nodes:
        joining = not node.ready or any(taint.key == "node.kubernetes.io/not-ready" for taint in node.taints)
        if 0 <= app.now - node.created < (_JOINING if joining else _ARRIVAL):
            return True
    return False
