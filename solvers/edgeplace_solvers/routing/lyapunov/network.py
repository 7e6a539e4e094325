"""A small graph network in numpy: two graph convolutions, then a two-layer head that all sites share."""

from collections.abc import Sequence

import numpy as np

from edgeplace_solvers.arrays import Floats, Ints

Layers = tuple[Floats, ...]
"""Each layer's inputs by outputs, with its bias as the last row."""

_CONVOLUTIONS = 2


def layer_shapes(inputs: int, hidden: int, outputs: int) -> list[tuple[int, int]]:
    """A convolution reads a site's own values and then the mean of its neighbours'."""
    return [(2 * inputs + 1, hidden), (2 * hidden + 1, hidden), (hidden + 1, hidden), (hidden + 1, outputs)]


def random_layers(rng: np.random.Generator, shapes: Sequence[tuple[int, int]]) -> Layers:
    return tuple(rng.normal(0, shape[0] ** -0.5, shape) for shape in shapes)


def scores(layers: Layers, features: Floats, nearness: Floats) -> Floats:
    """Each site's score for each class. Graphs of one size may be stacked on a leading axis."""
    return _forward(layers, features, nearness)[1][-1]


def gradients(layers: Layers, features: Floats, nearness: Floats, labels: Ints) -> Layers:
    """Of the mean cross-entropy, over a stack of graphs."""
    inputs, outputs = _forward(layers, features, nearness)
    odds = np.exp(outputs[-1] - outputs[-1].max(axis=-1, keepdims=True))
    error = (odds / odds.sum(axis=-1, keepdims=True) - np.eye(odds.shape[-1])[labels]) / labels.size
    found = []
    for depth in reversed(range(len(layers))):
        found.append(np.tensordot(inputs[depth], error, axes=((0, 1), (0, 1))))
        if depth:
            error = error @ layers[depth][:-1].T
            if depth < _CONVOLUTIONS:
                own, neighbours = np.split(error, 2, axis=-1)
                error = own + nearness.mT @ neighbours
            error *= outputs[depth - 1] > 0
    return tuple(reversed(found))


def _forward(layers: Layers, features: Floats, nearness: Floats) -> tuple[list[Floats], list[Floats]]:
    """What goes into each layer, and what comes out before its activation."""
    inputs, outputs = [], []
    values, one = features, np.ones((*features.shape[:-1], 1))
    for depth, layer in enumerate(layers):
        parts = (values, nearness @ values, one) if depth < _CONVOLUTIONS else (values, one)
        inputs.append(np.concatenate(parts, axis=-1))
        outputs.append(inputs[-1] @ layer)
        values = np.maximum(outputs[-1], 0.0)
    return inputs, outputs
