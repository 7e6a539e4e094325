"""The MutatingWebhookConfiguration: what it should hold, and what a stored one says."""

import base64
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Self

from edgeplace.api import GROUP
from edgeplace.kube import Api, ApiError
from edgeplace.snapshot.base import Json, Key
from edgeplace.snapshot.webhook import Webhook
from edgeplace.webhook.address import Address

API_VERSION = "admissionregistration.k8s.io/v1"
COLLECTION = f"/apis/{API_VERSION}/mutatingwebhookconfigurations"
DEFAULT_NAME = "edgeplace"
TIMEOUT = 2
"""Seconds: the most that a webhook that hangs can delay a pod."""
PROBE = f"{GROUP}/probe"
"""A label that asks the webhook to answer a dry run with an annotation of the same name."""

_PODS, _PROBES = f"pods.{GROUP}", f"probes.{GROUP}"
_NAME = "kubernetes.io/metadata.name"
"""The API server puts this label on every namespace, so edgeplace need add none."""


def entries(
    address: Address, bundle: bytes, namespaces: Collection[str], excluded: Collection[str]
) -> list[Json]:
    """The value of `webhooks`. Defaults are spelt out, so that it equals what the API server stores."""
    # `In` takes no empty list. No namespace lacks the label.
    wanted = {"operator": "In", "values": sorted(namespaces)} if namespaces else {"operator": "DoesNotExist"}
    terms = [wanted, {"operator": "NotIn", "values": sorted(excluded)}]
    common = {
        "clientConfig": address.client_config | {"caBundle": base64.b64encode(bundle).decode()},
        "namespaceSelector": {"matchExpressions": [{"key": _NAME} | term for term in terms]},
        "admissionReviewVersions": ["v1"],
        "failurePolicy": "Ignore",
        "matchPolicy": "Equivalent",
        "reinvocationPolicy": "Never",
        "sideEffects": "NoneOnDryRun",
        "timeoutSeconds": TIMEOUT,
    }

    def entry(name: str, operation: str, group: str, version: str, resource: str, selector: Json) -> Json:
        rule = {"apiGroups": [group], "apiVersions": [version], "resources": [resource]}
        rules = [rule | {"operations": [operation], "scope": "Namespaced"}]
        return {"name": name, "rules": rules, "objectSelector": selector} | common

    probed = {"matchExpressions": [{"key": PROBE, "operator": "Exists"}]}
    return [
        entry(_PODS, "CREATE", "", "v1", "pods", {}),
        # The operator may not create pods, even in a dry run, so it checks the same path with an AppGraph.
        entry(_PROBES, "UPDATE", GROUP, "*", "appgraphs", probed),
    ]


@dataclass(frozen=True)
class Registration:
    name: str
    namespaces: frozenset[str]
    excluded: frozenset[str]
    bundle: bytes
    """The authorities that the API server trusts, as PEM."""
    url: str | None
    service: Key | None

    @classmethod
    def of(cls, configuration: Json) -> Self | None:
        """None unless an operator has filled it in."""
        entry = next((each for each in configuration.get("webhooks") or () if each["name"] == _PODS), None)
        if entry is None:
            return None
        client, terms = entry["clientConfig"], entry.get("namespaceSelector", {}).get("matchExpressions", ())

        def named(operator: str) -> frozenset[str]:
            chosen = (term for term in terms if (term["key"], term["operator"]) == (_NAME, operator))
            return frozenset(name for term in chosen for name in term["values"])

        service = client.get("service")
        return cls(
            name=configuration["metadata"]["name"],
            namespaces=named("In") - named("NotIn"),
            excluded=named("NotIn"),
            bundle=base64.b64decode(client.get("caBundle", "")),
            url=client.get("url"),
            service=Key(service["namespace"], service["name"]) if service else None,
        )

    @property
    def target(self) -> str:
        return self.url or f"Service {self.service}"


def read_configurations(api: Api) -> list[Json]:
    """All of them, or just the default one for an account that may read only that. Raises if neither."""
    try:
        return list(api.request("GET", COLLECTION)["items"])
    except ApiError as error:
        if error.status != 403:
            raise
    try:
        return [api.request("GET", f"{COLLECTION}/{DEFAULT_NAME}")]
    except ApiError as error:
        if error.status != 404:
            raise
        return []


def registrations(configurations: Iterable[Json]) -> list[Registration]:
    """One for each shard."""
    return [found for each in configurations if (found := Registration.of(each))]


def read_webhook(api: Api, now: float) -> Webhook | None:
    """For a command that writes nothing, and so cannot probe. It plans as if a registered webhook answers."""
    try:
        found = registrations(read_configurations(api))
    except ApiError as error:
        if error.status != 403:
            raise
        return None
    if not found:
        return None
    seen = frozenset(name for each in found for name in each.namespaces)
    return Webhook(frozenset(name for each in found for name in each.excluded) - seen, seen, now)
