"""Deployments, StatefulSets, Argo Rollouts and Jobs."""

import hashlib
import json
import math
from functools import cached_property
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, ValidationError

from edgeplace.snapshot.base import DatedCondition, Json, Owner, Patchable, at
from edgeplace.snapshot.ownership import Appliers, appliers_under, to_save
from edgeplace.snapshot.pins import PIN_ANNOTATION, RULE_FIELDS, Pin, PinRecord
from edgeplace.snapshot.pods import EvictionNotes, PodSpec, WorkloadKey
from edgeplace.snapshot.selectors import LabelSelector

MAX_REPLICAS = 10_000
_FIRST_SYNC = 60.0
"""Seconds within which Kubernetes gives a Job that was created suspended its condition."""

CountOrPercent = int | Annotated[str, Field(pattern=r"^[0-9]+%$")]

# Spreads are owned entry by entry, so a pin takes none of the user's.
_RuleAppliers = Annotated[
    Appliers,
    BeforeValidator(lambda entries: appliers_under(entries, "spec.template.spec.affinity.nodeAffinity")),
]


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:12]


def _if_a_number(value: object) -> object:
    """Argo writes a generation as text, and its early releases wrote a hash there."""
    return value if str(value).isdigit() else None


class Templated(Patchable):
    """An object that makes pods from a template."""

    kind: str
    template: Json = at("spec.template")
    pod_spec: PodSpec = at("spec.template.spec")
    pod_labels: dict[str, str] = at("spec.template.metadata.labels", {})
    live_appliers: _RuleAppliers = at("metadata.managedFields", {})

    @property
    def applied_by(self) -> Appliers | None:
        return to_save(self.record.applied_by if self.record else None, self.live_appliers)

    @cached_property
    def ref(self) -> WorkloadKey:
        return WorkloadKey(self.kind, self.namespace, self.name)

    @cached_property
    def rules(self) -> Json:
        return {
            field: self.template["spec"][field] for field in RULE_FIELDS if field in self.template["spec"]
        }

    @cached_property
    def record(self) -> PinRecord | None:
        try:
            return PinRecord.model_validate_json(self.annotations[PIN_ANNOTATION])
        except (KeyError, ValidationError):
            return None

    @property
    def record_unreadable(self) -> bool:
        return self.record is None and PIN_ANNOTATION in self.annotations

    @cached_property
    def users_rules(self) -> Json:
        return self.record.users_part(self.rules) if self.record else self.rules

    @cached_property
    def users_pod_spec(self) -> PodSpec:
        return PodSpec.model_validate(self._rest | self.users_rules) if self.record else self.pod_spec

    @cached_property
    def pin(self) -> Pin | None:
        """The recorded pin, unless someone has since removed it from the template."""
        if self.record and self.record.pin.add_to(self.users_rules) == self.rules:
            return self.record.pin
        return None

    @cached_property
    def pin_digest(self) -> str:
        """It differs for each pin that is written."""
        return digest(self.annotations.get(PIN_ANNOTATION))

    @cached_property
    def pinned_last(self) -> bool:
        """Whether the template's latest edit was edgeplace's move, so that any rollout is that move's."""
        record = self.record
        if record is None or self.pin is None:
            return False
        return (record.template, record.original) == (self.template_digest, self.users_rules)

    @cached_property
    def template_digest(self) -> str:
        return digest([self.template.get("metadata"), self._rest])

    @property
    def _rest(self) -> Json:
        return {field: value for field, value in self.template["spec"].items() if field not in RULE_FIELDS}


class Workload(Templated):
    replicas: Annotated[int, Field(ge=0, le=MAX_REPLICAS)] = at("spec.replicas", 1)
    selector: LabelSelector = at("spec.selector")
    owners: tuple[Owner, ...] = at("metadata.ownerReferences", ())
    eviction_notes: EvictionNotes = at("spec.template.metadata.annotations", {})
    paused: bool = at("spec.paused", False)
    min_ready_seconds: int = at("spec.minReadySeconds", 0)
    strategy: str = at("spec.strategy.type", "RollingUpdate")
    unavailability: CountOrPercent = at("spec.strategy.rollingUpdate.maxUnavailable", "25%")
    surge: CountOrPercent = at("spec.strategy.rollingUpdate.maxSurge", "25%")
    set_strategy: str = at("spec.updateStrategy.type", "RollingUpdate")
    set_partition: int = at("spec.updateStrategy.rollingUpdate.partition", 0)
    claim_templates: tuple[Json, ...] = at("spec.volumeClaimTemplates", ())
    observed_generation: int | None = at("status.observedGeneration", None)
    pod_count: int = at("status.replicas", 0)
    updated_count: int = at("status.updatedReplicas", 0)
    available_count: int = at("status.availableReplicas", 0)
    update_revision: str = at("status.updateRevision", "")

    @property
    def has_old_pods(self) -> bool:
        return self.pod_count > self.updated_count

    @property
    def unseen(self) -> bool:
        """The controller has yet to see the latest spec."""
        return self.observed_generation is not None and self.observed_generation < self.generation

    @property
    def rolling(self) -> bool:
        return self.unseen or self.has_old_pods

    @property
    def replaces_every_pod(self) -> bool:
        return self.set_strategy != "OnDelete" and not self.set_partition

    @property
    def stops_first(self) -> bool:
        """A replacement is made only once the old pod is gone."""
        return self.kind == "StatefulSet" or self.strategy == "Recreate"

    @property
    def max_unavailable(self) -> int:
        """How many pods a rollout may take down before their replacements are ready."""
        if self.stops_first:
            return 1 if self.kind == "StatefulSet" else self.replicas
        unavailable = math.floor(self._count(self.unavailability))
        return unavailable if unavailable or self._count(self.surge) else 1

    @property
    def may_surge(self) -> bool:
        """Whether its strategy lets a new pod run beside the one that it replaces, once it has one."""
        return not self.stops_first and int(str(self.surge).removesuffix("%")) > 0

    def _count(self, value: int | str) -> float:
        return int(value[:-1]) * self.replicas / 100 if isinstance(value, str) else value


class Rollout(Workload):
    """An Argo Rollout. It keeps its pods in ReplicaSets, as a Deployment does."""

    template: Json = at("spec.template", {"spec": {}})
    pod_spec: PodSpec = at("spec.template.spec", PodSpec())
    selector: LabelSelector = at("spec.selector", LabelSelector())
    lender: str = at("spec.workloadRef.name", "")
    """The Deployment whose template it borrows."""
    surge: CountOrPercent = at("spec.strategy.canary.maxSurge", "25%")
    observed_generation: Annotated[int | None, BeforeValidator(_if_a_number)] = at(
        "status.observedGeneration", None
    )

    def borrowing(self, lender: Workload | None) -> "Rollout":
        if lender is None:
            return self
        lent = ["template", "pod_spec", "pod_labels", "eviction_notes"]
        lent += ["selector"] if self.selector == LabelSelector() else []
        fields = {name: getattr(lender if name in lent else self, name) for name in Rollout.model_fields}
        return Rollout.model_construct(**fields)


class Job(Templated):
    labels: dict[str, str] = at("metadata.labels", {})
    suspended: bool = at("spec.suspend", False)
    parallelism: Annotated[int, Field(ge=0)] = at("spec.parallelism", 1)
    completions: int | None = at("spec.completions", None)
    started: str | None = at("status.startTime", None)
    succeeded: int = at("status.succeeded", 0)
    failed: int = at("status.failed", 0)
    conditions: tuple[DatedCondition, ...] = at("status.conditions", ())

    @property
    def has_run(self) -> bool:
        """As far as its status tells. Since Kubernetes 1.36, suspending a Job clears its start time."""
        since = [c.last_transition_time or 0 for c in self.conditions if c.type == "Suspended"]
        suspended_later = self.generation > 1 and max(since, default=0) > self.created + _FIRST_SYNC
        return bool(self.started or self.succeeded or self.failed or suspended_later)

    @property
    def finished(self) -> bool:
        return any(c.type in ("Complete", "Failed") and c.status == "True" for c in self.conditions)
