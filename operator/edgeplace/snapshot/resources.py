"""edgeplace's own resources. A bad spec still gives a record, so that its faults can be reported."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import ClassVar, Generic, TypeVar

from pydantic import ValidationError

from edgeplace.api.appgraph import AppGraphSpec, Service
from edgeplace.api.base import Problem, Spec
from edgeplace.api.budget import EnergyBudgetSpec
from edgeplace.api.graph import graph_problems
from edgeplace.api.reasons import Phase
from edgeplace.api.site import EdgeSiteSpec
from edgeplace.api.status import AppGraphStatus, EdgeSiteStatus, EnergyBudgetStatus, Status
from edgeplace.api.validation import problems_of
from edgeplace.snapshot.base import Json, Patchable, at
from edgeplace.snapshot.lenient import read_leniently
from edgeplace.snapshot.pods import WorkloadKey

SpecT = TypeVar("SpecT", bound=Spec)
StatusT = TypeVar("StatusT", bound=Status)


class Resource(Patchable, Generic[SpecT, StatusT]):
    kind: ClassVar[str]

    raw_spec: object = at("spec", {})
    raw_status: Json = at("status", {})
    finalizers: tuple[str, ...] = at("metadata.finalizers", ())

    @property
    def spec(self) -> SpecT:
        """Only for a resource with no `problems`."""
        spec, problems = self._parsed
        if spec is None:
            raise ValueError(f"{self.kind} {self.key} is invalid: {problems[0]}")
        return spec

    @property
    def readable_spec(self) -> SpecT | None:
        """The spec if each field is well-formed, though they may not fit together."""
        return self._parsed[0]

    @property
    def problems(self) -> tuple[Problem, ...]:
        return self._parsed[1]

    @cached_property
    def status(self) -> StatusT:
        """It is the operator's memory, so one bad field must not lose the rest."""
        return self._read_status[0] or self._models[1]()

    @property
    def unreadable_status(self) -> tuple[str, ...]:
        """The paths that `status` lacks."""
        return self._read_status[1]

    @cached_property
    def _read_status(self) -> tuple[StatusT | None, tuple[str, ...]]:
        return read_leniently(self._models[1], self.raw_status)

    @cached_property
    def _parsed(self) -> tuple[SpecT | None, tuple[Problem, ...]]:
        try:
            spec = self._models[0].model_validate(self.raw_spec)
        except ValidationError as error:
            return None, tuple(problems_of(error, "spec"))
        return spec, tuple(self._check(spec))

    @property
    def _models(self) -> tuple[type[SpecT], type[StatusT]]:
        raise NotImplementedError

    def _check(self, spec: SpecT) -> Iterable[Problem]:
        return ()


class AppGraph(Resource[AppGraphSpec, AppGraphStatus]):
    kind = "AppGraph"

    @property
    def _models(self) -> tuple[type[AppGraphSpec], type[AppGraphStatus]]:
        return AppGraphSpec, AppGraphStatus

    def _check(self, spec: AppGraphSpec) -> Iterable[Problem]:
        return graph_problems(spec)

    @cached_property
    def workload_refs(self) -> dict[str, WorkloadKey]:
        """By service, in the order of the spec, if that can be read."""
        return {s.name: WorkloadKey(s.workload.kind, self.namespace, s.workload_name) for s in self._services}

    def allows_cloud(self, workload: WorkloadKey) -> bool:
        """No, unless the graph can still be read as saying so."""
        ref = workload.kind, workload.name
        return {s.allow_cloud for s in self._services if (s.workload.kind, s.workload_name) == ref} == {True}

    @cached_property
    def has_moves(self) -> bool:
        """Whether it has one to start, or to go on with."""
        return self.enforced and any(s.pending or s.phase == Phase.ROLLING_OUT for s in self.status.services)

    @property
    def _services(self) -> Sequence[Service]:
        return self.readable_spec.services if self.readable_spec else ()

    @property
    def enforced(self) -> bool:
        return not self.problems and self.deleted is None and self.spec.mode == "Enforce"


class EdgeSite(Resource[EdgeSiteSpec, EdgeSiteStatus]):
    kind = "EdgeSite"

    @property
    def _models(self) -> tuple[type[EdgeSiteSpec], type[EdgeSiteStatus]]:
        return EdgeSiteSpec, EdgeSiteStatus

    def _check(self, spec: EdgeSiteSpec) -> Iterable[Problem]:
        for i, hardware in enumerate(spec.hardware):
            idle, peak = hardware.power_range
            if idle is not None and peak is not None and peak < idle:
                source = f": {peak:g}W against {idle:g}W, with the profile {hardware.profile}"
                message = "it is below idlePower" + (source if hardware.profile else "")
                yield Problem(f"spec.hardware[{i}].maxPower", message)
        for i, link in enumerate(spec.links):
            if link.site == self.name:
                yield Problem(f"spec.links[{i}].site", "a site cannot link to itself: use spec.lan")

    @property
    def spec_or_defaults(self) -> EdgeSiteSpec:
        return self.readable_spec or EdgeSiteSpec()


class EnergyBudget(Resource[EnergyBudgetSpec, EnergyBudgetStatus]):
    kind = "EnergyBudget"

    @property
    def _models(self) -> tuple[type[EnergyBudgetSpec], type[EnergyBudgetStatus]]:
        return EnergyBudgetSpec, EnergyBudgetStatus

    def covers(self, app: AppGraph) -> bool:
        if self.problems or app.namespace != self.namespace:
            return False
        return not self.spec.app_graphs or app.name in self.spec.app_graphs
