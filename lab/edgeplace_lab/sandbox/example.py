"""The nodes of a sandbox that is not empty: three small edge sites, and a cloud."""

from edgeplace.snapshot.nodes import REGION, ZONE
from edgeplace_lab.sandbox.manifest import Manifest


def example_nodes() -> list[Manifest]:
    edge = [
        _node(f"{site}-{number}", "north", site, cpu="4", memory="4Gi")
        for site in ("harbour", "ridge", "valley")
        for number in (1, 2)
    ]
    return [*edge, _node("cloud-1", "central", "cloud", cpu="32", memory="128Gi")]


def server_node(name: str) -> Manifest:
    """The real node that the control plane runs on. It has all of the machine's cores and memory."""
    node = _node(name, "central", "cloud")
    node["metadata"]["labels"]["node-role.kubernetes.io/control-plane"] = "true"
    return node


def _node(name: str, region: str, site: str, **room: str) -> Manifest:
    return {
        "apiVersion": "v1",
        "kind": "Node",
        "metadata": {"name": name, "labels": {REGION: region, ZONE: site}},
        "status": {"capacity": room},
    }
