"""Section 4.3: a network that has learnt an expert's roles takes the swarm's place."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from edgeplace_solvers.arrays import Floats, Ints
from edgeplace_solvers.routing.lyapunov import network
from edgeplace_solvers.routing.lyapunov.features import FEATURES, SiteGraph, describe
from edgeplace_solvers.routing.lyapunov.slot import ROLES, SOURCE, Slot, roles_of
from edgeplace_solvers.routing.problem import NoModelError

_HIDDEN = 32
_BATCH = 32
_LEARNING_RATE = 5e-3
_MARGIN = 0.25
"""How far past the range that it was trained on a feature may go, as a share of that range."""


@dataclass(frozen=True, eq=False)
class Example:
    graph: SiteGraph
    roles: Ints
    """Of the graph's sites."""

    @classmethod
    def of(cls, slot: Slot, flows: Floats) -> "Example":
        """From the load that an expert sent from each origin to each site."""
        graph = describe(slot)
        return cls(graph, slot.admissible(roles_of(flows))[graph.sites])


@dataclass(frozen=True, eq=False)
class RouterModel:
    """A trained network, with the bounds of what it has seen."""

    layers: network.Layers
    fewest_sites: int
    most_sites: int
    lowest: Floats
    highest: Floats
    """For each of `FEATURES`."""

    def __post_init__(self) -> None:
        shapes = [layer.shape for layer in self.layers]
        if not shapes or shapes != network.layer_shapes(len(FEATURES), shapes[0][-1], len(ROLES)):
            raise ValueError("its layers do not have the network's shapes")
        if not self.lowest.shape == self.highest.shape == (len(FEATURES),):
            raise ValueError(f"it does not have bounds for {len(FEATURES)} features")

    def roles(self, slot: Slot) -> Ints:
        """Admissible roles for all sites, or `NoModelError` for a slot unlike any that it was trained on."""
        graph = describe(slot)
        roles = np.full(len(slot.units), SOURCE)
        # A lone site has no choice to make.
        if len(graph.sites) > 1:
            self._require_fit(graph)
            roles[graph.sites] = self._predict(graph)
        return slot.admissible(roles)

    def accuracy(self, examples: Sequence[Example]) -> float:
        """The share of sites that get the expert's role."""
        return float(np.concatenate([self._predict(each.graph) == each.roles for each in examples]).mean())

    def _predict(self, graph: SiteGraph) -> Ints:
        roles: Ints = network.scores(self.layers, graph.features, graph.nearness).argmax(axis=-1)
        return roles

    def _require_fit(self, graph: SiteGraph) -> None:
        if not self.fewest_sites <= len(graph.sites) <= self.most_sites:
            raise NoModelError(
                f"the router model was trained on {self.fewest_sites} to {self.most_sites} sites, "
                f"and this service has demand or pods at {len(graph.sites)}"
            )
        beyond = np.maximum(self.lowest - graph.features, graph.features - self.highest).max(axis=0)
        for feature in np.flatnonzero(beyond > _MARGIN * (self.highest - self.lowest) + 1e-9):
            raise NoModelError(
                f"a site's {FEATURES[feature]} is unlike any that the router model was trained on"
            )


def train(examples: Sequence[Example], rng: np.random.Generator, epochs: int = 40) -> RouterModel:
    """Clone the expert's behaviour: Adam on the cross-entropy of its roles."""
    batches = _batches(examples)
    layers = network.random_layers(rng, network.layer_shapes(len(FEATURES), _HIDDEN, len(ROLES)))
    means, squares = ([np.zeros_like(layer) for layer in layers] for _ in range(2))
    order = np.concatenate([rng.permutation(len(batches)) for _ in range(epochs)])
    for step, batch in enumerate(order, start=1):
        rate = _LEARNING_RATE * (1 - step / (len(order) + 1)) * np.sqrt(1 - 0.999**step) / (1 - 0.9**step)
        slopes = network.gradients(layers, *batches[batch])
        for layer, slope, mean, square in zip(layers, slopes, means, squares, strict=True):
            mean += 0.1 * (slope - mean)
            square += 0.001 * (slope**2 - square)
            layer -= rate * mean / (np.sqrt(square) + 1e-8)
    sizes, features = [*map(_size, examples)], np.concatenate([each.graph.features for each in examples])
    return RouterModel(layers, min(sizes), max(sizes), features.min(axis=0), features.max(axis=0))


def _size(example: Example) -> int:
    return len(example.roles)


def _batches(examples: Sequence[Example]) -> list[tuple[Floats, Floats, Ints]]:
    """Features, nearness and roles, stacked for graphs of one size."""
    alike = [list(group) for _, group in groupby(sorted(examples, key=_size), key=_size)]
    return [
        (
            np.array([each.graph.features for each in batch]),
            np.array([each.graph.nearness for each in batch]),
            np.array([each.roles for each in batch]),
        )
        for group in alike
        for batch in (group[start : start + _BATCH] for start in range(0, len(group), _BATCH))
    ]
