"""The online algorithms' word on an app."""

from dataclasses import dataclass

from edgeplace.api.online import OnlineStatus, SupplyStatus
from edgeplace.decide.app.bound import App
from edgeplace.decide.context import Context
from edgeplace.decide.placement.choice import Choice, choose
from edgeplace.decide.writes import Write
from edgeplace.snapshot.base import Key
from edgeplace.snapshot.resources import EdgeSite
from edgeplace_solvers.placement.problem import PlacementProblem


@dataclass(frozen=True)
class Advice:
    app: App
    """With any sites that it must keep off ruled out."""
    choice: Choice
    effective: PlacementProblem
    """The app's problem at the frequencies that nodes really run at, for routing and predictions."""
    status: OnlineStatus | None = None
    unknown: str | None = None
    """Which battery reading that the app depends on is missing, if any."""
    watching: bool = False
    """Whether it has to be decided again every interval."""


def advise(app: App) -> Advice:
    return Advice(app, choose(app), app.problem)


def frequency_writes(context: Context, statuses: dict[Key, OnlineStatus | None]) -> list[Write]:
    """`statuses` has every app of the snapshot, as this pass leaves it."""
    return []


def supply_status(site: EdgeSite, context: Context) -> SupplyStatus | None:
    supply = context.snapshot.readings.supplies.get(site.name)
    return SupplyStatus(charge=supply.charge, harvest=supply.harvest) if supply else None
