"""The API server's side of admission, calling edgeplace's real `Admitter`. It fails open."""

import itertools

from edgeplace.admission.admitter import Admitter
from edgeplace.snapshot.webhook import Webhook
from tests.operator.histories.store import merged


class Admission:
    def __init__(self, store):
        self._store, self._reviews = store, itertools.count()
        self.admitter = Admitter(lambda namespace: True)
        self.reachable = True

    def as_probed(self):
        """What the operator's own check of its webhook finds."""
        found = {"reached_at": self._store.now} if self.reachable else {"failure": "connection refused"}
        return Webhook(namespaces=frozenset({"default"}), **found)

    def review(self, pod):
        uid = f"review-{next(self._reviews)}"
        for change in self.admitter.patch_for(pod, "default", uid, dry_run=False, now=self._store.now):
            assert change["op"] == "add", "no other operation is modelled"
            _, part, field = change["path"].split("/")
            pod = merged(merged(pod, {part: {field: None}}), {part: {field: change["value"]}})
        return pod
