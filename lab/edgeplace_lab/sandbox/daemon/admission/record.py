"""What the kubelets have decided. A pod is judged once, and again only after its node has lost power."""

from edgeplace_lab.sandbox.daemon.admission.rules import Failure, Verdicts, admit
from edgeplace_lab.sandbox.daemon.api import Api
from edgeplace_lab.sandbox.daemon.bound_pods import is_terminal, uid_of
from edgeplace_lab.sandbox.daemon.world import World
from edgeplace_lab.sandbox.manifest import Manifest, key_of


class Admissions:
    def __init__(self, api: Api, world: World) -> None:
        self._api = api
        self._world = world
        self._verdicts: Verdicts = {}
        world.bound_pods.on_change(self._forget_deleted)

    def is_due(self, pod: Manifest) -> bool:
        return uid_of(pod) not in self._verdicts and not is_terminal(pod)

    def failure_of(self, pod: Manifest) -> Failure | None:
        return self._verdicts.get(uid_of(pod))

    async def judge(self, node: Manifest) -> list[Manifest]:
        """Judge all that is due on a node, and return the pods that have a new verdict."""
        verdicts = self._decide(node)
        if any(verdicts.values()):
            # The watch of nodes can be a second behind that of pods, and a rejection is for good.
            current = await self._api.call("GET", f"/api/v1/nodes/{key_of(node)}") or node
            verdicts = self._decide(current) if self._world.in_contact(key_of(node)) else {}
        self._verdicts |= verdicts
        return [self._world.bound_pods.items[uid] for uid in verdicts]

    def _decide(self, node: Manifest) -> Verdicts:
        # A pod that is being deleted holds its resources until it has ended.
        pods = [pod for pod in self._world.bound_pods.on(key_of(node)) if not is_terminal(pod)]
        active = [pod for pod in pods if not self.is_due(pod) and not self.failure_of(pod)]
        return admit(filter(self.is_due, pods), node, active)

    def _forget_deleted(self, old: Manifest | None, new: Manifest | None) -> None:
        if old and not new:
            self._verdicts.pop(uid_of(old), None)
