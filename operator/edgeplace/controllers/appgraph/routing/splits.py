"""How requests really divide among sites, judged from where they start and where they are served.

Istio's series tell only the site of the proxy that reports them, so pairs of sites cannot be read directly.
Each way of balancing is instead asked what it would make of the same demand. All arrays are by site.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

import numpy as np

from edgeplace_solvers.arrays import Floats

_AGREES, _DIFFERS = 0.05, 0.10
"""Shares of the requests served at the wrong site, beyond noise. In between, nothing is concluded."""
_MOST_NOISE = 0.15
"""With more, agreement would be no evidence."""
_OVERPROVISIONING = 1.4
"""Envoy lowers a site's weight only once under 1 in 1.4 of its pods are healthy."""
_FITTING_ROUNDS = 50


class Balancing(Enum):
    EVEN = auto()
    NEAREST = auto()
    EJECTING = auto()
    """By the weights, but for pods that some proxies cannot reach."""


def even_shares(pods: Floats) -> Floats:
    """Origin by destination, where every pod gets the same."""
    return np.tile(pods / pods.sum(), (len(pods), 1))


def nearest_shares(pods: Floats, latency: Floats) -> Floats:
    distance = np.where(pods > 0, np.nan_to_num(latency), np.inf)
    np.fill_diagonal(distance, np.where(pods > 0, 0.0, np.inf))
    shares: Floats = np.eye(len(pods))[distance.argmin(axis=1)]
    return shares


@dataclass(frozen=True, eq=False)
class Comparison:
    weights: Floats
    """Origin by destination. Each row sums to 1."""
    nearest: Floats
    pods: Floats
    busy_pods: Floats
    """Those on nodes that serve any requests."""
    steered: Floats
    """Requests a second, by origin."""
    unsteered: float
    served: Floats
    window: float

    @property
    def agrees(self) -> bool:
        return self._noise <= _MOST_NOISE and self._gap(self.weights) <= _AGREES + self._noise

    @property
    def differs(self) -> bool:
        return self._gap(self.weights) > _DIFFERS + self._noise

    @property
    def tells_from_even(self) -> bool:
        """Whether the loads would look any different if the weights were ignored."""
        return _distance(self._load(self.weights), self._load(even_shares(self.pods))) > _DIFFERS

    @cached_property
    def explanation(self) -> tuple[Balancing, Floats]:
        """The balancing that comes closest, and shares like its own that give the loads that are seen."""
        candidates = [(Balancing.EVEN, even_shares(self.pods))]
        candidates += [(Balancing.EJECTING, shares) for shares in self._ejections() if self._fits(shares)]
        candidates += [(Balancing.NEAREST, self.nearest)]
        # The first of those that noise cannot tell apart, so that the answer holds from reading to reading.
        least = min(self._gap(shares) for _, shares in candidates)
        balancing, shares = next(each for each in candidates if self._gap(each[1]) <= least + self._noise / 2)
        return balancing, shares if self._fits(shares) else self._fitted(shares)

    def _ejections(self) -> Iterator[Floats]:
        """With the idle pods ejected by every proxy, and then with each link cut in turn."""
        health = np.minimum(1.0, _OVERPROVISIONING * self.busy_pods / np.maximum(self.pods, 1))
        yield self._rows(self.weights * health)
        for origin, site in np.argwhere(self.steered[:, None] * self.weights > _AGREES * self.steered.sum()):
            if origin != site:
                cut = self.weights.copy()
                cut[origin, site] = 0
                yield self._rows(cut)

    def _fitted(self, shares: Floats) -> Floats:
        """Iterative proportional fitting: scale the columns to the loads, and the rows back to 1."""
        shares = 0.99 * shares + 0.01 * even_shares(self.pods)
        for _ in range(_FITTING_ROUNDS):
            shares = self._rows(shares * self._seen / np.maximum(self._load(shares), 1e-9))
        return shares

    def _rows(self, shares: Floats) -> Floats:
        totals = shares.sum(axis=1, keepdims=True)
        return np.where(totals > 0, shares / np.maximum(totals, 1e-300), self.weights)

    def _fits(self, shares: Floats) -> bool:
        return self._gap(shares) <= _AGREES + self._noise

    def _gap(self, shares: Floats) -> float:
        return _distance(self._load(shares), self._seen)

    def _load(self, shares: Floats) -> Floats:
        load: Floats = self.steered @ shares + self.unsteered * self.pods / self.pods.sum()
        return load / float(load.sum())

    @property
    def _seen(self) -> Floats:
        return self.served / float(self.served.sum())

    @cached_property
    def _noise(self) -> float:
        """The gap that chance alone leaves among so many requests: its mean, and three deviations more."""
        share = (self._seen + self._load(self.weights)) / 2
        variances = share * (1 - share) / (self.served.sum() * self.window)
        return float(0.4 * np.sqrt(variances).sum() + 1.5 * np.sqrt(variances.sum()))


def _distance(one: Floats, other: Floats) -> float:
    return float(np.abs(one - other).sum() / 2)
