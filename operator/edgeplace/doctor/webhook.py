"""Proves the webhook with a pod that is never stored, and looks for the cause if it is not reached."""

from collections.abc import Iterator

from edgeplace.doctor.findings import Finding
from edgeplace.kube import Api, ApiError
from edgeplace.snapshot.base import Json, Key
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.webhook.certificates import last_expiry
from edgeplace.webhook.probe import Outcome, probe_with_app, probe_with_pod
from edgeplace.webhook.registration import DEFAULT_NAME, Registration, read_configurations, registrations
from edgeplace.wording import some

_CHECK = "Webhook"
_READ_LOG = "read the operator's log"


def check_webhook(api: Api, snapshot: Snapshot) -> Iterator[Finding]:
    try:
        configurations = read_configurations(api)
    except ApiError as error:
        if error.status != 403:
            raise
        yield Finding(_CHECK, "warn", "you may not read its registration", "run doctor as an administrator")
        return
    if not (found := registrations(configurations)):
        yield _unregistered(configurations)
        return
    for registration in found:
        yield _prove(api, registration, snapshot)

    unseen = {key.namespace for key in snapshot.apps}.difference(*(each.namespaces for each in found))
    if excluded := {name for name in unseen if any(name in each.excluded for each in found)}:
        message = f"it never sees {some(sorted(excluded))}, so apps there are placed by their pod templates"
        yield Finding(_CHECK, "warn", message, "move those apps to another namespace")
    if missed := unseen - excluded:
        message = f"it is not registered for {some(sorted(missed))}, where there is an AppGraph"
        yield Finding(
            _CHECK, "warn", message, "check that an operator runs, and that its shard includes them"
        )


def _unregistered(configurations: list[Json]) -> Finding:
    # The chart puts `edgeplace` in every name.
    names = [each["metadata"]["name"] for each in configurations if not each.get("webhooks")]
    if empty := [name for name in names if DEFAULT_NAME in name]:
        message = f"no operator has filled in MutatingWebhookConfiguration {some(empty)}"
        return Finding(
            _CHECK, "warn", message, f"run the operator with --webhook; if it has that, {_READ_LOG}"
        )
    return Finding(_CHECK, "ok", "it is not installed, so services are placed by editing their pod templates")


def _prove(api: Api, registration: Registration, snapshot: Snapshot) -> Finding:
    if not registration.namespaces:
        message = f"{registration.target} is registered, and can be tried once a namespace has an AppGraph"
        return Finding(_CHECK, "ok", message)
    try:
        outcome, subject = _probe(api, registration, snapshot)
    except ApiError as error:
        message = f"it could not be tried, because the dry run was refused: {error}"
        return Finding(_CHECK, "warn", message, "run doctor as someone who may create pods")
    if (failure := outcome.failure(registration.target)) is None:
        return Finding(_CHECK, "ok", f"{registration.target} answered a dry run of {subject}")
    cause, remedy = _diagnose(api, registration, outcome, snapshot.now)
    message = f"{failure}{cause and ': '}{cause}. New pods go where the scheduler puts them"
    return Finding(_CHECK, "fail", message, remedy)


def _probe(api: Api, registration: Registration, snapshot: Snapshot) -> tuple[Outcome, str]:
    namespace = min(registration.namespaces)
    try:
        return probe_with_pod(api, namespace), f"a pod in {namespace}"
    except ApiError:
        # A full quota or a policy may refuse any pod. An AppGraph takes the same path.
        app = next((key for key in snapshot.apps if key.namespace in registration.namespaces), None)
        if app is None:
            raise
        return probe_with_app(api, app), f"AppGraph {app}"


def _diagnose(api: Api, registration: Registration, outcome: Outcome, now: float) -> tuple[str, str]:
    """A cause, if more is known than the outcome says, and a remedy."""
    if outcome.mark:
        return "", f"wait a little; if it lasts, {_READ_LOG}"
    if (expiry := last_expiry(registration.bundle)) is None or expiry < now:
        cause = "the registration trusts no authority" if expiry is None else "its authority has expired"
        return cause, f"a running operator mends this within seconds: check its clock, and {_READ_LOG}"
    if not (service := registration.service):
        remedy = "run `edgeplace run --webhook` at an address that the API server can reach"
        return "", f"{remedy}; or: kubectl delete mutatingwebhookconfiguration {registration.name}"
    try:
        if fault := _service_fault(api, service):
            return fault
    except ApiError as error:
        if error.status != 403:
            raise
    remedy = "let the control plane reach the webhook's port on the operator's pods: see to any firewall"
    return "", f"{remedy} or NetworkPolicy. The API server's log has the exact error"


def _service_fault(api: Api, service: Key) -> tuple[str, str] | None:
    namespace = f"/api/v1/namespaces/{service.namespace}"
    try:
        selector = api.request("GET", f"{namespace}/services/{service.name}")["spec"].get("selector")
    except ApiError as error:
        if error.status != 404:
            raise
        return "there is no such Service", "kubectl apply -k deploy/base, or helm upgrade"
    if not selector:
        return None
    labels = ",".join(f"{name}={value}" for name, value in selector.items())
    if not any(
        map(_is_ready, api.request("GET", f"{namespace}/pods", query={"labelSelector": labels})["items"])
    ):
        return "no pod behind it is ready", f"kubectl describe pods -n {service.namespace} -l {labels}"
    return None


def _is_ready(pod: Json) -> bool:
    conditions = pod.get("status", {}).get("conditions", ())
    return any((each["type"], each["status"]) == ("Ready", "True") for each in conditions)
