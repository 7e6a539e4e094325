"""Asks the API server about edgeplace's own installation: CRDs, permissions and the Lease."""

from collections.abc import Iterable, Iterator
from datetime import datetime

from edgeplace.api import INSTALL_CRDS
from edgeplace.api.crds import Schema, definitions
from edgeplace.doctor.findings import Finding
from edgeplace.doctor.permissions import (
    CLUSTER_WIDE,
    FOR_FREQUENCY_SCALING,
    IN_OWN_NAMESPACE,
    Permission,
    for_webhook,
)
from edgeplace.kube import Api, ApiError
from edgeplace.snapshot.base import Json, Key
from edgeplace.webhook.registration import COLLECTION
from edgeplace.wording import some

_INSTALL = "kubectl apply -k deploy/base"
_REVIEWS = "/apis/authorization.k8s.io/v1"
_CLOCK_SLACK = 30.0


def check_crds(api: Api) -> Finding:
    missing, outdated = [], []
    for definition in definitions():
        name = definition["metadata"]["name"]
        try:
            stored = api.request("GET", f"/apis/apiextensions.k8s.io/v1/customresourcedefinitions/{name}")
        except ApiError as error:
            if error.status == 403:
                return Finding("CRDs", "warn", "you may not read them", "run doctor as an administrator")
            if error.status != 404:
                raise
            missing.append(name)
            continue
        if set(_fields_of(definition)) - set(_fields_of(stored)):
            outdated.append(name)
    if missing:
        return Finding("CRDs", "fail", f"missing: {some(missing)}", INSTALL_CRDS)
    if outdated:
        return Finding("CRDs", "fail", f"older than this edgeplace: {some(outdated)}", INSTALL_CRDS)
    return Finding("CRDs", "ok", "installed and current")


def _fields_of(definition: Schema) -> Iterator[str]:
    def walk(schema: Schema, path: str) -> Iterator[str]:
        yield path
        for name, field in schema.get("items", schema).get("properties", {}).items():
            yield from walk(field, f"{path}.{name}")

    for version in definition["spec"]["versions"]:
        yield from walk(version["schema"]["openAPIV3Schema"], version["name"])


def check_permissions(api: Api, account: Key, required: bool, scales_frequency: bool) -> Iterator[Finding]:
    """Of the ServiceAccount. If it is not `required`, and is absent or hidden, then of the current user."""
    try:
        api.request("GET", f"/api/v1/namespaces/{account.namespace}/serviceaccounts/{account.name}")
        subject: Json = {
            "user": f"system:serviceaccount:{account.namespace}:{account.name}",
            "groups": [
                "system:authenticated",
                "system:serviceaccounts",
                f"system:serviceaccounts:{account.namespace}",
            ],
        }
        yield from _review(api, subject, f"ServiceAccount {account}", account.namespace, scales_frequency)
        yield from _review_webhook(api, subject, account)
    except ApiError as error:
        if error.status not in (403, 404):
            raise
        if required:
            remedy = _INSTALL if error.status == 404 else "run doctor as an administrator"
            yield Finding(
                "Permissions", "fail", f"ServiceAccount {account} cannot be checked: {error}", remedy
            )
        else:
            yield from _review(api, {}, "your own account", account.namespace, scales_frequency)


def _review(api: Api, subject: Json, who: str, home: str, scales_frequency: bool) -> Iterator[Finding]:
    def denied(permissions: Iterable[Permission], namespace: str = "") -> list[Permission]:
        return [p for p in sorted(permissions) if not _allowed(api, subject, p, namespace)]

    if lacking := denied(CLUSTER_WIDE) + denied(IN_OWN_NAMESPACE, home):
        remedy = "kubectl apply -f deploy/base/namespace.yaml -f deploy/base/rbac.yaml"
        remedy += "" if subject else ", and run the operator as that ServiceAccount"
        yield Finding("Permissions", "fail", f"{who} may not {some(lacking)}", remedy)
    else:
        yield Finding("Permissions", "ok", f"{who} has all that the operator needs")
    if scales_frequency and (lacking := denied(FOR_FREQUENCY_SCALING)):
        message = f"a site has frequencyScaling, but {who} may not {some(lacking)}"
        yield Finding("Permissions", "fail", message, "kubectl apply -k deploy/agent")


def _review_webhook(api: Api, subject: Json, account: Key) -> Iterator[Finding]:
    """Only where the webhook is installed. The chart and the base give it the ServiceAccount's name."""
    try:
        api.request("GET", f"{COLLECTION}/{account.name}")
    except ApiError as error:
        if error.status not in (403, 404):
            raise
        return
    needs = zip(for_webhook(account.name), ("", account.namespace), strict=True)
    if lacking := [p for each, where in needs for p in sorted(each) if not _allowed(api, subject, p, where)]:
        message = f"for its webhook, ServiceAccount {account} may not {some(lacking)}"
        yield Finding("Permissions", "fail", message, "kubectl apply -f deploy/base/rbac.yaml")


def _allowed(api: Api, subject: Json, permission: Permission, namespace: str) -> bool:
    """A review is a question: the API server stores nothing."""
    resource, _, part = permission.resource.partition("/")
    asked = {"group": permission.group, "resource": resource, "subresource": part, "verb": permission.verb}
    where = {"namespace": namespace, "name": permission.name}
    body = {"spec": subject | {"resourceAttributes": asked | where}}
    path = f"{_REVIEWS}/{'' if subject else 'self'}subjectaccessreviews"
    return bool(api.request("POST", path, body)["status"]["allowed"])


def check_operator(api: Api, home: str, now: float) -> Finding:
    """Outside a cluster, an operator's Lease is in `default`."""
    holders, unseen = [], False
    for namespace in dict.fromkeys((home, "default")):
        try:
            leases = api.request("GET", f"/apis/coordination.k8s.io/v1/namespaces/{namespace}/leases")[
                "items"
            ]
        except ApiError:
            unseen = True
            continue
        holders += [lease["spec"]["holderIdentity"] for lease in leases if _is_live(lease, now)]
    if holders:
        return Finding("Operator", "ok", f"{some(holders)} holds the Lease")
    if unseen:
        return Finding("Operator", "warn", "you may not list Leases", "run doctor as an administrator")
    message = f"none holds a Lease in {home} or default"
    return Finding("Operator", "warn", message, f"{_INSTALL}, or run `edgeplace run` here")


def _is_live(lease: Json, now: float) -> bool:
    spec = lease.get("spec", {})
    if not (
        lease["metadata"]["name"].startswith("edgeplace")
        and spec.get("holderIdentity")
        and spec.get("renewTime")
    ):
        return False
    age = now - datetime.fromisoformat(spec["renewTime"]).timestamp()
    return bool(age < spec.get("leaseDurationSeconds", 0) + _CLOCK_SLACK)
