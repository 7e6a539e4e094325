"""Nodes and apps that behave alike on stand-ins and on real kubelets."""

from edgeplace_lab.sandbox import workload
from edgeplace_lab.sandbox.daemon.annotations import PREFIX
from edgeplace_lab.sandbox.manifest import is_true, key_of
from tests.support import manifests as m
from tests.support.cluster import wait_for, wait_for_rollout


def add_nodes(sandbox, *nodes):
    """Apply Nodes, and wait until their kubelets have reported and pods can be scheduled there."""
    sandbox.apply({**node, "status": {"capacity": node["status"]["capacity"]}} for node in nodes)
    for name in map(key_of, nodes):
        wait_until_usable(sandbox, name)


def wait_until_usable(cluster, name):
    def usable():
        node = cluster.get("node", name)
        return is_true(node, "Ready") and not node["spec"].get("taints")

    wait_for(usable, f"{name} to take pods", interval=0.5)


def app(name, node, behaviour=None, **pod_spec):
    """A Deployment of the test workload. `behaviour` holds its sandbox annotations, without their prefix."""
    annotations = {PREFIX + key: value for key, value in (behaviour or {}).items()}
    pod_spec = {"cpu": "10m", "memory": "16Mi", "nodeSelector": {"kubernetes.io/hostname": node}} | pod_spec
    return workload.containerised(m.deployment(name, annotations=annotations, **pod_spec))


def serve(sandbox, *deployments):
    """Apply Deployments, each with a Service, and wait for their pods."""
    names = [each["metadata"]["name"] for each in deployments]
    sandbox.apply(deployments, map(m.service, names))
    wait_for_rollout(sandbox, *names)
