"""What is wrong with an EdgeSite, or with what was measured of it."""

import numpy as np

from edgeplace.api.base import Problem
from edgeplace.api.reasons import Reason
from edgeplace.cluster.topology import Topology
from edgeplace.snapshot.resources import EdgeSite
from edgeplace.suggest import did_you_mean
from edgeplace.wording import some


def site_problems(site: EdgeSite, topology: Topology) -> list[Problem]:
    unknown = [
        Problem(f"spec.links[{i}].site", unknown_site(link.site, topology), Reason.UNKNOWN_SITE)
        for i, link in enumerate(site.spec_or_defaults.links)
        if link.site not in topology.site_index
    ]
    return [*site.problems, *unknown]


def unknown_site(name: str, topology: Topology) -> str:
    return f"no EdgeSite or zone is named {name!r}{did_you_mean(name, topology.site_names)}"


def site_doubts(site: EdgeSite, topology: Topology) -> list[str]:
    """The measurements that were set aside, in words."""
    here, doubts = topology.site_index[site.name], []
    nodes = np.flatnonzero(topology.site_of == here).tolist()
    for figure in ("frequency", "power"):
        if names := topology.names(node for node in nodes if figure in topology.figures[node].doubted):
            doubts.append(
                f"the measured {figure} of {some(names)} is far from what spec.hardware declares, "
                "which is used instead: correct the one that is wrong"
            )
    if others := sorted(topology.site_names[b] for a, b in topology.latencies.doubted if a == here):
        doubts.append(
            f"pings to {some(others)} return far sooner than the declared links allow, so those are used "
            "instead: a firewall may be rejecting the pings. If none is, lower the link's `latency`"
        )
    return doubts
