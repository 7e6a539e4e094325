"""The EnergyBudget controller.

It keeps each budget's accounts, which put a price on its apps' energy. So an account is opened before its
apps are reconciled, and written after them, from the power that their plans use.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from edgeplace.api.base import Problem
from edgeplace.api.reasons import ConditionType, Reason
from edgeplace.api.status import EnergyBudgetStatus
from edgeplace.cluster.draw import SiteDraw
from edgeplace.plan.conditions import ConditionState, conditions_of, refusal
from edgeplace.plan.power import PowerUsage
from edgeplace.plan.writes import Write, status_writes
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.snapshot.resources import AppGraph, EnergyBudget
from edgeplace.suggest import did_you_mean
from edgeplace_solvers.budget import Budget, BudgetState, advance, energy_price, price_scale

_TOLERANCE = 0.01
_QUIET_TIME = 300.0
"""While the queue, the price, the power and its floor are steady, the accounts are written this often."""
_LONGEST_GAP = 900.0
"""Of a longer time with no accounts, nothing is known, so it counts neither for the budget nor against it."""


def budget_problems(budget: EnergyBudget, snapshot: Snapshot) -> list[Problem]:
    if budget.problems:
        return list(budget.problems)
    known = [key.name for key in snapshot.apps if key.namespace == budget.namespace]
    unknown_apps = [
        Problem(
            f"spec.appGraphs[{i}]",
            f"no AppGraph is named {name!r}{did_you_mean(name, known)}",
            Reason.UNKNOWN_NAME,
        )
        for i, name in enumerate(budget.spec.app_graphs)
        if name not in known
    ]
    unknown_sites = [
        Problem(
            f"spec.wholeSites[{i}]",
            f"no EdgeSite is named {name!r}{did_you_mean(name, snapshot.sites)}",
            Reason.UNKNOWN_SITE,
        )
        for i, name in enumerate(budget.spec.whole_sites or ())
        if name not in snapshot.sites
    ]
    return [*unknown_apps, *unknown_sites]


@dataclass(frozen=True, eq=False)
class Account:
    """One budget in one pass."""

    resource: EnergyBudget
    snapshot: Snapshot

    @cached_property
    def apps(self) -> list[AppGraph]:
        return [
            app for app in self.snapshot.apps.values() if self.resource.covers(app) and app.deleted is None
        ]

    @cached_property
    def price(self) -> float:
        if self.resource.problems:
            return 0.0
        return energy_price(self._budget, self._state, self.resource.status.price_scale)

    @cached_property
    def _budget(self) -> Budget:
        spec = self.resource.spec
        return Budget(spec.average_power, spec.window, spec.lyapunov_weight)

    @cached_property
    def _state(self) -> BudgetState:
        """The stored accounts, brought up to now at the power that was last recorded."""
        status = self.resource.status
        average = status.average_power if status.average_watts is None else status.average_watts
        observed = 0.0 if average is None else status.accounted_seconds  # A lost average is not one of zero.
        state = BudgetState(status.queue_joules, average or 0.0, observed, status.pressure)
        if status.power is None or status.updated_at is None or self.snapshot.readings.failure:
            return state
        elapsed = min(int(self.snapshot.now) - status.updated_at, max(_LONGEST_GAP, self.interval))
        return advance(self._budget, state, status.power, elapsed)

    @property
    def interval(self) -> float:
        return max(
            min((app.spec.routing.interval for app in self.apps if not app.problems), default=15.0), 1.0
        )

    def writes(
        self, usages: Sequence[PowerUsage], complete: bool = True, draws: Mapping[str, SiteDraw] | None = None
    ) -> list[Write]:
        """`complete` is false if an app is running whose draw is not known. `draws` are by site."""
        resource, before, now = self.resource, self.resource.status, int(self.snapshot.now)
        problems = budget_problems(resource, self.snapshot)
        states = {ConditionType.READY: refusal(problems) if problems else ConditionState(True, Reason.READY)}
        status = before
        if not resource.problems:
            rest = self._rest_of_sites(usages, draws or {})
            known = complete and rest is not None and not any(usage.stale for usage in usages)
            floors = [rest, *(usage.least_power for usage in usages)]
            least = before.least_power if None in floors or not known else sum(filter(None, floors))
            power = sum(usage.power for usage in usages) + (rest or 0.0)
            average = self._state.average_power if self._state.observed else power if known else None
            status = EnergyBudgetStatus(
                # With no power on record, the next pass leaves the gap out of the accounts.
                power=power if known else None,
                average_power=average,
                average_watts=average,
                least_power=least,
                queue_joules=self._state.queue,
                energy_price=self.price,
                pressure=self._state.pressure,
                price_scale=price_scale(*(usage.basis for usage in usages)),
                accounted_seconds=self._state.observed,
                updated_at=now,
            )
            states[ConditionType.WITHIN_BUDGET] = self._within_budget(status)
        conditions = conditions_of(resource, states, now)
        status = status.model_copy(
            update={"conditions": conditions, "observed_generation": resource.generation}
        )
        return status_writes(resource, status, drift=0) if self._worth_writing(status) else []

    def _rest_of_sites(self, usages: Sequence[PowerUsage], draws: Mapping[str, SiteDraw]) -> float | None:
        """What `wholeSites` draw beyond the apps' own part, which counts already. None if it is not known."""
        sites = sorted(self.snapshot.sites.keys() & set(self.resource.spec.whole_sites or ()))
        if any(site not in draws for site in sites):
            return None
        own = sum(usage.by_site.get(site, 0.0) for usage in usages for site in sites)
        return sum(draws[site].present for site in sites) - own

    def _within_budget(self, status: EnergyBudgetStatus) -> ConditionState:
        limit = self._budget.average_power
        if status.power is None:
            return ConditionState(
                None, Reason.METRICS_MISSING, "demand is unknown, so the accounts are paused"
            )
        if status.least_power is not None and status.least_power > limit:
            who = "the apps and wholeSites" if self.resource.spec.whole_sites else "the apps"
            message = f"{who} cannot draw less than {status.least_power:.3g}W at this demand"
            return ConditionState(False, Reason.INFEASIBLE, message)
        if (status.average_power or 0) > limit * (1 + _TOLERANCE):
            return ConditionState(
                False, Reason.OVER_BUDGET, "the average is over the budget, so energy is being saved"
            )
        return ConditionState(True, Reason.WITHIN_BUDGET)

    def _worth_writing(self, status: EnergyBudgetStatus) -> bool:
        before = self.resource.status
        reasons = [[(c.reason, c.observed_generation) for c in s.conditions] for s in (before, status)]
        if reasons[0] != reasons[1] or before.updated_at is None or status.updated_at is None:
            return True
        elapsed = status.updated_at - before.updated_at
        steady = _alike(status.power, before.power) and _alike(status.least_power, before.least_power)
        changed = not steady or (status.queue_joules, status.pressure) != (
            before.queue_joules,
            before.pressure,
        )
        return elapsed >= (int(self.interval) if changed else _QUIET_TIME)


def _alike(watts: float | None, other: float | None) -> bool:
    if watts is None or other is None:
        return watts is other
    return math.isclose(watts, other, rel_tol=_TOLERANCE / 10)
