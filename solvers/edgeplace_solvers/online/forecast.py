"""Forecasts of sun and demand. Both follow the time of day, so the last few days stand for the next two."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edgeplace_solvers.arrays import Bools, Floats

DAY = 86400.0
STEP = 900.0
"""Seconds between the values of a history, and of a forecast."""
HISTORY_SLOTS = round(3 * DAY / STEP)
HORIZON_SLOTS = round(2 * DAY / STEP)

_DAY_SLOTS = round(DAY / STEP)
_AHEAD = STEP * np.arange(HORIZON_SLOTS)
_PERSISTENCE = np.exp(-_AHEAD / 3600)
"""How much of the present departure from the usual is left at each slot."""
_LEAST_COVERAGE = 0.9
_CAUTION = 0.8
_NIGHTS = 2
"""A time of day that has had no value on this many days, and never had one, is night."""
_WILD = 3.0
"""A sample this many times what the samples around it, and the other days, show is no sun."""
_IMPOSSIBLE = 20.0
"""Nor is one this many times a bright hour's, however long it lasts."""


@dataclass(frozen=True)
class History:
    end: float
    """Seconds since the epoch at the last value."""
    values: tuple[float, ...]
    """Oldest first, `STEP` apart. NaN where unknown."""

    @cached_property
    def days(self) -> Floats:
        """A row for each day, whose last column is the time of day of `end`."""
        padding = np.full(-len(self.values) % _DAY_SLOTS, np.nan)
        return np.concatenate([padding, self.values]).reshape(-1, _DAY_SLOTS)

    @cached_property
    def usual_day(self) -> Floats | None:
        """The mean at each time of day. None until nearly a whole day has been seen."""
        seen = np.isfinite(self.days).sum(axis=0)
        if (seen > 0).mean() < _LEAST_COVERAGE:
            return None
        slots = np.flatnonzero(seen)
        means = np.nansum(self.days, axis=0)[slots] / seen[slots]
        day: Floats = np.interp(np.arange(_DAY_SLOTS), slots, means, period=_DAY_SLOTS)
        return day

    def usual(self, now: float) -> Floats | None:
        """The usual value in each slot of the horizon."""
        if self.usual_day is None:
            return None
        return self.usual_day[(np.arange(HORIZON_SLOTS) + self._slot_at(now)) % _DAY_SLOTS]

    @cached_property
    def as_harvest(self) -> "History":
        """As a panel's watts: without wild samples, and with 0 for the nights that an inverter sleeps."""
        days = np.where(self._nights & np.isnan(self._tamed), 0.0, self._tamed)
        return History(self.end, tuple(days.ravel()[days.size - len(self.values) :].tolist()))

    def is_silent_night(self, now: float) -> bool:
        """Whether a harvest's series is usually absent about now. Dawn and dusk drift by a slot."""
        return bool(self._nights[(self._slot_at(now) + np.arange(-2, 2)) % _DAY_SLOTS].any())

    def _slot_at(self, now: float) -> int:
        return math.floor((now - self.end) / STEP)

    @cached_property
    def _tamed(self) -> Floats:
        """`days`, with wild samples unknown."""
        known = np.nan_to_num(self.days)
        if not len(lit := known[known > 0]):
            return self.days
        nearby = np.lib.stride_tricks.sliding_window_view(np.pad(known.ravel(), 2), 5)
        around = np.median(nearby, axis=1).reshape(known.shape)
        other_days = [np.delete(known, day, axis=0).max(axis=0, initial=0.0) for day in range(len(known))]
        lone = (known > _WILD * np.maximum(around, other_days)) & (known > np.median(lit))
        return np.where(lone | (known > _IMPOSSIBLE * np.quantile(lit, 0.9)), np.nan, self.days)

    @cached_property
    def _nights(self) -> Bools:
        """By time of day. What is missing from before the first sample is no gap."""
        known = np.isfinite(self._tamed)
        begun = np.logical_or.accumulate(known.ravel()).reshape(known.shape)
        nights: Bools = ~known.any(axis=0) & (begun.sum(axis=0) >= _NIGHTS)
        return nights


def forecast_harvest(history: History | None, now: float, present: float | None) -> Floats | None:
    """Watts in each slot, on the dark side: the usual day, scaled down to the darkest on record."""
    history = history.as_harvest if history else None
    if history is None or history.usual_day is None or (usual := history.usual(now)) is None:
        return None
    expected = (np.isfinite(history.days) * history.usual_day).sum(axis=1)
    telling = expected > history.usual_day.sum() / 2
    darkest = (np.nansum(history.days, axis=1)[telling] / expected[telling]).min(initial=_CAUTION)
    if present is None or usual[0] <= 0:
        return np.asarray(usual * darkest)
    return np.asarray(usual * (darkest + (min(present / usual[0], 1.0) - darkest) * _PERSISTENCE))


def forecast_demand(history: History | None, now: float, present: float) -> Floats:
    """The rate in each slot: the present one, fading into the usual day's if that is known."""
    if history is None or (usual := history.usual(now)) is None:
        return np.full(HORIZON_SLOTS, present)
    return np.asarray(np.maximum(usual + (present - usual[0]) * _PERSISTENCE, 0.0))


def fading(present: float) -> Floats:
    """What can be counted on from a harvest that has no history."""
    return np.asarray(present * _PERSISTENCE)
