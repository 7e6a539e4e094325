"""A pin: what edgeplace adds to a pod template's scheduling rules, and how to take it out again.

The user's part is always derived by removing exactly what was added, so that an edit made while the pin was
in place survives. The saved original only settles what removal cannot tell, such as `{}` from absent.
"""

from copy import deepcopy
from typing import Any, Literal, Self

from pydantic import model_validator

from edgeplace.api import GROUP
from edgeplace.api.base import Report
from edgeplace.api.readouts import Time
from edgeplace.snapshot.base import Json
from edgeplace.snapshot.ownership import Appliers
from edgeplace.snapshot.pods import PREFERRED, REQUIRED, PodSpec
from edgeplace.snapshot.selectors import Requirement

PIN_ANNOTATION = f"{GROUP}/placement"
SPREAD = "topologySpreadConstraints"
RULE_FIELDS = ("affinity", SPREAD)
"""The fields of a pod spec that a pin edits. Below, `rules` is a dict of those that are present."""


class Pin(Report):
    nodes: tuple[str, ...]
    """The chosen node of each replica."""
    standbys: tuple[str, ...] = ()
    required: Json
    """The match expression that goes into each required term."""
    preferred: Json | None = None
    spread: Json | None = None
    """Over the chosen sites."""
    node_spread: Json | None = None
    """Over the chosen nodes."""

    @property
    def permitted(self) -> tuple[str, ...]:
        return (*self.nodes, *self.standbys)

    def is_on(self, pod: PodSpec) -> bool:
        """Whether the pod was made from a template that had this pin."""
        required = Requirement.model_validate(self.required)
        terms = pod.node_affinity.node_selector_terms if pod.node_affinity else ()
        preferred = self.preferred is None or self.preferred in pod.preferred_nodes
        return preferred and any(required in term.match_expressions for term in terms)

    def add_to(self, rules: Json) -> Json:
        rules = deepcopy(rules)
        affinity = rules.setdefault("affinity", {}).setdefault("nodeAffinity", {})
        required = affinity.setdefault(REQUIRED, {})
        if terms := required.get("nodeSelectorTerms"):
            # Terms are ORed, so a term of our own would loosen the user's rule. An empty one matches nothing.
            for term in filter(None, terms):
                term.setdefault("matchExpressions", []).append(self.required)
        else:
            required["nodeSelectorTerms"] = [{"matchExpressions": [self.required]}]
        if self.preferred:
            affinity.setdefault(PREFERRED, []).append(self.preferred)
        for spread in filter(None, (self.spread, self.node_spread)):
            rules.setdefault(SPREAD, []).append(spread)
        return rules

    def remove_from(self, rules: Json, original: Json) -> Json:
        """The user's `original` rules may have had the same entries as the pin, and those copies stay."""
        rules = deepcopy(rules)
        terms = _expressions(rules)
        copies, theirs = (
            sum(t.count(self.required) for t in each) for each in (terms, _expressions(original))
        )
        in_every_term = copies >= theirs + len(terms)
        for term in terms:
            _drop_last(term, self.required, keeping=0 if in_every_term or not theirs else 1)
        _drop_last(_preferences(rules), self.preferred, _preferences(original).count(self.preferred))
        for spread in (self.spread, self.node_spread):
            _drop_last(rules.get(SPREAD, []), spread, original.get(SPREAD, []).count(spread))
        return _pruned(rules)


class PinRecord(Report):
    """The annotation that is written with a pin."""

    version: Literal[1] = 1
    app: str
    pin: Pin
    original: Json
    """The user's rules."""
    written_at: Time
    template: str = ""
    """A digest of the rest of the template. While it matches, a rollout is this pin's. A widened pin has
    none, since that is never to be taken back."""
    previous: Pin | None = None
    """What a stuck move is rolled back to."""
    applied_by: Appliers | None = None
    """Who owned the fields that the pin took."""

    @model_validator(mode="after")
    def _fits_a_pod_spec(self) -> Self:
        """Anyone may edit an annotation, and what it holds is written back into a template."""
        try:
            for pin in filter(None, (self.pin, self.previous)):
                PodSpec.model_validate(pin.add_to(self.original))
        except (AttributeError, TypeError) as error:
            raise ValueError(f"the saved rules are not those of a pod: {error}") from None
        return self

    def users_part(self, rules: Json) -> Json:
        if rules in (self.original, self.pin.add_to(self.original)):
            return self.original
        remainder = self.pin.remove_from(rules, self.original)
        return self.original if remainder == _pruned(self.original) else remainder


def _node_affinity(rules: Json) -> Json:
    return (rules.get("affinity") or {}).get("nodeAffinity") or {}


def _expressions(rules: Json) -> list[list[Json]]:
    terms = (_node_affinity(rules).get(REQUIRED) or {}).get("nodeSelectorTerms") or []
    return [term.get("matchExpressions", []) for term in terms if term]


def _preferences(rules: Json) -> list[Any]:
    return _node_affinity(rules).get(PREFERRED) or []


def _drop_last(items: list[Any], item: Json | None, keeping: int) -> None:
    if items.count(item) > keeping:
        del items[max(i for i, other in enumerate(items) if other == item)]


def _without_empties(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: kept for key, item in value.items() if (kept := _without_empties(item)) not in ({}, [])}
    if isinstance(value, list):
        return [kept for item in value if (kept := _without_empties(item)) != {}]
    return value


def _pruned(rules: Json) -> Json:
    """Drops what removal left empty. Elsewhere `{}` has a meaning: as a label selector it matches all."""
    affinity = dict(rules.get("affinity", {}))
    if node_affinity := _without_empties(affinity.pop("nodeAffinity", {})):
        affinity["nodeAffinity"] = node_affinity
    return {key: value for key, value in (rules | {"affinity": affinity}).items() if value}
