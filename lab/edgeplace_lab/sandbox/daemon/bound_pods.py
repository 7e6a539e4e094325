"""Pods as their kubelets know them, which is not always as the API server has them."""

from collections import defaultdict
from collections.abc import Callable

from edgeplace_lab.sandbox.daemon.api import Mirror
from edgeplace_lab.sandbox.manifest import Manifest

Listener = Callable[[Manifest | None, Manifest | None], None]


class BoundPods:
    """By uid, since a pod that is deleted by force can run on beside a new one of the same name."""

    def __init__(self, pods: Mirror, in_contact: Callable[[str], bool]) -> None:
        self.items: dict[str, Manifest] = {}
        self._in_contact = in_contact
        self._bound: dict[str, dict[str, Manifest]] = defaultdict(dict)
        self._known: dict[str, dict[str, Manifest]] = defaultdict(dict)
        self._listeners: list[Listener] = []
        pods.on_change(self._changed)

    def on_change(self, listener: Listener) -> None:
        """Call `listener(old, new)` when a kubelet hears of a change, or loses a pod with its power."""
        self._listeners.append(listener)

    def on(self, node: str) -> list[Manifest]:
        return list(self._known[node].values())

    def catch_up(self, node: str) -> None:
        """Tell a kubelet all that it has missed."""
        for uid in self._known[node] | self._bound[node]:
            self._tell(node, uid, self._bound[node].get(uid))

    def forget(self, node: str) -> None:
        """A kubelet keeps no list of its pods on disk."""
        for uid in list(self._known[node]):
            self._tell(node, uid, None)

    def _changed(self, old: Manifest | None, new: Manifest | None) -> None:
        if not (pod := new or old) or not (node := node_name_of(pod)):
            return
        _store(self._bound[node], uid_of(pod), new)
        if self._in_contact(node):
            self._tell(node, uid_of(pod), new)

    def _tell(self, node: str, uid: str, new: Manifest | None) -> None:
        old = self.items.get(uid)
        if old is not new:
            _store(self.items, uid, new)
            _store(self._known[node], uid, new)
            for listener in self._listeners:
                listener(old, new)


def _store(pods: dict[str, Manifest], uid: str, pod: Manifest | None) -> None:
    if pod:
        pods[uid] = pod
    else:
        pods.pop(uid, None)


def node_name_of(pod: Manifest) -> str:
    return str(pod["spec"].get("nodeName", ""))


def uid_of(pod: Manifest) -> str:
    return str(pod["metadata"]["uid"])


def is_terminal(pod: Manifest) -> bool:
    return pod["status"]["phase"] in ("Succeeded", "Failed")
