"""Chooses a new pod's node: the first in its pin that is short of a replica, and can take one now.

A pod's affinity cannot change, so it is only ever given a node that passes `fit.fits`. If there is none, the
scheduler chooses, as it would have without edgeplace.
"""

import threading
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from itertools import chain, cycle, islice
from typing import NamedTuple

from edgeplace.admission.fit import fits, is_beyond_checking
from edgeplace.admission.index import Index
from edgeplace.admission.patch import pod_patch
from edgeplace.api.status import PodPin
from edgeplace.snapshot.base import Json, Record
from edgeplace.snapshot.pod_record import PodRecord
from edgeplace.snapshot.pods import REVISION_LABELS, Pod, WorkloadKey

_ASSUMED_FOR = 10.0
"""Seconds. A pod that has not shown up by then was refused by a later step of admission, such as a quota."""


class _Assumed(NamedTuple):
    """A pod that was given a node, and is not in the cache yet."""

    pod: Pod
    node: str
    until: float


class Admitter:
    """Two replicas do not know of each other's assumed pods. The controller mends what that lets through."""

    def __init__(self, manages: Callable[[str], bool]) -> None:
        self._manages, self._lock = manages, threading.Lock()
        self._index = Index()
        self._assumed: dict[str, _Assumed] = {}
        """By the id of the review."""

    def observe(self, kind: str, before: Record | None, after: Record | None) -> None:
        with self._lock:
            self._index.replace(before, after)
            if isinstance(after, Pod) and after.record and after.record.admission:
                self._assumed.pop(after.record.admission, None)

    def patch_for(self, pod: Json, namespace: str, uid: str, dry_run: bool, now: float) -> list[Json]:
        """Empty for a pod that is left alone. `uid` is the review's. It raises ValueError for a bad pod."""
        metadata = pod.get("metadata")
        if not isinstance(metadata, dict) or not isinstance(pod.get("spec"), dict):
            raise ValueError("the pod has no metadata or no spec")
        # A ReplicaSet's pod is named after admission.
        new = Pod.model_validate(pod | {"metadata": metadata | {"name": uid, "namespace": namespace}})
        if new.node or (ref := new.workload) is None or not self._manages(namespace):
            return []
        with self._lock:
            if (pinned := self._index.pins.get(ref)) is None:
                return []
            self._assumed = {key: each for key, each in self._assumed.items() if now < each.until}
            barred = () if pinned.app.allows_cloud(ref) else self._index.cloud_hostnames
            left_open = pinned.pin.widened or is_beyond_checking(new)
            choices = () if left_open else self._choices(new, ref, pinned.pin)
            rank, node = next((each for each in choices if self._takes(each[1], new, barred)), (0, None))
            if node and not dry_run:
                self._assumed[uid] = _Assumed(new, node, now + _ASSUMED_FOR)
        priced = rank and new.deletion_cost is None and ref.kind != "StatefulSet"
        record = PodRecord(app=pinned.app.name, admission=uid, node=node, cost=-rank if priced else None)
        return pod_patch(pod, record, barred)

    def _choices(self, new: Pod, ref: WorkloadKey, pin: PodPin) -> Iterator[tuple[int, str]]:
        """The places that no replica has yet, the most useful first, each with its rank."""
        filled, round_of = self._replicas_beside(new, ref), (*pin.further, *pin.nodes)
        places = len(pin.nodes) + len(round_of) * (filled.total() + 1)
        tried = set()
        for rank, node in enumerate(chain(islice(chain(pin.nodes, cycle(round_of)), places), pin.standbys)):
            filled[node] -= 1
            if (filled[node] < 0 or rank >= places) and node not in tried:
                tried.add(node)
                yield rank, node

    def _replicas_beside(self, new: Pod, ref: WorkloadKey) -> Counter[str]:
        """By node. Each ReplicaSet fills the pin for itself, since the older one's pods will go."""
        label = REVISION_LABELS.get(ref.kind, "")
        known = ((pod, pod.place) for pod in self._index.pods_of.get(ref, {}).values())
        assumed = ((each.pod, each.node) for each in self._assumed.values() if each.pod.workload == ref)
        return Counter(
            node
            for pod, node in chain(known, assumed)
            if pod.deleted is None
            and (ref.kind == "StatefulSet" or pod.labels.get(label) == new.labels.get(label))
        )

    def _takes(self, name: str, new: Pod, barred: Collection[str]) -> bool:
        if (node := self._index.nodes.get(name)) is None or node.hostname in barred:
            return False
        assumed = (each.pod for each in self._assumed.values() if each.node == name)
        return fits(new, node, [*self._index.pods_on.get(name, {}).values(), *assumed])
