"""Notices when something keeps undoing edgeplace's edit of an object, so that the two do not fight."""

from edgeplace.api.status import Takeover
from edgeplace.snapshot.base import Patchable
from edgeplace.snapshot.resources import AppGraph

_MEMORY = 3600.0
_MOST_ATTEMPTS = 3


class RevertTracker:
    """One app's recent first writes. Editing the AppGraph forgets them."""

    def __init__(self, app: AppGraph, now: float) -> None:
        self._now = now
        unedited = app.status.observed_generation == app.generation
        self.recorded = list(app.status.takeovers) if unedited else []
        """Old ones are only dropped when a new one is noted, so that ageing alone writes no status."""

    def contested(self, kind: str, target: Patchable, content: str = "") -> str | None:
        """A message if the edit is not to be tried again for now."""
        attempts = [t for t in self._of(kind, target, content) if t.generation != target.generation]
        if len(attempts) < _MOST_ATTEMPTS:
            return None
        return (
            f"something keeps undoing the edit of {kind} {target.name}: make your GitOps tool ignore it; "
            "edgeplace tries again in an hour, or when the AppGraph is edited"
        )

    def note(self, kind: str, target: Patchable, content: str = "") -> None:
        # It is recorded before the write. If that fails the generation stays, so the retry is not counted.
        if all(t.generation != target.generation for t in self._of(kind, target, content)):
            name = _name(kind, target)
            new = Takeover(target=name, generation=target.generation, content=content, time=self._now)
            self.recorded = [*self._recent(), new]

    def forget(self, kind: str, target: Patchable) -> None:
        """edgeplace is taking its own edit out, so the next write answers nobody's revert."""
        self.recorded = [t for t in self.recorded if t.target != _name(kind, target)]

    def _recent(self) -> list[Takeover]:
        return [takeover for takeover in self.recorded if self._now - takeover.time < _MEMORY]

    def _of(self, kind: str, target: Patchable, content: str) -> list[Takeover]:
        return [t for t in self._recent() if (t.target, t.content) == (_name(kind, target), content)]


def _name(kind: str, target: Patchable) -> str:
    return f"{kind}/{target.name}"
