"""Judges, once the disturbances have stopped, whether a service that lacks pods has to."""

from enum import Enum

from tests.operator.histories.budgets import is_held, may_use
from tests.operator.histories.objects import HOSTNAME, PREFERRED, is_ready, meets, node_affinity, node_of
from tests.operator.histories.scheduler import admits, feasible_nodes, free_millicores, is_open
from tests.operator.histories.store import name_of


class Excuse(Enum):
    BAD_RELEASE = "its own release does not start"
    NO_NODE = "no node that it may use has room and starts pods"
    UNCONFIRMED_STOP = "its controller waits for a pod on a lost node to stop"
    NOT_A_MOVE = "a pod that does not start is where no move of edgeplace's put it"


def excuse_for(history, name):
    """Why it lacks pods through no fault of edgeplace's. None if edgeplace could restore it."""
    cluster, service = history.cluster, history.scenario.services[name]
    users = history.disturbances.written[name]["spec"]["template"]
    nodes, pods = cluster.nodes, cluster.pods_of(name)
    waiting = [pod for pod in pods if not is_ready(pod)]

    if service.strategy in ("Recreate", "StatefulSet") and cluster.pods_of(name, terminating=True):
        return Excuse.UNCONFIRMED_STOP
    # A StatefulSet keeps the pod of a bad release even once that is mended.
    blocking = [pod["spec"] for pod in waiting if service.kind == "StatefulSet"]
    if not all(nodes.can_start(spec, node=None) for spec in (users["spec"], *blocking)):
        return Excuse.BAD_RELEASE
    open_nodes = [
        node for node in map(name_of, feasible_nodes(cluster.store, users)) if may_use(service, node)
    ]
    if not set(open_nodes) - nodes.broken:
        return Excuse.NO_NODE
    if stuck := [pod for pod in waiting if node_of(pod) in nodes.broken]:
        rollout = history.budgets.rollout_of(name)
        # A Deployment may keep a pod of an abandoned revision as its surge, and is no shorter for that.
        by_chance = sum(not _was_steered(cluster.store, pod, open_nodes) for pod in stuck)
        missing = cluster.workload(name)["spec"]["replicas"] - cluster.serving(name)
        if not (rollout and not rollout.finished and by_chance < min(missing, len(stuck))):
            return Excuse.NOT_A_MOVE
    return None


def _was_steered(store, pod, open_nodes):
    """If not, the scheduler chose its node as freely as it would with no operator."""
    terms = node_affinity(pod["spec"]).get(PREFERRED, ())
    preferred = any(meets({HOSTNAME: node_of(pod)}, term["preference"]["matchExpressions"]) for term in terms)
    return preferred or not all(admits(pod["spec"], store.get("Node", name)) for name in open_nodes)


def is_down_to_luck(history, name):
    """Whether the same history with no operator may end better, merely since its pods were elsewhere."""
    acts = {step[1] for step in history.scenario.steps}
    if acts & {"lose", "delete_node", "cordon", "break_node"}:
        return True
    # Full nodes serve one workload or another, and with no operator nothing keeps a pod out of the cloud.
    shares = len(history.scenario.services) > 1 or not may_use(history.scenario.services[name], "cloud-1")
    return shares and any(not node_of(pod) for pod in history.cluster.pods_of(name))


def is_free_to_leave(history, name):
    """Whether plainly nothing keeps it from moving to the edge."""
    cluster, service, store = history.cluster, history.scenario.services[name], history.store
    users, pods = history.disturbances.written[name]["spec"]["template"]["spec"], cluster.pods_of(name)
    edge = [n for n in store.all("Node") if is_open(n) and admits(users, n) and may_use(service, name_of(n))]
    room = sum(free_millicores(store, node) // service.cpu >= len(pods) for node in edge)
    sound = not history.disturbances.invalid and len(cluster.workloads()) == len(history.scenario.services)
    movable = (
        service.options.get("allowDowntime") and not is_held(service) and not cluster.budgets_of(pods[0])
    )
    healthy = all(is_ready(pod) for pod in store.all("Pod"))
    return sound and movable and healthy and room and "sites" not in service.options
