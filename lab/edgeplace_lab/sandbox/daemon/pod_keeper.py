"""The kubelet stand-in's work on pods: admit, start and finish them, and let them drain before they go."""

import itertools
import time
from dataclasses import dataclass

from edgeplace_lab.sandbox.daemon.addresses import PODS
from edgeplace_lab.sandbox.daemon.admission.record import Admissions
from edgeplace_lab.sandbox.daemon.admission.rules import PREEMPTED, Failure
from edgeplace_lab.sandbox.daemon.annotations import Behaviour, Hardware
from edgeplace_lab.sandbox.daemon.api import Api, WorkQueue
from edgeplace_lab.sandbox.daemon.bound_pods import is_terminal, node_name_of, uid_of
from edgeplace_lab.sandbox.daemon.pod_servers import PodServers
from edgeplace_lab.sandbox.daemon.world import World, address_of
from edgeplace_lab.sandbox.manifest import Manifest, is_true, key_of, timestamp

_JOB_SECONDS = 1
# Proxies need a moment to learn that the pod is going. A preStop sleep gives them longer.
_LINGER_SECONDS = 1


@dataclass
class _Life:
    address: str
    began: float
    told_to_end: float | None = None


class PodKeeper:
    def __init__(self, api: Api, world: World, servers: PodServers) -> None:
        self._api = api
        self._world = world
        self._servers = servers
        self._admissions = Admissions(api, world)
        self._lives: dict[str, _Life] = {}
        self._numbers = itertools.count()
        self._queue = WorkQueue(self._tend)
        world.pods.on_change(self._changed)
        world.on_contact(self._wake)

    async def run(self) -> None:
        await self._queue.run()

    def _wake(self, node: str) -> None:
        for pod in self._world.bound_pods.on(node):
            self._queue.add(key_of(pod))

    def _changed(self, old: Manifest | None, new: Manifest | None) -> None:
        if new and node_name_of(new):
            self._queue.add(key_of(new))
        elif old:
            self._lives.pop(key_of(old), None)

    async def _tend(self, key: str) -> None:
        pod = self._world.pods.items.get(key)
        if not pod or not node_name_of(pod) or not self._world.in_contact(node_name_of(pod)):
            return
        node = self._world.nodes.items.get(node_name_of(pod))
        if not node or not address_of(node).startswith("127."):
            self._queue.add_later(key, 1)
            return
        if self._admissions.is_due(pod):
            for judged in await self._admissions.judge(node):
                self._queue.add(key_of(judged))
            return
        if key not in self._lives:
            self._lives[key] = _Life(str(PODS + next(self._numbers)), time.monotonic())
        if not is_terminal(pod) and (failure := self._admissions.failure_of(pod)):
            await self._fail(pod, failure)
        elif "deletionTimestamp" in pod["metadata"]:
            await self._end(pod, node, self._lives[key])
        elif not is_terminal(pod):
            await self._keep_running(pod, node, self._lives[key])

    async def _fail(self, pod: Manifest, failure: Failure) -> None:
        if await self._patch_status(pod, _failed_status(pod, failure)):
            events = f"/api/v1/namespaces/{pod['metadata']['namespace']}/events"
            await self._api.call("POST", events, _warning(pod, failure))

    async def _keep_running(self, pod: Manifest, node: Manifest, life: _Life) -> None:
        behaviour, problem = Behaviour.read(pod)
        age = time.monotonic() - life.began
        run_time = _run_time(pod, behaviour)
        for moment in (behaviour.start_time, run_time):
            if moment is not None and age < moment:
                self._queue.add_later(key_of(pod), moment - age)
        ready = (
            behaviour.ready and not problem and age >= behaviour.start_time and Hardware.of(node).pods_start
        )
        if pod["status"]["phase"] == "Running" and run_time is not None and age >= run_time:
            await self._report(pod, node, life, "Succeeded")
        elif pod["status"].get("podIP") != life.address or is_true(pod, "Ready") != ready:
            await self._report(pod, node, life, "Running", ready, problem)

    async def _end(self, pod: Manifest, node: Manifest, life: _Life) -> None:
        key, metadata = key_of(pod), pod["metadata"]
        life.told_to_end = life.told_to_end or time.monotonic()
        waited, grace = time.monotonic() - life.told_to_end, metadata.get("deletionGracePeriodSeconds", 0)
        server = self._servers.get(uid_of(pod))
        if server and waited < grace and (waited < _linger(pod) or server.in_flight):
            self._queue.add_later(key, 0.2)
        elif metadata.get("finalizers") and not is_terminal(pod):
            # The Job controller holds on to a pod until it has seen how it ended.
            await self._report(pod, node, life, "Failed")
        elif grace:
            options = {"gracePeriodSeconds": 0, "preconditions": {"uid": metadata["uid"]}}
            await self._api.call("DELETE", _path(pod), options)

    async def _report(
        self, pod: Manifest, node: Manifest, life: _Life, phase: str, ready: bool = False, problem: str = ""
    ) -> None:
        status = _status(pod, phase, ready, problem)
        for field, address in (("podIP", life.address), ("hostIP", address_of(node))):
            status |= {field: address, f"{field}s": [{"ip": address}, {"$patch": "replace"}]}
        await self._patch_status(pod, status)

    async def _patch_status(self, pod: Manifest, status: Manifest) -> Manifest | None:
        patch = {"metadata": {"resourceVersion": pod["metadata"]["resourceVersion"]}, "status": status}
        return await self._api.call("PATCH", f"{_path(pod)}/status", patch)


def _path(pod: Manifest) -> str:
    return "/api/v1/namespaces/{namespace}/pods/{name}".format_map(pod["metadata"])


def _linger(pod: Manifest) -> float:
    hooks = (each.get("lifecycle", {}).get("preStop", {}) for each in pod["spec"]["containers"])
    return float(max(_LINGER_SECONDS, *(hook.get("sleep", {}).get("seconds", 0) for hook in hooks)))


def _run_time(pod: Manifest, behaviour: Behaviour) -> float | None:
    if pod["spec"]["restartPolicy"] == "Always":
        return None
    in_job = any(owner["kind"] == "Job" for owner in pod["metadata"].get("ownerReferences", []))
    return _JOB_SECONDS if behaviour.run_time is None and in_job else behaviour.run_time


def _failed_status(pod: Manifest, failure: Failure) -> Manifest:
    status: Manifest = {"phase": "Failed", "startTime": timestamp()}
    if "containerStatuses" in pod["status"]:
        status = _status(pod, "Failed", ready=False, problem="")
    if failure == PREEMPTED:
        disruption = {
            "type": "DisruptionTarget",
            "status": "True",
            "reason": "TerminationByKubelet",
            "message": "Pod was preempted by Kubelet to accommodate a critical pod.",
            "lastTransitionTime": timestamp(),
        }
        status.setdefault("conditions", []).append(disruption)
    return status | {"reason": failure.reason, "message": failure.status_message}


def _warning(pod: Manifest, failure: Failure) -> Manifest:
    identity = {field: pod["metadata"][field] for field in ("namespace", "name", "uid")}
    return {
        "metadata": {"generateName": f"{identity['name'][:50].rstrip('.-')}-"},
        "involvedObject": {"apiVersion": "v1", "kind": "Pod", **identity},
        "type": "Warning",
        "reason": failure.reason,
        "message": failure.message,
        "source": {"component": "kubelet", "host": node_name_of(pod)},
        "count": 1,
        **dict.fromkeys(("firstTimestamp", "lastTimestamp"), timestamp()),
    }


def _status(pod: Manifest, phase: str, ready: bool, problem: str) -> Manifest:
    now = timestamp()
    started = pod["status"].get("startTime", now)

    def container(spec: Manifest, phase: str) -> Manifest:
        ending = (
            {"exitCode": 143, "reason": "Error"}
            if phase == "Failed"
            else {"exitCode": 0, "reason": "Completed"}
        )
        running = phase == "Running"
        state = {"running": {}} if running else {"terminated": {**ending, "finishedAt": now}}
        return {
            "name": spec["name"],
            "image": spec["image"],
            "imageID": "",
            "ready": ready,
            "started": running,
            "restartCount": 0,
            "state": {name: {**details, "startedAt": started} for name, details in state.items()},
        }

    readiness = {"status": str(ready), "lastTransitionTime": now, "message": problem or None}
    readiness["reason"] = "InvalidAnnotation" if problem else None
    return {
        "phase": phase,
        "startTime": started,
        "conditions": [
            {"type": "Initialized", "status": "True", "lastTransitionTime": started},
            {"type": "ContainersReady", **readiness},
            {"type": "Ready", **readiness},
        ],
        "containerStatuses": [container(spec, phase) for spec in pod["spec"]["containers"]],
        "initContainerStatuses": [
            container(spec, phase if spec.get("restartPolicy") == "Always" else "Succeeded")
            for spec in pod["spec"].get("initContainers", [])
        ],
    }
