"""What is simulated: the user's manifests, the weather, the demand and the failures."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from edgeplace.api import GROUP
from edgeplace.api.base import Problem
from edgeplace.api.quantities import PERCENT, POWER
from edgeplace.api.reasons import Reason
from edgeplace.cluster.sites import site_problems
from edgeplace.cluster.view import ClusterView
from edgeplace.controllers.appgraph.demand.measure import DEFAULT_RATE
from edgeplace.controllers.appgraph.resolve.references import reference_problems
from edgeplace.controllers.energybudget import budget_problems
from edgeplace.errors import InputError
from edgeplace.observe.manifests import Manifest
from edgeplace.plan.settings import Settings
from edgeplace.simulate.traces import Trace
from edgeplace.snapshot.base import Key, Record
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.snapshot.resources import AppGraph, Resource
from edgeplace.suggest import did_you_mean
from edgeplace.wording import some
from edgeplace_solvers.online.forecast import DAY

EPOCH = 4_102_444_800.0
"""Virtual time 0. It is a midnight in 2100, so that every time in a user's manifests is long past."""
LONGEST_RUN = 366 * DAY
STEPS = (15.0, 900.0)
"""The shortest and the longest. With rarer passes, frequency caps would expire between them."""

_PREFIX = f"simulate.{GROUP}/"
_HOURS_TO_FILL = 4


def declared_rates(app: AppGraph) -> dict[str, float]:
    """Requests a second, by source. The demand trace multiplies them."""
    return {source.name: DEFAULT_RATE if source.rate is None else source.rate for source in app.spec.sources}


@dataclass(frozen=True)
class Failure:
    node: str
    start: float
    end: float


@dataclass(frozen=True)
class Plant:
    """A battery site's physics."""

    capacity: float
    reserve: float
    panel: float
    """Watts at 1000 W/m^2."""
    charge: float
    """At the start."""
    other_load: float


@dataclass(frozen=True, eq=False)
class Scenario:
    manifests: Sequence[Manifest]
    solar: Trace
    demand: Trace
    duration: float = DAY
    step: float = STEPS[1]
    """Seconds between passes, when nothing calls for one sooner."""
    move_delay: float = 30.0
    variability: float = 0.25
    """The coefficient of variation of a request's work."""
    failures: Sequence[Failure] = ()
    settings: Settings = Settings()  # noqa: RUF009 (it is frozen)
    time_limit: float = 10.0
    autoscalers: Sequence[Manifest] = ()

    @property
    def left_out(self) -> list[str]:
        """What the files have that is not simulated, in words."""
        jobs = [str(manifest.key) for manifest in self.manifests if manifest.kind == "Job"]
        scalers = [f"{manifest.kind} {manifest.key}" for manifest in self.autoscalers]
        notes = (("Jobs are not run", jobs), ("replicas are not scaled", scalers))
        return [f"{what}: {some(names)}" for what, names in notes if names]

    @cached_property
    def declared(self) -> ClusterView:
        """The manifests as declared, which is the simulated world's truth."""
        records: dict[str, dict[Key, Record]] = {}
        for manifest in self.manifests:
            records.setdefault(manifest.kind, {})[manifest.key] = manifest.record
        return ClusterView.of(Snapshot(records, now=EPOCH))

    @cached_property
    def plants(self) -> Mapping[str, Plant]:
        sites = (manifest for manifest in self.manifests if manifest.kind == "EdgeSite")
        return {site.key.name: plant for site in sites if (plant := self._plant(site))}

    def check(self) -> None:
        snapshot, files = self.declared.snapshot, {(m.kind, m.key): m.file for m in self.manifests}
        if not snapshot.apps or not snapshot.nodes:
            raise InputError(
                "the files need an AppGraph, and Nodes as `kubectl get nodes -o yaml` prints them"
            )
        faults: list[tuple[Resource[Any, Any], Iterable[Problem]]] = [
            *((site, site_problems(site, self.declared.topology)) for site in snapshot.sites.values()),
            *((a, a.problems or reference_problems(a, self.declared)) for a in snapshot.apps.values()),
            *((app, self._shared_workloads(app)) for app in snapshot.apps.values()),
            *((budget, budget_problems(budget, snapshot)) for budget in snapshot.budgets.values()),
        ]
        for item, problems in faults:
            if problem := next(iter(problems), None):
                raise InputError(f"{files[item.kind, item.key]}: {item.kind} {item.key}: {problem}")
        if self.duration > LONGEST_RUN:
            raise InputError(f"--duration: the limit is {LONGEST_RUN / DAY:g}d")
        if not STEPS[0] <= self.step <= STEPS[1]:
            raise InputError(f"--step: expected {STEPS[0]:g}s to {STEPS[1] / 60:g}m")
        for failure in self.failures:
            if failure.node not in snapshot.nodes:
                hint = did_you_mean(failure.node, snapshot.nodes)
                raise InputError(f"--fail: no Node is named {failure.node!r}{hint}")
            if failure.start >= self.duration:
                raise InputError(f"--fail: {failure.node} would fail after the end of --duration")
        _ = self.plants

    def _shared_workloads(self, app: AppGraph) -> Iterator[Problem]:
        """Legal beside an app that only recommends, but here every app is enforced."""
        for other in self.declared.snapshot.apps.values():
            for i, ref in enumerate(app.workload_refs.values()):
                if other is not app and ref in other.workload_refs.values():
                    message = f"AppGraph {other.key} has {ref.kind} {ref.name} too: simulate one at a time"
                    yield Problem(f"spec.services[{i}].workload", message, Reason.WORKLOAD_CONFLICT)

    def _plant(self, manifest: Manifest) -> Plant | None:
        spec = self.declared.snapshot.sites[manifest.key.name].spec
        battery = spec.battery
        notes = manifest.body["metadata"].get("annotations") or {}
        subject = f"{manifest.file}: EdgeSite {manifest.key}: metadata.annotations"
        known = [_PREFIX + name for name in ("panel", "charge", "other-load")]
        for name in notes:
            if name.startswith(_PREFIX) and name not in known:
                raise InputError(f"{subject}: unknown annotation {name!r}{did_you_mean(name, known)}")
            if name in known and battery is None:
                raise InputError(f"{subject}: {name} needs spec.battery")
        if battery is None:
            return None

        def noted(name: str, parse: Callable[[object], float], default: float) -> float:
            try:
                return parse(notes[_PREFIX + name]) if _PREFIX + name in notes else default
            except ValueError as error:
                raise InputError(f"{subject}: {_PREFIX}{name}: {error}") from None

        if (charge := noted("charge", PERCENT.parse, 0.6)) > 1:
            raise InputError(f"{subject}: {_PREFIX}charge: it is more than 100%")
        panel = noted("panel", POWER.parse, battery.capacity / 3600 / _HOURS_TO_FILL)
        other_load = noted("other-load", POWER.parse, spec.other_load or 0.0)
        return Plant(battery.capacity, battery.reserve, panel, charge, other_load)
