"""A routed app in a World, and what is written for it."""

from edgeplace.controllers.appgraph.routing.subsets import PROPAGATION
from edgeplace.snapshot.kinds import KINDS
from tests.support.manifests import app, deployment, destination_rule, flow, limited, node, service, site
from tests.support.world import World

HOST = "web.default.svc.cluster.local"


def routed(*others, rates=(5, 5), **routing):
    """One pod at each of two sites, each good for 50 requests a second."""
    sources = [
        {"name": name, "site": name, "rate": rate}
        for name, rate in zip(("harbour", "ridge"), rates, strict=True)
    ]
    world = World(
        site("harbour", links={"ridge": "5ms"}),
        site("ridge", power=("3W", "4W")),
        node("harbour-1"),
        node("ridge-1"),
        limited(deployment("web", replicas=2, cpu="1"), "1"),
        service("web"),
        app(
            "app",
            pattern="Calls",
            sources=sources,
            services=[{"name": "web", "cycles": "40M", "sites": 2, "route": {}}],
            flows=[flow("harbour", "web"), flow("ridge", "web")],
            routing=routing,
        ),
        *others,
    )
    world.run("web", "harbour-1", "ridge-1")
    return world


def virtual_service(name, namespace=None, **spec):
    return destination_rule(name, namespace, **spec) | {"kind": "VirtualService"}


def distribute(world, name="edgeplace-web"):
    setting = world.spec("DestinationRule", name)["trafficPolicy"]["loadBalancer"]["localityLbSetting"]
    return {entry["from"]: entry["to"] for entry in setting["distribute"]}


def delete_app(world):
    world.patch("AppGraph", "app", {"metadata": {"deletionTimestamp": "1970-01-12T00:00:00Z"}})
    for _ in range(3):
        world.step()
        world.now += PROPAGATION


def labelled(manifest, labels):
    manifest["metadata"]["labels"] = manifest["metadata"].get("labels", {}) | labels
    return manifest


def namespace(name, labels):
    return labelled({"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": name}}, labels)


def pod(name, node_name, *containers, namespace="default", labels=None):
    """A ready pod of the Deployment `name`, with containers of these names."""
    owners = [{"kind": "ReplicaSet", "name": f"{name}-hash"}]
    metadata = {"name": f"{name}-at-{node_name}", "namespace": namespace, "ownerReferences": owners}
    spec = {"nodeName": node_name, "containers": [{"name": container} for container in containers]}
    return labelled({"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": spec}, labels or {})


def other(kind, name, namespace=None, **spec):
    """An object of a kind that edgeplace only reads."""
    return destination_rule(name, namespace, **spec) | {"kind": kind, "apiVersion": KINDS[kind].api_version}
