"""Stand-ins for the API server, for testing what talks to it."""

from edgeplace.kube import ApiError
from edgeplace.simulate.store import merged


def at_version(manifest, number):
    return merged(manifest, {"metadata": {"resourceVersion": str(number)}})


class Lists:
    """It lists Nodes one to a page, and has nothing of other kinds. `between` runs after each page."""

    def __init__(self, version, *nodes, between=lambda: None):
        self.version, self.nodes, self.between, self.full_lists = version, nodes, between, 0

    def pages(self, kind, size=500):
        nodes = self.nodes if kind.name == "Node" else ()
        self.full_lists += kind.name == "Node" and size > 1
        for items in [[each] for each in nodes] or [[]]:
            yield {"metadata": {"resourceVersion": str(self.version)}, "items": items}
            self.between()


class OneObject:
    """It keeps one object, and checks resourceVersion as the API server does. `errors` are raised first."""

    def __init__(self, manifest=None):
        self.object, self.errors, self.requests = manifest and at_version(manifest, 1), [], []

    def request(self, method, path, body=None, query=None, timeout=15):
        self.requests.append((method, query, timeout))
        if self.errors and (error := self.errors.pop(0)):
            raise error
        if method == "POST":
            self.object = at_version(body, 1)
        elif self.object is None:
            raise ApiError(404, "not found")
        elif method != "GET":
            version = self.object["metadata"]["resourceVersion"]
            if body.get("metadata", {}).get("resourceVersion", version) != version:
                raise ApiError(409, "the object has been modified")
            self.object = at_version(merged(self.object, body), int(version) + 1)
        return self.object
