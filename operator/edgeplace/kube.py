"""The Kubernetes API through the official client, as plain JSON, which is several times quicker to read."""

import json
import os
from collections.abc import Iterator, Mapping
from typing import Any, Self

import urllib3
from kubernetes import client, config

from edgeplace.errors import UnavailableError
from edgeplace.snapshot.base import Json, Key
from edgeplace.snapshot.kinds import Kind
from edgeplace.snapshot.ownership import FIELD_MANAGER

_PAGE = 500


class ApiError(UnavailableError):
    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status
        """The HTTP status, or 0 if there was no answer."""

    @property
    def outdated(self) -> bool:
        """The object changed, appeared or went away since it was read."""
        return self.status in (404, 409)

    @property
    def transient(self) -> bool:
        return self.status in (0, 401, 429, 502, 503, 504)


def path_of(kind: Kind, key: Key | None = None) -> str:
    """Of one object, of a namespace's collection (an empty name), or of all."""
    namespace, name = key or Key("", "")
    parts = [
        "apis" if kind.group else "api",
        kind.api_version,
        namespace and f"namespaces/{namespace}",
        kind.plural,
        name,
    ]
    return "/" + "/".join(filter(None, parts))


class Api:
    def __init__(self, configuration: client.Configuration) -> None:
        configuration.retries = 0  # Callers retry, from fresh state.
        self.configuration = configuration
        self._client = client.ApiClient(configuration)

    @classmethod
    def connect(cls) -> Self:
        """With the current kubeconfig context, else with the pod's ServiceAccount."""
        configuration = client.Configuration()
        try:
            config.load_kube_config(client_configuration=configuration)
        except Exception as error:  # The loader lets YAML, type and file errors through as they are.
            # A KUBECONFIG that is set but broken must not send us to the cluster that we happen to run in.
            if "KUBECONFIG" in os.environ or "KUBERNETES_SERVICE_HOST" not in os.environ:
                raise UnavailableError(
                    f"there is no cluster to talk to: check KUBECONFIG ({error})"
                ) from None
            try:
                config.load_incluster_config(client_configuration=configuration)
            except config.ConfigException as failure:
                raise UnavailableError(f"the pod's ServiceAccount cannot be used: {failure}") from None
        return cls(configuration)

    def request(
        self,
        method: str,
        path: str,
        body: Json | None = None,
        query: Mapping[str, Any] | None = None,
        timeout: float = 15,
        apply: bool = False,
    ) -> Json:
        """A PATCH is a merge patch, or with `apply`, a server-side apply."""
        patch_type = "application/apply-patch+yaml" if apply else "application/merge-patch+json"
        content_type = patch_type if method == "PATCH" else "application/json"
        parameters = dict(query or {}) | (
            {"fieldManager": FIELD_MANAGER} if method in ("PATCH", "POST", "PUT") else {}
        )
        _, url, headers, _, _ = self._client.param_serialize(
            method,
            path,
            query_params=list(parameters.items()),
            header_params={"Accept": "application/json", "Content-Type": content_type},
            auth_settings=["BearerToken"],
        )
        try:
            response = self._client.call_api(method, url, headers, body, _request_timeout=timeout)
            text = response.read()
        except (urllib3.exceptions.HTTPError, client.ApiException, OSError) as error:
            cause = getattr(error, "reason", None) or error
            raise ApiError(
                0, f"the API server at {self.configuration.host} gave no answer: {cause}"
            ) from None
        try:
            answer: Json = json.loads(text)
        except ValueError:
            raise ApiError(max(response.status, 400), text[:200].decode(errors="replace").strip()) from None
        if response.status >= 300:
            raise ApiError(response.status, answer.get("message", f"HTTP {response.status}"))
        return answer

    def pages(self, kind: Kind, namespace: str = "", size: int = _PAGE) -> Iterator[Json]:
        """Every object of a kind, a page at a time, so that a big cluster is never in memory as JSON."""
        query = {"limit": size} | ({"labelSelector": kind.label} if kind.label else {})
        while True:
            yield (page := self.request("GET", path_of(kind, Key(namespace, "")), query=query, timeout=60))
            if not (token := page["metadata"].get("continue")):
                return
            query = query | {"continue": token}
