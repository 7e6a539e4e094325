"""The kubelet's checks, in its order and with its words. The first to fail gives the reason."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from edgeplace_lab.sandbox.daemon.admission.matching import has_free_ports, matches_node_affinity, tolerates
from edgeplace_lab.sandbox.daemon.admission.preemption import is_critical, preemptable, victims
from edgeplace_lab.sandbox.daemon.admission.resources import (
    allocatable_of,
    is_extended,
    requests_of,
    total_requests,
)
from edgeplace_lab.sandbox.daemon.bound_pods import uid_of
from edgeplace_lab.sandbox.manifest import Manifest, is_true, labels_of

_OS = "kubernetes.io/os"
PRESSURES = ("MemoryPressure", "DiskPressure", "PIDPressure")
_MEMORY_PRESSURE = {"key": "node.kubernetes.io/memory-pressure", "effect": "NoSchedule"}
_CHECKED_FIRST = ("pods", "cpu", "memory", "ephemeral-storage")


@dataclass(frozen=True)
class Failure:
    """Why a kubelet fails a pod, as its Event says."""

    reason: str
    message: str

    @property
    def status_message(self) -> str:
        return self.message if self == PREEMPTED else f"Pod was rejected: {self.message}"


PREEMPTED = Failure("Preempting", "Preempted in order to admit critical pod")

Verdicts = dict[str, Failure | None]
"""By uid. None admits the pod."""


def admit(arrivals: Iterable[Manifest], node: Manifest, active: Iterable[Manifest]) -> Verdicts:
    """Judge a kubelet's new pods, oldest first. Of the active, only the preempted are named."""
    verdicts: Verdicts = {}
    running = list(active)
    used = total_requests(running)
    for pod in sorted(arrivals, key=lambda pod: pod["metadata"]["creationTimestamp"]):
        requests = requests_of(pod)
        lacking = _lacking(requests, used, allocatable_of(node))
        failure = verdicts[uid_of(pod)] = (
            _pressure(pod, node)
            or _wrong_os(pod, node)
            or _out_of(pod, node, lacking, used)
            or _failed_predicate(pod, node, running)
            or _beyond_preemption(pod, lacking, running)
        )
        if failure:
            continue
        for victim in victims(preemptable(pod, running), lacking) if lacking else ():
            verdicts[uid_of(victim)] = PREEMPTED
            running.remove(victim)
            used -= requests_of(victim)
        running.append(pod)
        used += requests
    return verdicts


def _lacking(requests: Counter[str], used: Counter[str], allocatable: Counter[str]) -> Counter[str]:
    """An extended resource that the node does not list may be the cluster's, so it is never lacking."""
    names = [
        name
        for name in (*_CHECKED_FIRST, *sorted(requests))
        if requests[name] and (name in allocatable or not is_extended(name))
    ]
    return +Counter({name: requests[name] + used[name] - allocatable[name] for name in names})


def _pressure(pod: Manifest, node: Manifest) -> Failure | None:
    pressures = [kind for kind in PRESSURES if is_true(node, kind)]
    if not pressures or is_critical(pod):
        return None
    if pressures == ["MemoryPressure"] and (
        pod["status"]["qosClass"] != "BestEffort" or tolerates(pod, _MEMORY_PRESSURE)
    ):
        return None
    return Failure("Evicted", f"The node had condition: [{' '.join(pressures)}]. ")


def _wrong_os(pod: Manifest, node: Manifest) -> Failure | None:
    system = labels_of(node).get(_OS, "linux")
    if labels_of(pod).get(_OS, system) != system:
        message = f"Failed to admit pod as the `{_OS}` label doesn't match node label"
        return Failure("PodOSSelectorNodeLabelDoesNotMatch", message)
    if pod["spec"].get("os", {}).get("name", system) != system:
        return Failure("PodOSNotSupported", "Failed to admit pod as the OS field doesn't match node OS")
    return None


def _out_of(pod: Manifest, node: Manifest, lacking: Counter[str], used: Counter[str]) -> Failure | None:
    if not lacking or is_critical(pod):
        return None
    name = next(iter(lacking))
    figures = (
        f"requested: {requests_of(pod)[name]}, used: {used[name]}, capacity: {allocatable_of(node)[name]}"
    )
    return Failure(f"OutOf{name}", f"Node didn't have enough resource: {name}, {figures}")


def _failed_predicate(pod: Manifest, node: Manifest, active: Sequence[Manifest]) -> Failure | None:
    taints = [taint for taint in node["spec"].get("taints", []) if taint["effect"] == "NoExecute"]
    if not matches_node_affinity(pod, node):
        name, problem = "NodeAffinity", "didn't match Pod's node affinity/selector"
    elif not has_free_ports(pod, active):
        name, problem = "NodePorts", "didn't have free ports for the requested pod ports"
    elif not all(tolerates(pod, taint) for taint in taints):
        name, problem = "TaintToleration", "had taints that the pod didn't tolerate"
    else:
        return None
    return Failure(name, f"Predicate {name} failed: node(s) {problem}")


def _beyond_preemption(pod: Manifest, lacking: Counter[str], active: Sequence[Manifest]) -> Failure | None:
    if not lacking or not (rest := lacking - total_requests(preemptable(pod, active))):
        return None
    listed = "".join(f"(res: {name}, q: {amount}), " for name, amount in rest.items())
    return Failure(
        "UnexpectedAdmissionError",
        "Unexpected error while attempting to recover from admission failure: preemption: error finding a"
        f" set of pods to preempt: no set of running pods found to reclaim resources: [{listed}]",
    )
