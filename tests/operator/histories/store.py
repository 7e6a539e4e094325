"""The API server's store. A write makes a new manifest, so one that was handed out never changes."""

import time
from collections import defaultdict


class RefusedError(Exception):
    def __init__(self, status, message):
        super().__init__(message)
        self.status = status


def merged(target, patch):
    """A JSON merge patch, as in RFC 7386."""
    if not isinstance(patch, dict):
        return patch
    result = dict(target) if isinstance(target, dict) else {}
    for key, value in patch.items():
        if value is None:
            result.pop(key, None)
        else:
            result[key] = merged(result.get(key), value)
    return result


def name_of(manifest):
    return manifest["metadata"]["name"]


class Store:
    """It has one namespace, so a kind and a name identify an object."""

    def __init__(self, now, skew):
        self.now, self.skew = now, skew
        self.version = 0
        self.objects = defaultdict(dict)
        self.changes = {}
        """For the watch: by kind and name, the latest manifest, and whether it has been deleted."""

    def timestamp(self):
        """By the API server's clock, which is `skew` seconds ahead of the operator's."""
        return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(self.now + self.skew))

    def all(self, kind):
        return list(self.objects[kind].values())

    def find(self, kind, name):
        return self.objects[kind].get(name)

    def get(self, kind, name):
        if (found := self.find(kind, name)) is None:
            raise RefusedError(404, f"{kind} {name} not found")
        return found

    def create(self, manifest):
        metadata = {"uid": f"uid-{self.version}", "generation": 1, "creationTimestamp": self.timestamp()}
        if manifest["kind"] not in ("Node", "EdgeSite"):
            metadata["namespace"] = "default"
        if self.find(manifest["kind"], name_of(manifest)):
            raise RefusedError(409, f"{name_of(manifest)} already exists")
        return self._save(manifest | {"metadata": manifest["metadata"] | metadata})

    def patch(self, kind, name, patch):
        before = self.get(kind, name)
        self.require(before, patch.get("metadata", {}))
        return self.update(merged(before, patch))

    def update(self, after):
        before = self.get(after["kind"], name_of(after))
        if after == before:
            return before
        metadata = {key: value for key, value in after["metadata"].items() if value not in ({}, [])}
        if after.get("spec") != before.get("spec"):
            metadata["generation"] += 1
        after = self._save(after | {"metadata": metadata})
        if after["kind"] != "Pod" and "deletionTimestamp" in metadata and "finalizers" not in metadata:
            self.remove(after["kind"], name_of(after))
        return after

    def delete(self, kind, name):
        """A pod on a node stays until its kubelet has stopped it, and a finalizer holds any object."""
        found = self.get(kind, name)
        if not (found["metadata"].get("finalizers") or (kind == "Pod" and found["spec"].get("nodeName"))):
            self.remove(kind, name)
        elif "deletionTimestamp" not in found["metadata"]:
            self.patch(kind, name, {"metadata": {"deletionTimestamp": self.timestamp()}})

    def remove(self, kind, name):
        self.changes[kind, name] = self._save(self.get(kind, name)), True
        del self.objects[kind][name]

    def require(self, manifest, preconditions):
        for field in ("resourceVersion", "uid"):
            if preconditions.get(field, manifest["metadata"][field]) != manifest["metadata"][field]:
                raise RefusedError(409, f"{name_of(manifest)} has been modified")

    def _save(self, manifest):
        self.version += 1
        manifest = manifest | {"metadata": manifest["metadata"] | {"resourceVersion": str(self.version)}}
        self.objects[manifest["kind"]][name_of(manifest)] = manifest
        self.changes[manifest["kind"], name_of(manifest)] = manifest, False
        return manifest
