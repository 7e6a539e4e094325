"""Label selectors, node selectors and tolerations, matched as Kubernetes matches them."""

from collections.abc import Mapping
from typing import Literal

from edgeplace.snapshot.base import Part


def has_labels(labels: Mapping[str, str], wanted: Mapping[str, str]) -> bool:
    return wanted.items() <= labels.items()


def _compares(operator: str, value: str | None, bounds: tuple[str, ...]) -> bool:
    try:
        difference = int(value or "") - int(bounds[0])
    except (ValueError, IndexError):
        return False
    return difference > 0 if operator == "Gt" else difference < 0


class Requirement(Part):
    key: str
    operator: Literal["In", "NotIn", "Exists", "DoesNotExist", "Gt", "Lt"]
    values: tuple[str, ...] = ()

    def matches(self, labels: Mapping[str, str]) -> bool:
        value = labels.get(self.key)
        match self.operator:
            case "In" | "NotIn":
                return (value in self.values) == (self.operator == "In")
            case "Exists" | "DoesNotExist":
                return (value is not None) == (self.operator == "Exists")
            case _:
                return _compares(self.operator, value, self.values)


class LabelSelector(Part):
    match_labels: dict[str, str] = {}
    match_expressions: tuple[Requirement, ...] = ()

    def matches(self, labels: Mapping[str, str]) -> bool:
        return has_labels(labels, self.match_labels) and all(
            r.matches(labels) for r in self.match_expressions
        )


class NodeTerm(Part):
    match_expressions: tuple[Requirement, ...] = ()
    match_fields: tuple[Requirement, ...] = ()

    def matches(self, name: str, labels: Mapping[str, str]) -> bool:
        """An empty term matches no node."""
        return (
            bool(self.match_expressions or self.match_fields)
            and all(r.matches(labels) for r in self.match_expressions)
            and all(r.matches({"metadata.name": name}) for r in self.match_fields)
        )


class NodeSelector(Part):
    node_selector_terms: tuple[NodeTerm, ...] = ()

    def matches(self, name: str, labels: Mapping[str, str]) -> bool:
        return any(term.matches(name, labels) for term in self.node_selector_terms)


class PodTerm(Part):
    """A required pod affinity or anti-affinity."""

    topology_key: str
    label_selector: LabelSelector | None = None
    namespaces: tuple[str, ...] = ()
    namespace_selector: LabelSelector | None = None
    match_label_keys: tuple[str, ...] = ()
    mismatch_label_keys: tuple[str, ...] = ()

    @property
    def exact(self) -> bool:
        """Otherwise `matches` errs towards yes, which is the safe side for an anti-affinity only."""
        every_namespace = self.namespace_selector in (None, LabelSelector())
        return every_namespace and not (self.match_label_keys or self.mismatch_label_keys)

    def matches(self, own_namespace: str, namespace: str, labels: Mapping[str, str]) -> bool:
        in_scope = self.namespace_selector is not None or namespace in (self.namespaces or (own_namespace,))
        return in_scope and self.label_selector is not None and self.label_selector.matches(labels)


class Taint(Part):
    key: str
    value: str = ""
    effect: str


class Toleration(Part):
    key: str = ""
    operator: str = "Equal"
    value: str = ""
    effect: str = ""

    def tolerates(self, taint: Taint) -> bool:
        if self.effect not in ("", taint.effect) or self.key not in ("", taint.key):
            return False
        if self.operator in ("Gt", "Lt"):
            return _compares(self.operator, taint.value, (self.value,))
        return self.operator == "Exists" or self.value == taint.value
