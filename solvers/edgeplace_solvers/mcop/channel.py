"""The radio link from each device to its small cell (Eq. 1 and 2)."""

import numpy as np

from edgeplace_solvers.arrays import Floats, Ints


def link_rates(
    gain: Floats, cell: Ints, channel: Ints, transmit_power: Floats, *, bandwidth: float, noise: float
) -> Floats:
    """Each device's bits a second, the same both ways.

    `gain` is devices by cells, `bandwidth` is one channel's, and `noise` is in watts. Devices of other cells
    interfere on the same channel. Eq. 1 prints the receive power, but a signal is as strong as it was sent.
    """
    heard = transmit_power[:, None] * gain[:, cell]
    interferes = (channel[:, None] == channel) & (cell[:, None] != cell)
    rates: Floats = bandwidth * np.log2(1 + heard.diagonal() / (noise + (heard * interferes).sum(axis=0)))
    return rates
