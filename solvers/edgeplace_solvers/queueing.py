"""How much longer a request takes at a busy site. Placement and routing share this one curve."""

import numpy as np

from edgeplace_solvers.arrays import Floats

KNEE = 0.99
"""The utilisation past which the curve follows its tangent, so that overload is costly but finite."""


def slowdown(utilisation: Floats) -> Floats:
    """The factor on a request's idle run time: 1 / (1 - utilisation), continued linearly past `KNEE`."""
    factor = 1.0 / (1.0 - np.minimum(utilisation, KNEE))
    return factor + np.maximum(utilisation - KNEE, 0.0) * factor**2
