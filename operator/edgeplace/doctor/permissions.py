"""All that the operator asks of the API server. A test holds the shipped RBAC to this table."""

from dataclasses import dataclass

from edgeplace.snapshot.kinds import KINDS


@dataclass(frozen=True, order=True)
class Permission:
    group: str
    resource: str
    """A plural, with any subresource after a slash."""
    verb: str
    name: str = ""
    """The one object that it is held to, if any."""

    def __str__(self) -> str:
        plural, slash, part = self.resource.partition("/")
        what = f"{plural}{f'.{self.group}' if self.group else ''}{slash}{part}"
        return f"{self.verb} {what} {self.name}".rstrip()


def _on(group: str, resource: str, *verbs: str, name: str = "") -> set[Permission]:
    return {Permission(group, resource, verb, name) for verb in verbs}


def _on_kinds(kinds: tuple[str, ...], *verbs: str, part: str = "") -> set[Permission]:
    return {
        Permission(KINDS[kind].group, KINDS[kind].plural + part, verb) for kind in kinds for verb in verbs
    }


CLUSTER_WIDE = frozenset(
    _on_kinds(tuple(KINDS), "list", "watch")
    # kopf starts to watch Istio's kinds when their CRDs appear.
    | _on("apiextensions.k8s.io", "customresourcedefinitions", "list", "watch")
    | _on_kinds(("Deployment", "StatefulSet", "Job", "AppGraph"), "patch")
    | _on_kinds(("AppGraph", "EdgeSite", "EnergyBudget"), "patch", part="/status")
    | _on_kinds(("DestinationRule", "VirtualService"), "create", "patch", "delete")
    # A pod is only deleted if it does not serve. One that does is evicted.
    | _on_kinds(("Pod",), "patch", "delete")
    | _on_kinds(("Pod",), "create", part="/eviction")
    | _on("", "events", "create")
)
IN_OWN_NAMESPACE = frozenset(_on("coordination.k8s.io", "leases", "get", "create", "update"))
FOR_FREQUENCY_SCALING = frozenset(_on_kinds(("Node",), "patch"))


def for_webhook(name: str) -> tuple[set[Permission], set[Permission]]:
    """Across the cluster, and in its own namespace. `name` is the MutatingWebhookConfiguration's."""
    verbs = ("get", "create", "patch")
    return (
        _on("admissionregistration.k8s.io", "mutatingwebhookconfigurations", *verbs, name=name),
        _on("", "secrets", *verbs, name=f"{name}-webhook"),
    )
