"""One service at two sites, for tests of the Pods mechanism's moves."""

from tests.support.manifests import chain, deployment, node, site
from tests.support.pods import PodWorld

NODES = ("harbour-1", "harbour-2", "ridge-1", "ridge-2")


def running(*on, workload=None, world=PodWorld, ridge=None, placement=None, **entry):
    """Its users are at harbour, and its pods were started before it had an AppGraph."""
    workload = workload or deployment("web", replicas=len(on))
    entry |= {"name": "web", "cycles": "200M", "workload": {"kind": workload["kind"]}}
    world = world(
        site("harbour", links={"ridge": "50ms"}),
        site("ridge", **(ridge or {})),
        *(node(name, cpu="16", memory="32Gi") for name in NODES),
        workload,
        chain("app", [entry], placement={"objective": "Latency", **(placement or {})}),
    )
    world.default_node = "ridge-2"
    for name in on:
        world.start(on=name, kind=workload["kind"])
    return world


def with_spec(workload, kind="Deployment", **spec):
    return workload | {"kind": kind, "spec": workload["spec"] | spec}


def web(world):
    return world.status().service("web")


def ready_pods(world):
    return sum(pod["status"]["conditions"][0]["status"] == "True" for pod in world.pods())


def until(world, action, **how):
    assert any(action in world.tick(**how) for _ in range(5))
