"""What the sources see: each input's return loss, and its isolation from the others."""

from typing import NamedTuple

import numpy as np
import skrf

from rfsim.arrays import Floats

# An entry of exactly zero reads as this, which JSON can hold.
MOST_DB = 300.0


class InputSide(NamedTuple):
    """Positive decibels, shaped (frequencies, inputs)."""

    frequencies: Floats
    return_loss_db: Floats
    isolation_db: Floats | None
    """From each input into the one that it reaches most; None for a single input."""


def input_side(network: skrf.Network, inputs: int) -> InputSide | None:
    """Of a tuned `network`, with its outputs matched. None if it reflects nothing, as an ideal feed."""
    sizes = abs(network.s[:, :inputs, :inputs])
    if not sizes.any():
        return None
    losses = -20 * np.log10(np.maximum(sizes, 10 ** (-MOST_DB / 20)))
    others = np.where(np.eye(inputs, dtype=bool), np.inf, losses).min(axis=1)
    return InputSide(network.f, losses.diagonal(axis1=1, axis2=2), others if inputs > 1 else None)
